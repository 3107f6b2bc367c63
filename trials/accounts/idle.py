"""How long a sign-in has left."""

from typing import Any

from django.conf import settings
from django.contrib.auth.signals import user_logged_in
from django.dispatch import receiver
from django.http import HttpRequest
from django.utils import timezone

_ACTIVE_AT = "active_at"
# Noting every request would make each a database write.
_SECONDS_BETWEEN_NOTES = 60


def seconds_left(request: HttpRequest) -> int:
    return settings.IDLE_MINUTES * 60 - _seconds_idle(request)


def note_activity(request: HttpRequest) -> None:
    """Restart the idle clock, unless the page sent this request by itself, as when it polls a job's progress."""
    if _seconds_idle(request) >= _SECONDS_BETWEEN_NOTES and "HTTP_X_UNATTENDED" not in request.META:
        _restart(request)


def context(request: HttpRequest) -> dict[str, int]:
    return {"idle_minutes": settings.IDLE_MINUTES}


@receiver(user_logged_in)
def _restart(request: HttpRequest, **_: Any) -> None:
    request.session[_ACTIVE_AT] = int(timezone.now().timestamp())


def _seconds_idle(request: HttpRequest) -> int:
    return int(timezone.now().timestamp()) - int(request.session.get(_ACTIVE_AT, 0))
