"""What django-axes counts and keeps, and how a lockout is lifted."""

from typing import Any

from axes.models import AccessAttempt
from axes.signals import user_locked_out
from axes.utils import reset
from django.conf import settings
from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import OuterRef, QuerySet, Sum
from django.db.models.signals import pre_save
from django.dispatch import receiver
from django.http import HttpRequest
from django.utils import timezone
from django.utils.crypto import salted_hmac

from trials.actions.people.members import note_account_change
from trials.audit.kinds import Kind
from trials.audit.sign_ins import UNKNOWN_USER, known_name, note_sign_in_event


def counted_name(request: HttpRequest, credentials: dict[str, Any] | None) -> str:
    """The name under which failures are counted. An unknown name may be a password, so it becomes a 16-bit keyed hash.

    With one count for all unknown names, a stranger could tell the real ones: only those would not share its lockout.
    """
    typed = (credentials or {}).get("username") or ""
    if known_name(typed) != UNKNOWN_USER:
        return typed
    return f"{UNKNOWN_USER} {salted_hmac(__name__, typed, algorithm='sha256').hexdigest()[:4]}"


def in_force(username: str | OuterRef) -> QuerySet[Any]:
    """A row for each address from which the name is locked out."""
    since = timezone.now() - settings.AXES_COOLOFF_TIME
    recent = AccessAttempt.objects.filter(username=username, attempt_time__gte=since)
    by_address: QuerySet[Any] = recent.values("ip_address").annotate(failures=Sum("failures_since_start"))
    return by_address.filter(failures__gte=settings.AXES_FAILURE_LIMIT)


@transaction.atomic
def lift(user: User, actor: str) -> bool:
    """Lift the user's lockout, and return whether there was one."""
    if not in_force(user.username).exists():
        return False
    reset(username=user.username)
    note_account_change(actor, user.username, "lockout lifted")
    return True


@receiver(pre_save, sender=AccessAttempt)
def _keep_nothing_typed(instance: AccessAttempt, **_: Any) -> None:
    # Axes would keep the whole form, less the fields that it knows by name.
    instance.get_data = instance.post_data = ""


@receiver(user_locked_out)
def _locked_out(request: Any, username: str, **_: Any) -> None:
    # Axes signals each try during a lockout too, but counts only those that lead up to it.
    if request.axes_failures_since_start:
        note_sign_in_event(Kind.LOCKED_OUT, known_name(username), request)
