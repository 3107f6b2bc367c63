"""Mail about an account. Call these in the transaction that makes the change, so that both commit or neither."""

from django.conf import settings
from django.contrib.auth.models import User
from django.template.loader import render_to_string

from trials import mail


def tell_of_change(user: User, change: str, *, address: str | None = None) -> None:
    if to := user.email if address is None else address:
        context = {"user": user, "change": change, "base_url": settings.BASE_URL}
        mail.queue(to, "Trialdraw: your account was changed", render_to_string("accounts/mail/changed.txt", context))
