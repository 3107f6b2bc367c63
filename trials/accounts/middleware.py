"""What every request of a signed-in person must pass."""

from collections.abc import Callable
from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import logout
from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import redirect
from django_otp import DEVICE_ID_SESSION_KEY

from trials.accounts import idle, second_factor
from trials.audit.kinds import Kind
from trials.audit.sign_ins import note_sign_in_event

MUST_CHANGE_PASSWORD = "must_change_password"


class SignInMiddleware(LoginRequiredMiddleware):
    def process_request(self, request: HttpRequest) -> None:
        if request.session.session_key is None or not isinstance(user := request.user, User):
            return
        if idle.seconds_left(request) <= 0:
            note_sign_in_event(Kind.TIMED_OUT, user.username, request)
            _sign_out(request, f"You were signed out after {settings.IDLE_MINUTES} minutes without activity.")
        elif request.session.get(DEVICE_ID_SESSION_KEY) != getattr(second_factor.app_of(user), "persistent_id", None):
            _sign_out(request, "You were signed out because your second factor has changed.")
        else:
            idle.note_activity(request)

    def process_view(self, request: Any, view_func: Callable[..., Any], view_args: Any, view_kwargs: Any) -> Any:
        is_open = not getattr(view_func, "login_required", True) or request.resolver_match.url_name == "change_password"
        if not is_open and request.user.is_authenticated and request.session.get(MUST_CHANGE_PASSWORD):
            return redirect("change_password")
        return super().process_view(request, view_func, view_args, view_kwargs)

    def get_login_url(self, view_func: Callable[..., Any]) -> str:
        """The admin's views name a sign-in page of their own, which only leads to this one."""
        return settings.LOGIN_URL

    def handle_no_permission(self, request: HttpRequest, view_func: Callable[..., HttpResponseBase]) -> Any:
        response = super().handle_no_permission(request, view_func)
        if request.method == "POST":
            response["Location"] += "&unsaved=1"
        return response


def _sign_out(request: HttpRequest, why: str) -> None:
    logout(request)
    messages.info(request, why)
