"""An account's authenticator app and recovery codes. django-otp checks codes, refuses replays and throttles."""

import math

from django.contrib.auth.models import User
from django.db import transaction
from django.http import HttpRequest
from django.utils import timezone
from django_otp.models import Device
from django_otp.plugins.otp_static.models import StaticDevice, StaticToken
from django_otp.plugins.otp_totp.models import TOTPDevice

from trials.accounts import mail
from trials.actions.people.members import note_account_change
from trials.audit.kinds import Kind
from trials.audit.sign_ins import note_sign_in_event
from trials.errors import Refusal

RECOVERY_CODES = 10
_APP_CODE_DIGITS = 6
# Every request looks for the app, and needs only its id.
_APPS = TOTPDevice.objects.filter(confirmed=True).order_by("pk").only("pk")


def app_of(user: User) -> TOTPDevice | None:
    return _APPS.filter(user=user.pk).first()


def recovery_codes_left(user: User) -> int:
    return int(StaticToken.objects.filter(device__user=user).count())


@transaction.atomic
def begin_enrollment(user: User) -> TOTPDevice:
    """Make an unconfirmed device. It has no effect until one of its codes has been typed."""
    TOTPDevice.objects.filter(user=user, confirmed=False).delete()
    return TOTPDevice.objects.create(user=user, name="Authenticator app", confirmed=False)


def finish_enrollment(user: User, app: TOTPDevice, code: str) -> list[str]:
    """The app replaces any earlier one. Returns the recovery codes."""
    with transaction.atomic():
        if not (problem := _problem_with(app, code)):
            TOTPDevice.objects.filter(user=user).exclude(pk=app.pk).delete()
            TOTPDevice.objects.filter(pk=app.pk).update(confirmed=True)
            codes = _new_recovery_codes(user)
            note_account_change(user.username, user.username, "second factor set up")
            mail.tell_of_change(user, "second factor set up")
    if problem:
        raise Refusal(problem)
    return codes


def check(request: HttpRequest, user: User, code: str) -> bool:
    """Spends an app's code or a recovery code, and returns whether it was a recovery code."""
    is_recovery = len(code) > _APP_CODE_DIGITS
    passed = Kind.RECOVERY_CODE_USED if is_recovery else Kind.CODE_ACCEPTED
    with transaction.atomic():
        device = (StaticDevice if is_recovery else TOTPDevice).objects.filter(user=user, confirmed=True).first()
        problem = _problem_with(device, code)
        note_sign_in_event(Kind.CODE_REFUSED if problem else passed, user.username, request)
    if problem:  # Only now, or the failure's count would be rolled back.
        raise Refusal(problem)
    return is_recovery


def renew_recovery_codes(user: User) -> list[str]:
    with transaction.atomic():
        codes = _new_recovery_codes(user)
        note_account_change(user.username, user.username, "recovery codes replaced")
        mail.tell_of_change(user, "recovery codes replaced")
    return codes


def remove(user: User, actor: str, reason: str = "") -> None:
    with transaction.atomic():
        if app_of(user) is None:
            raise Refusal(f"{user.username} has no second factor.")
        TOTPDevice.objects.filter(user=user).delete()
        StaticDevice.objects.filter(user=user).delete()
        note_account_change(actor, user.username, "second factor removed" + (f". Reason: {reason}" if reason else ""))
        mail.tell_of_change(user, f"second factor removed by {actor}")


def _new_recovery_codes(user: User) -> list[str]:
    StaticDevice.objects.filter(user=user).delete()
    device = StaticDevice.objects.create(user=user, name="Recovery codes")
    codes = [StaticToken.random_token() for _ in range(RECOVERY_CODES)]
    StaticToken.objects.bulk_create(StaticToken(device=device, token=code) for code in codes)
    return [f"{code[:4]}-{code[4:]}" for code in codes]


def _problem_with(device: Device | None, code: str) -> str:
    """Check a code, and return why it is refused, or "".

    The device's row is locked, so that guesses sent together are counted one by one and a code works only once.
    """
    device = device and Device.from_persistent_id(device.persistent_id, for_verify=True)
    if device is None:
        return "This second factor has been removed. Start again."
    allowed, why = device.verify_is_allowed()
    if not allowed:
        seconds = max(1, math.ceil((why["locked_until"] - timezone.now()).total_seconds()))
        return f"After a wrong code there is a wait. Try again in {seconds:,} second{'s' if seconds > 1 else ''}."
    return "" if device.verify_token(code) else "That code is wrong, or has been used already."
