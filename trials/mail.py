"""Email, queued and retried. None names an arm or holds a participant's value, or can fail the change it tells of."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from operator import itemgetter

from django.conf import settings
from django.contrib.auth.models import User
from django.core.mail import EmailMessage
from django.db import Error, connection, transaction
from django.urls import reverse
from django.utils import timezone

from trials.accounts import reset_links
from trials.audit import chain
from trials.canonical import iso_time
from trials.models import Member, Project
from trials.models.mail import Letter
from trials.roles import Role

POLL_SECONDS = 2
LONGEST_WAIT, GIVE_UP_AFTER = timedelta(hours=1), timedelta(days=7)
logger = logging.getLogger(__name__)
_written = ContextVar("written", default=False)
_ACTIVE = Member.objects.filter(user__is_active=True).order_by()
_MEMBERS = _ACTIVE.values_list("user__username", "role", "user__email", "all_sites", "sites")


def audience(project: Project, roles: Iterable[str], also: str = "") -> dict[str, set[int] | None]:
    """The addresses of those in these roles, and of the member named `also`; each with their sites, or None for all."""
    wanted = set(roles)
    found: dict[str, set[int] | None] = {}
    for username, role, address, all_sites, site in sorted(_MEMBERS.filter(project=project.pk), key=itemgetter(0)):
        if address and (role in wanted or username == also):
            sites = found.get(address, set())
            found[address] = None if all_sites or sites is None else sites | {site}
    return found


def addresses(project: Project, roles: Iterable[str], site_id: int | None) -> list[str]:
    """Of those whose role holds at this site; with no site, at all of them."""
    return [address for address, sites in audience(project, roles).items() if sites is None or site_id in sites]


def notify(project: Project, to: Iterable[str], subject: str, lines: Sequence[str], path: str = "") -> None:
    write(project, dict.fromkeys(to, (subject, lines)), path)


def tell_everybody(project: Project, subject: str, line: str) -> None:
    notify(project, audience(project, Role.values), subject, [line], reverse("project", args=[project.slug]))


def write(project: Project, letters: Mapping[str, tuple[str, Sequence[str]]], path: str = "") -> None:
    """A subject and lines by address. Call it under the project's lock, after the audit entries that it tells of."""
    if not letters:
        return
    now, (entries, latest) = timezone.now(), chain.head(project.pk)
    test = not project.run.is_live
    opening = ["TEST: this project is in development. Nothing here is a real allocation.", ""] if test else []
    title = f"[TEST] {project.title}" if test else project.title
    closing = [
        *([settings.BASE_URL + path] if path and settings.BASE_URL else []),
        "",
        f"At {iso_time(now)} the audit trail had {entries:,} entries. Its latest hash was",
        latest,
        "Keep this email: with that hash, Verify can show that the trail was never rewritten or shortened.",
    ]
    Letter.objects.bulk_create(
        Letter(
            to=address,
            subject=" ".join(f"{title}: {subject}".split()),
            body="\n".join([*opening, *lines, *closing]),
            written_at=now,
            due_at=now,
        )
        for address, (subject, lines) in letters.items()
    )
    _written.set(True)
    # A mail server can be slow, so that is left to a worker, and nobody's click waits for it.
    if not _has_mail_server():
        transaction.on_commit(deliver, robust=True)


def queue(address: str, subject: str, body: str = "", *, reset_for: User | None = None) -> None:
    """A letter that concerns no project."""
    now = timezone.now()
    letter = Letter(to=address, subject=subject, body=body, reset_for=reset_for, written_at=now, due_at=now)
    letter.save()
    _written.set(True)
    # Waiting for a mail server would also show a stranger which addresses have accounts.
    if not _has_mail_server():
        _try_to_send(letter)


def _has_mail_server() -> bool:
    return "smtp" in settings.EMAIL_BACKEND


def deliver() -> None:
    """Any number of processes may call this at once. One that dies in mid-send may send its letter twice."""
    for letter in Letter.objects.filter(due_at__lte=timezone.now()).order_by("pk"):
        if not _try_to_send(letter):
            return


def _try_to_send(letter: Letter) -> bool:
    """Returns False if it failed, and stays queued."""
    wait = min(timedelta(minutes=2 ** min(letter.attempts, 10)), LONGEST_WAIT)
    row = Letter.objects.filter(pk=letter.pk)
    if not row.filter(attempts=letter.attempts).update(attempts=letter.attempts + 1, due_at=timezone.now() + wait):
        return True  # Another process has it.
    user = letter.reset_for
    if user is None or reset_links.is_still_wanted(user, letter.to, letter.written_at):
        try:
            EmailMessage(letter.subject, reset_links.email_body(user) if user else letter.body, to=[letter.to]).send()
        except Exception as error:
            hopeless = timezone.now() - letter.written_at > GIVE_UP_AFTER
            fate = "given up" if hopeless else "tried again"
            logger.warning("An email could not be sent (%s). It is %s.", error, fate)
            if not hopeless:
                return False
    row.delete()
    return True


def deliver_for_ever() -> None:
    while True:
        try:
            deliver()
        except Error:
            connection.close()
        time.sleep(POLL_SECONDS)


@contextmanager
def sent_on_leaving() -> Iterator[None]:
    """For commands, which need no worker."""
    _written.set(False)
    try:
        yield
    finally:
        if _written.get():
            transaction.on_commit(deliver, robust=True)
