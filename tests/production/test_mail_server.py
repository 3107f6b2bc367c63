"""Account and trial email, through a mail server that accepts, defers and hangs."""

import smtplib
from collections import Counter
from unittest import mock

import pytest
from django.contrib.auth.models import User

from randomization.conduct.code_breaks import break_code
from tests.accounts.support import ask_for_link, later
from tests.conduct.support import Trial
from tests.mail_server import MailServer
from trials.accounts import credentials
from trials.config import settings as default_settings
from trials.mail import deliver
from trials.models import Letter


def a_changed_address(trial):
    credentials.set_email(User.objects.get(username="monitor"), "new@example.org", "monitor")


def a_reset_link(trial):
    ask_for_link("monitor@example.org")


def a_randomization(trial):
    trial.randomize("2")


def a_code_break(trial):
    break_code(trial.signer("investigator"), trial.project.run.records.get(name="1"), reason="Overdose")


@pytest.fixture
def server(settings):
    settings.BASE_URL = "https://testserver"
    with MailServer() as server:
        server.use_in(settings)
        yield server


@pytest.fixture(params=[a_changed_address, a_reset_link, a_randomization, a_code_break])
def due(request, db, server, django_capture_on_commit_callbacks):
    """The letters that the event leaves for a worker, by address and subject."""
    trial = Trial.of()
    trial.randomize("1")
    Letter.objects.all().delete()
    with django_capture_on_commit_callbacks(execute=True):
        request.param(trial)
    assert Letter.objects.exists()
    assert server.connections == 0  # So nobody's click can wait for it.
    return Counter(Letter.objects.values_list("to", "subject"))


def arrived(server):
    return Counter((message["To"], message["Subject"]) for message in server.received)


def keep_trying(due):
    """As a worker does: a failure ends one round, and the next begins with the next letter."""
    for _ in range(due.total()):
        deliver()


def test_what_is_accepted_arrives_once(server, due):
    keep_trying(due)

    assert (arrived(server), Letter.objects.count()) == (due, 0)


def test_what_is_deferred_arrives_once_and_later(server, due):
    server.refusals = due.total()
    keep_trying(due)
    assert (server.refusals, server.received) == (0, [])

    with later(minutes=2):
        keep_trying(due)

    assert (arrived(server), Letter.objects.count()) == (due, 0)


@pytest.mark.parametrize("step", ["greeting", "message"])
def test_a_server_that_hangs_is_given_up_on_and_tried_again(server, due, settings, caplog, step):
    server.hangs_at, settings.EMAIL_TIMEOUT = step, 0.05
    deliver()
    assert (server.received, Letter.objects.count()) == ([], due.total())
    assert "timed out" in caplog.text

    server.hangs_at, settings.EMAIL_TIMEOUT = None, default_settings.EMAIL_TIMEOUT
    with later(minutes=2):
        keep_trying(due)

    assert (arrived(server), Letter.objects.count()) == (due, 0)


def test_a_server_that_hangs_after_accepting_is_not_sent_the_letter_again(db, server):
    server.hangs_at = "QUIT"
    credentials.set_email(User.objects.create_user("owner", "owner@example.org"), "new@example.org", "owner")

    with impatient_at_quit():
        deliver()

    assert (len(server.received), Letter.objects.count()) == (1, 0)


def test_the_wait_for_a_server_has_a_limit_by_default():
    assert 0 < default_settings.EMAIL_TIMEOUT <= 30


def impatient_at_quit():
    """A short limit on the whole conversation would also cut off a slow machine's earlier steps."""
    say_goodbye = smtplib.SMTP.quit

    def hurried(connection):
        connection.sock.settimeout(0.05)
        return say_goodbye(connection)

    return mock.patch.object(smtplib.SMTP, "quit", hurried)
