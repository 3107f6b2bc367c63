"""Puts Django's sign-in signals on the sign-in chain."""

from typing import Any

from django.contrib.auth.models import User
from django.contrib.auth.signals import user_logged_in, user_logged_out, user_login_failed
from django.dispatch import receiver
from django.http import HttpRequest

from trials.accounts.addresses import client_address
from trials.audit.chain import AuditEvent, note_account
from trials.audit.kinds import Kind

UNKNOWN_USER = "(unknown user)"
# The session's note of how somebody signed in. An ordinary password leaves it empty.
SIGNED_IN_BY = "signed_in_by"
THROUGH_PROVIDER, BY_EMERGENCY_PASSWORD = "single sign-on", "emergency password"


def note_sign_in_event(kind: Kind, actor: str, request: HttpRequest | None, how: str = "") -> None:
    """The actor is the account that was tried."""
    address = client_address(request) if request else None
    details = {"address": address or "an unknown address"} | ({"how": how} if how else {})
    note_account(actor, AuditEvent(kind, details))


def known_name(typed: str) -> str:
    """The typed name if it is an account's, or else UNKNOWN_USER: people type passwords into the name box."""
    return typed if User.objects.filter(username=typed).exists() else UNKNOWN_USER


@receiver(user_logged_in)
def _signed_in(request: HttpRequest | None, user: User, **_: Any) -> None:
    how = request.session.get(SIGNED_IN_BY, "") if request else ""
    note_sign_in_event(Kind.SIGNED_IN, user.username, request, how)


@receiver(user_logged_out)
def _signed_out(request: HttpRequest | None, user: User | None, **_: Any) -> None:
    if user:
        note_sign_in_event(Kind.SIGNED_OUT, user.username, request)


@receiver(user_login_failed)
def _failed(credentials: dict[str, Any], request: HttpRequest | None = None, **_: Any) -> None:
    note_sign_in_event(Kind.SIGN_IN_FAILED, known_name(credentials.get("username", "")), request)
