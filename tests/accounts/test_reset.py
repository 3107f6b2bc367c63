from datetime import datetime, timedelta
from unittest import mock

import pytest
from django.contrib.auth.tokens import default_token_generator

from tests.accounts.support import (
    NEW_PASSWORD,
    ask_for_link,
    choose_password,
    enroll,
    is_signed_in,
    last_change,
    later,
    link_in,
    try_password,
    where,
)
from tests.html import text


def test_a_link_works_once_ends_other_sign_ins_and_lifts_a_lockout(user, own, client, mailoutbox):
    for _ in range(5):
        try_password("statistician", "wrong")
    ask_for_link("Statistician@Example.org")
    link = link_in(mailoutbox[0])

    done = choose_password(client, client.get(link, follow=True))

    assert "Sign in with the new one" in text(done)
    assert not is_signed_in(client)
    assert not is_signed_in(own)
    assert "does not work" in text(client.get(link, follow=True))
    assert where(try_password("statistician", NEW_PASSWORD)) == "/"
    assert "password reset by email" in mailoutbox[1].body


def test_a_link_lasts_an_hour(user, client, mailoutbox):
    ask_for_link(user.email)
    then = datetime.now() + timedelta(minutes=61)  # noqa: DTZ005 (as Django's tokens keep time)

    with mock.patch.object(default_token_generator, "_now", return_value=then):
        assert "does not work" in text(client.get(link_in(mailoutbox[0]), follow=True))


def test_the_answer_is_the_same_whoever_is_asked_for(user, mailoutbox):
    known, again, unknown = (ask_for_link(each) for each in (user.email, user.email, "nobody@example.org"))

    assert text(known) == text(again) == text(unknown)
    assert known.redirect_chain == unknown.redirect_chain
    assert len(mailoutbox) == 1
    with later(minutes=6):
        ask_for_link(user.email)
    assert len(mailoutbox) == 2


def test_an_inactive_account_gets_no_link(user, mailoutbox):
    user.is_active = False
    user.save()

    ask_for_link(user.email)

    assert mailoutbox == []


def test_the_host_header_does_not_steer_the_link(user, settings, mailoutbox):
    settings.ALLOWED_HOSTS = ["*"]

    ask_for_link(user.email, HTTP_HOST="elsewhere.example")

    assert link_in(mailoutbox[0]).startswith("https://testserver/password/reset/")
    assert "elsewhere" not in mailoutbox[0].body


def test_a_server_that_does_not_know_its_address_sends_nothing_and_says_so(user, settings, mailoutbox):
    settings.BASE_URL = ""

    assert "not set up to send links" in text(ask_for_link(user.email))
    assert mailoutbox == []


def test_a_link_can_be_asked_for_by_username(user, mailoutbox):
    ask_for_link(user.username)

    assert [message.to for message in mailoutbox] == [[user.email]]


@pytest.mark.parametrize("email", ["", "someone@example.org"])
@pytest.mark.parametrize(("address", "printed"), [("http://127.0.0.1:8000", True), ("https://testserver", False)])
def test_a_link_is_printed_only_for_this_machine(user, settings, capsys, address, printed, email):
    settings.BASE_URL, settings.EMAIL_BACKEND = address, "trials.config.console_mail.EmailBackend"
    user.email = email
    user.save()

    page = text(ask_for_link(user.username))

    assert ("/password/reset/" in capsys.readouterr().err) == printed
    assert ("not set up to send links" in page) != printed


def test_a_reset_does_not_get_round_the_second_factor(user, own, client, mailoutbox):
    enroll(own, user)
    ask_for_link(user.email)

    choose_password(client, client.get(link_in(mailoutbox[-1]), follow=True))

    assert last_change() == ("statistician", "password reset by email")
    assert where(try_password("statistician", NEW_PASSWORD, client)) == "/sign-in/code/"
    assert not is_signed_in(client)
