"""Puts Django's sign-in signals on the sign-in chain."""

from typing import Any

from django.contrib.auth.models import User
from django.contrib.auth.signals import user_logged_in, user_logged_out, user_login_failed
from django.dispatch import receiver
from django.http import HttpRequest

from trials.audit.chain import Happening, note_account
from trials.audit.kinds import Kind

UNKNOWN_USER = "(unknown user)"


def _note(kind: Kind, actor: str, request: HttpRequest | None) -> None:
    address = request.META.get("REMOTE_ADDR") if request else None
    note_account(actor, Happening(kind, {"address": address or "an unknown address"}))


@receiver(user_logged_in)
def _signed_in(request: HttpRequest | None, user: User, **_: Any) -> None:
    _note(Kind.SIGNED_IN, user.username, request)


@receiver(user_logged_out)
def _signed_out(request: HttpRequest | None, user: User | None, **_: Any) -> None:
    if user:
        _note(Kind.SIGNED_OUT, user.username, request)


@receiver(user_login_failed)
def _failed(credentials: dict[str, Any], request: HttpRequest | None = None, **_: Any) -> None:
    # People type passwords into the name box, and nothing can be taken out of the trail again.
    name = credentials.get("username", "")
    _note(Kind.SIGN_IN_FAILED, name if User.objects.filter(username=name).exists() else UNKNOWN_USER, request)
