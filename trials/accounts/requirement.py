"""Keeps people without a second factor out of the projects that require one."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django_otp import DEVICE_ID_SESSION_KEY

from trials.models import Project


def has_passed_second_factor(request: HttpRequest) -> bool:
    """Whether this sign-in passed a second factor. The middleware has ended any sign-in whose device was replaced."""
    return DEVICE_ID_SESSION_KEY in request.session


def ask_for_second_factor(request: HttpRequest, project: Project) -> HttpResponse:
    unsaved = " What you just sent was not saved." if request.method == "POST" else ""
    messages.warning(request, f"{project} requires a second factor. Set one up to go on.{unsaved}")
    return redirect("second_factor")
