"""A reset link opens an account, so it is never stored: it is made at the moment that its email is sent."""

from datetime import datetime, timedelta
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.models import User
from django.contrib.auth.tokens import default_token_generator
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils import timezone
from django.utils.http import urlsafe_base64_encode

from trials.accounts import custody
from trials.accounts.sign_on import emergency
from trials.config.env import LOOPBACK_HOSTS
from trials.models import Identity

LONGEST_DELAY = timedelta(days=1)
_OPERATOR = "operator@localhost"


def are_printed() -> bool:
    """With no mail server, email goes to the server's terminal or log."""
    return settings.EMAIL_BACKEND.startswith("trials.config.console_mail")


def are_offered() -> bool:
    """Whoever reads a log could use a link in it, so one is printed only if it opens on this machine alone."""
    return urlsplit(settings.BASE_URL).hostname in LOOPBACK_HOSTS if are_printed() else bool(settings.BASE_URL)


def address_of(user: User) -> str:
    """A first run's accounts have no address. None is needed for a printed link."""
    if are_printed():
        return (user.email or _OPERATOR) if are_offered() else ""
    return user.email


def may_reset(user: User) -> bool:
    """Whether the account may get a reset link.

    A guarded account may not if somebody else set its address: they could have put in their own before go-live.
    A linked account may only for its emergency password, even if it has not chosen one yet.
    """
    planted = custody.was_set_by_another(user, "email") and custody.is_guarded(user)
    uses_password = emergency.may_break_codes(user) if Identity.of(user) else user.has_usable_password()
    return user.is_active and uses_password and bool(address_of(user)) and not planted


def is_still_wanted(user: User, address: str, asked_at: datetime) -> bool:
    """Whether a queued link should still be sent: the request is recent, and the address and password are unchanged."""
    has_new_password = custody.history(user, "password").filter(at__gt=asked_at).exists()
    is_recent = timezone.now() - asked_at < LONGEST_DELAY
    return is_recent and address_of(user) == address and not has_new_password and may_reset(user)


def email_body(user: User) -> str:
    """The link is built on the configured address, never on a request's Host header."""
    route = [urlsafe_base64_encode(str(user.pk).encode()), default_token_generator.make_token(user)]
    link = settings.BASE_URL + reverse("reset_password", args=route)
    return render_to_string("accounts/mail/reset.txt", {"user": user, "link": link})
