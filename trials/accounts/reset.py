"""Who is sent a link to choose a new password."""

from datetime import timedelta

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Q
from django.http import HttpRequest
from django.utils import timezone

from trials import mail
from trials.accounts import custody
from trials.accounts.reset_links import address_of, may_reset
from trials.audit.kinds import Kind
from trials.audit.sign_ins import UNKNOWN_USER, note_sign_in_event

# So that a stranger cannot fill somebody's mailbox.
MINUTES_BETWEEN_LINKS = 5


def send_links(request: HttpRequest, name_or_address: str) -> None:
    # One commit whether or not there is an account, so that both take about as long.
    with transaction.atomic():
        users = list(User.objects.filter(Q(email__iexact=name_or_address) | Q(username=name_or_address)).order_by("pk"))
        for name in [user.username for user in users] or [UNKNOWN_USER]:
            note_sign_in_event(Kind.RESET_ASKED, name, request)
        for user in users:
            if may_reset(user) and not _was_just_sent_one(user):
                custody.note(user, UNKNOWN_USER, "reset link", f"reset link sent to {address_of(user)}")
                mail.queue(address_of(user), "Trialdraw: choose a new password", reset_for=user)


def _was_just_sent_one(user: User) -> bool:
    since = timezone.now() - timedelta(minutes=MINUTES_BETWEEN_LINKS)
    return custody.history(user, "reset link").filter(at__gt=since).exists()
