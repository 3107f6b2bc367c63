"""Breaking a code while the provider is down.

A linked account's password opens only the pages that a code break needs. So an investigator never depends on the
provider in an emergency, and neither a password nor its reset gives an account back to somebody whom the institution
has disabled.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from django.contrib import messages
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.accounts import custody
from trials.accounts.sign_on import provider
from trials.models import Member
from trials.roles import Permission, roles_with

View = TypeVar("View", bound=Callable[..., Any])


def open_in_emergency(view: View) -> View:
    """Mark a page that somebody needs on the way to a code break."""
    view.is_open_in_emergency = True  # type: ignore[attr-defined]
    return view


def may_break_codes(user: User) -> bool:
    return Member.objects.filter(user=user, role__in=roles_with(Permission.BREAK_CODE)).exists()


def has_own_password(user: User) -> bool:
    return user.has_usable_password() and not custody.was_set_by_another(user, "password")


def has_password(user: User) -> bool:
    """Whether this linked account has an emergency password that works."""
    return may_break_codes(user) and has_own_password(user)


def lacks_password(user: User) -> bool:
    return may_break_codes(user) and not has_own_password(user)


def is_emergency(request: HttpRequest) -> bool:
    """Whether a linked account is signed in by its password."""
    return getattr(request, "is_emergency", False)


def narrowed(access: Access) -> Access:
    """Only finding a participant and breaking their code, at the sites where the person may do that."""
    if not access.may(Permission.BREAK_CODE):
        return replace(access, grants={})
    sites = access.grants[Permission.BREAK_CODE]
    return replace(access, grants={Permission.READ_RECORDS: sites, Permission.BREAK_CODE: sites})


def turn_away(request: HttpRequest) -> HttpResponse:
    unsaved = " What you just sent was not saved." if request.method == "POST" else ""
    messages.warning(request, f"That page needs you to sign in through {provider.configured().name}.{unsaved}")
    return redirect("home")
