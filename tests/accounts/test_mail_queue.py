"""Account email through a mail server that first answers 451."""

import time
from datetime import datetime, timedelta
from unittest import mock

import pytest
import requests
from django.contrib.auth.models import User
from django.contrib.auth.tokens import default_token_generator
from django.db import transaction

from benchmarks.server import Server
from tests.accounts.support import NEW_PASSWORD, ask_for_link, choose_password, later, try_password, where
from tests.html import text
from tests.mail_server import MailServer
from trials.accounts import credentials
from trials.actions.people.members import set_password
from trials.mail import deliver
from trials.models import Letter


@pytest.fixture
def mail_server(settings):
    with MailServer(refusals=1) as server:
        server.use_in(settings)
        yield server


def link_in(message):
    return next(word for word in message.get_content().split() if "/password/reset/" in word)


def test_a_reset_link_arrives_after_a_451_and_lasts_an_hour_from_then(user, client, mail_server):
    ask_for_link(user.email)
    deliver()
    assert (mail_server.refusals, mail_server.received) == (0, [])

    then = datetime.now() + timedelta(hours=3)  # noqa: DTZ005 (as Django's tokens keep time)
    with mock.patch.object(default_token_generator, "_now", return_value=then):
        with later(hours=3):
            deliver()
        (message,) = mail_server.received
        choose_password(client, client.get(link_in(message), follow=True))

    assert message["To"] == user.email
    assert where(try_password("statistician", NEW_PASSWORD)) == "/"


def test_word_of_a_change_arrives_after_a_451(user, mail_server):
    credentials.set_email(user, "new@example.org", user.username)
    deliver()
    with later(minutes=2):
        deliver()

    (message,) = mail_server.received
    assert (message["To"], Letter.objects.count()) == ("statistician@example.org", 0)
    assert "to new@example.org" in message.get_content()


def test_a_change_that_is_undone_is_not_told(user, mail_server):
    with transaction.atomic():
        credentials.set_email(user, "new@example.org", user.username)
        transaction.set_rollback(True)

    assert not Letter.objects.exists()


def test_the_answer_does_not_wait_for_the_mail_server_or_tell_who_has_an_account(user, mail_server):
    known, unknown = ask_for_link(user.email), ask_for_link("nobody@example.org")

    assert text(known) == text(unknown)
    assert (mail_server.connections, Letter.objects.count()) == (0, 1)


def test_a_waiting_link_is_not_in_the_database(user, mail_server):
    ask_for_link(user.email)
    deliver()

    assert list(Letter.objects.values_list("body", "attempts")) == [("", 1)]


@pytest.mark.parametrize(
    ("meanwhile", "hours"),
    [
        (lambda user: None, 25),
        (lambda user: set_password(user, NEW_PASSWORD, "tester"), 1),
        (lambda user: User.objects.filter(pk=user.pk).update(email="new@example.org"), 1),
        (lambda user: User.objects.filter(pk=user.pk).update(is_active=False), 1),
    ],
    ids=["a day passed", "new password", "new address", "inactive"],
)
def test_a_waiting_link_is_dropped_once_it_is_out_of_date(user, mail_server, meanwhile, hours):
    ask_for_link(user.email)
    deliver()
    meanwhile(user)

    with later(hours=hours):
        deliver()

    assert (mail_server.received, Letter.objects.count()) == ([], 0)


@pytest.mark.slow
def test_a_command_tries_at_once_and_a_worker_tries_again(tmp_path, make_store, migrated):
    with MailServer(refusals=1) as mail_server:
        settings = {
            "TRIALDRAW_SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}",
            "TRIALDRAW_MAIL_FROM": "trials@example.org",
            "TRIALDRAW_BASE_URL": "http://localhost",
        }
        store = make_store(tmp_path / "data", migrated, **settings)
        address = "owner@example.org"
        store.run("shell", "--command", f"User.objects.create_user('owner', '{address}')")
        store.run("changepassword", "owner", stdin=NEW_PASSWORD)
        assert (mail_server.refusals, mail_server.received) == (0, [])
        store.query("UPDATE trials_letter SET due_at = written_at")

        with Server(store) as server, requests.Session() as browser:
            page, browser.trust_env = f"{server.url}/password/forgotten/", False
            browser.post(page, {"csrfmiddlewaretoken": browser.get(page).cookies["csrftoken"], "email": address})
            for _ in range(600):
                if len(mail_server.received) == 2:
                    break
                time.sleep(0.1)

    change, reset = mail_server.received
    assert "password set by" in change.get_content()
    assert link_in(reset).startswith("http://localhost/password/reset/")
