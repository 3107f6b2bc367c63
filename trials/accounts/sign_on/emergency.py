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
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.accounts import custody
from trials.accounts.sign_on import provider
from trials.models import Identity, Member
from trials.roles import Permission, roles_with

View = TypeVar("View", bound=Callable[..., Any])


def open_in_emergency(view: View) -> View:
    """Mark a page that somebody needs on the way to a code break."""
    view.is_open_in_emergency = True  # type: ignore[attr-defined]
    return view


def _code_breaking_roles(user: User) -> QuerySet[Member]:
    return Member.objects.filter(user=user, role__in=roles_with(Permission.BREAK_CODE))


def may_break_codes(user: User) -> bool:
    return _code_breaking_roles(user).exists()


def needs_second_factor(user: User) -> bool:
    """Whether a project in which they may break codes requires one."""
    return _code_breaking_roles(user).filter(project__require_second_factor=True).exists()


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
    grants = {Permission.READ_RECORDS: sites, Permission.BREAK_CODE: sites}
    return replace(access, grants=grants, randomizes_at_other_times=access.randomizes)


def turn_away(request: HttpRequest) -> HttpResponse:
    unsaved = " What you just sent was not saved." if request.method == "POST" else ""
    identity = Identity.of(request.user)
    assert identity
    messages.warning(request, f"That page is not open in an emergency.{unsaved} {provider.how_to_sign_in(identity)}")
    return redirect("home")
