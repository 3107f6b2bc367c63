"""Signing in through the provider, and linking accounts to it."""

import os
import re
import time
from dataclasses import replace
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.core.exceptions import ImproperlyConfigured
from django.test import Client
from joserfc.jwk import RSAKey

from tests import support
from tests.accounts.provider import NAME
from tests.accounts.support import (
    ask_for_link,
    enroll,
    is_signed_in,
    last_change,
    later,
    next_code,
    trail,
    try_password,
    where,
)
from tests.html import Page, submit, text
from tests.redcap.support import call, token_for
from tests.support import PASSWORD
from trials.accounts import custody
from trials.actions.people import grants, tokens
from trials.actions.people.members import set_password
from trials.audit import wording
from trials.config import env
from trials.models import Identity, Member

SUBJECT = "id-statistician"


def link(provider, client, subject=SUBJECT):
    return provider.submit(client, client.get("/account/link/"), subject, password=PASSWORD)


def test_an_account_is_linked_with_its_password_and_then_signs_in_through_the_provider(provider, user, own, sent):
    assert "/account/link/" in Page(own.get("/account/")).links
    assert "not your password" in text(submit(own, own.get("/account/link/"), password="wrong"))
    provider.claims = {"preferred_username": "stat"}

    assert "linked to stat" in sent(lambda: link(provider, own))["statistician"]
    assert last_change() == ("statistician", f"linked to stat (subject {SUBJECT} at {provider.issuer})")
    assert f"You sign in through {NAME}" in text(own.get("/account/"))

    client = Client()
    assert where(provider.sign_in(client, SUBJECT, next="/account/")) == "/account/"
    asked = {"prompt": "login", "max_age": "0", "code_challenge_method": "S256", "response_type": "code"}
    assert asked.items() <= provider.asked.items()
    entry = trail("signed_in")[-1]
    assert (entry.actor, wording.describe(entry, {})) == ("statistician", ["From 127.0.0.1, by single sign-on"])


def test_a_newcomer_with_somebody_elses_name_and_address_gets_a_new_account_and_no_role(provider, user, project):
    provider.claims = {"preferred_username": "statistician", "email": user.email, "email_verified": True}
    provider.claims |= {"family_name": "<b>Newcomer", "groups": ["admin"]}
    client = Client()
    page = provider.sign_in(client, "new")
    assert not is_signed_in(client)

    home, made = submit(client, page), Identity.objects.get().user
    assert re.fullmatch(r"statistician-\d{4}", made.username)
    assert f"add you, as <strong>{made.username}" in text(home)
    assert (made.last_name, made.email) == ("<b>Newcomer", user.email)
    assert not any([made.is_staff, made.has_usable_password(), Member.objects.filter(user=made)])
    assert client.get("/projects/trial/").status_code == 404

    assert support.command("add_member", "trial", made.username, "--role", "monitor")[1] is None
    assert client.get("/projects/trial/records/").status_code == 200


def test_an_address_that_the_provider_has_not_verified_is_not_offered(provider):
    provider.claims = {"email": "chief@example.org", "name": ["odd"], "given_name": "a\x00b"}

    assert "chief@" not in text(provider.sign_in(Client(), "new"))


def test_somebody_with_an_account_is_led_from_the_first_sign_in_to_linking_it(provider, user):
    client = Client()
    (way,) = [each for each in Page(provider.sign_in(client, SUBJECT)).links if "link" in each]
    page = submit(client, client.get(way), username="statistician", password=PASSWORD)
    provider.submit(client, page, SUBJECT, password=PASSWORD)

    assert Identity.objects.get().user == user


def test_one_identity_opens_one_account_and_only_at_its_own_issuer(provider, user, own, project):
    support.member(project, "monitor")
    provider.linked("monitor")
    assert "The account monitor is linked already" in text(link(provider, own, "id-monitor"))
    assert not Identity.of(user)

    Identity.objects.update(issuer="https://elsewhere.example")
    assert where(provider.sign_in(Client(), "id-monitor")) == "/sign-on/new/"


@pytest.mark.parametrize(
    ("claims", "logged"),
    [
        ({"nonce": "another"}, "nonce"),
        ({"nonce": None}, "nonce"),
        ({"aud": "another-app"}, "aud"),
        ({"iss": "https://elsewhere.example"}, "iss"),
        ({"exp": 1}, "expired"),
        ({"auth_time": None}, "no auth_time"),
        ({"auth_time": 1}, "earlier sign-in"),
        ({"sub": "a" * 256}, "subject"),
    ],
)
def test_a_wrong_id_token_is_refused(provider, user, claims, logged, caplog):
    provider.linked("statistician")
    provider.claims, client = claims, Client()

    assert "was not accepted" in text(provider.sign_in(client, SUBJECT))
    assert not is_signed_in(client)
    assert logged in caplog.text
    assert trail("sign_in_failed")[-1].details["how"] == "single sign-on"


def test_a_sign_in_from_just_before_the_trip_is_not_fresh(provider, user):
    provider.claims = {"auth_time": int(time.time()) - 20}

    assert "was not accepted" in text(provider.sign_in(Client(), SUBJECT))


def test_a_token_signed_with_another_key_is_refused(provider):
    provider.key = RSAKey.generate_key(2048)

    assert "was not accepted" in text(provider.sign_in(Client(), SUBJECT))


@pytest.mark.parametrize(
    "description", [{"issuer": "https://elsewhere.example"}, {"authorization_endpoint": "javascript:alert(1)"}]
)
def test_nobody_is_sent_to_a_provider_that_describes_itself_wrongly(provider, description):
    provider.description = description

    assert "was not accepted" in text(Client().get("/sign-on/", follow=True))


def test_the_way_back_works_once_and_only_in_the_browser_that_set_out(provider, user):
    provider.linked("statistician")
    client, other = Client(), Client()
    other.get("/sign-on/")
    back = provider.answer(client.get("/sign-on/"), SUBJECT)

    for browser, address in [(other, back), (client, back.replace("state=", "state=x")), (client, "/sign-on/return/")]:
        assert "has lapsed" in text(browser.get(address, follow=True))
        assert not is_signed_in(browser)
    assert where(client.get(back, follow=True)) == "/"
    assert "has lapsed" in text(client.get(back, follow=True))


@pytest.mark.parametrize("destination", ["https://elsewhere.example/", "//elsewhere.example/", "/\\elsewhere", "x"])
def test_next_stays_on_this_server(provider, user, destination):
    client = provider.linked("statistician")

    assert client.get(provider.answer(client.get("/sign-on/", {"next": destination}), SUBJECT))["Location"] == "/"


def test_behind_a_tls_proxy_the_way_back_uses_https(provider, settings):
    settings.SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    provider.answer(Client().get("/sign-on/", headers={"X-Forwarded-Proto": "https", "Host": "testserver"}), SUBJECT)

    assert provider.asked["redirect_uri"] == "https://testserver/sign-on/return/"


def test_an_inactive_account_stays_out(provider, user):
    client = provider.linked("statistician")
    User.objects.update(is_active=False)

    assert "is inactive" in text(provider.sign_in(client, SUBJECT))
    assert not is_signed_in(client)


def test_making_a_leaver_inactive_ends_their_session_token_and_emergency_password(provider, project, admin_client):
    token, client = token_for(project, "investigator"), provider.linked("investigator")
    leaver = User.objects.get(username="investigator")

    def ways_in():
        by_password = where(try_password("investigator")) != "/sign-in/"
        return [is_signed_in(client), call(token, "version")[0] == 200, by_password]

    assert ways_in() == [True, True, True]
    admin_client.post(f"/admin/auth/user/{leaver.pk}/change/", {"username": "investigator"})
    assert ways_in() == [False, False, False]


def test_the_second_factor_and_the_idle_timeout_still_apply(provider, user, own):
    enroll(own, user)
    link(provider, own)
    client = Client()
    page = provider.sign_in(client, SUBJECT)
    assert not is_signed_in(client)

    submit(client, page, code=next_code(user))
    assert client.get("/account/").status_code == 200
    with later(minutes=31):
        assert not is_signed_in(client)


def test_neither_the_old_password_nor_a_reset_gets_round_the_provider(provider, user, own, sent):
    provider.linked("statistician")
    client = Client()

    assert not is_signed_in(own)
    assert f"signs in through {NAME}" in text(try_password("statistician", client=client))
    assert not is_signed_in(client)
    assert sent(lambda: ask_for_link(user.email)) == {}


def test_a_password_that_somebody_else_set_must_be_changed_before_linking(provider, user):
    User.objects.create_superuser("root")
    set_password(user, PASSWORD, "root")
    client = Client()
    try_password("statistician", client=client)

    assert client.post("/account/link/", {"password": PASSWORD})["Location"] == "/password/"


def test_an_approver_is_told_of_the_link_and_a_new_one_makes_the_request_stale(provider, trial):
    user = User.objects.get(username="monitor")
    request = grants.propose(trial.access("designer"), grants.Grant("monitor", "pharmacist", []), reason="Moves")
    provider.linked("monitor")

    assert f"signs in as monitor (subject id-monitor at {provider.issuer})" in custody.describe(user)
    assert "sign-on of monitor has changed" in text(trial.client("approver").get(request.url))


def test_unlinking_ends_sign_ins_and_tokens_and_a_new_password_makes_the_account_local(provider, user, project):
    client = provider.linked("statistician")
    tokens.issue(project, user, user.username)

    assert support.command("unlink_sign_on", "statistician", "--reason", "Moved away")[1] is None
    assert re.fullmatch("unlinked from .*Reason: Moved away", trail("account_changed")[-2].details["change"])
    assert not is_signed_in(client)
    assert tokens.why_lapsed(project.api_tokens.get())
    assert where(provider.sign_in(client, SUBJECT)) == "/sign-on/new/"
    assert "is not linked" in support.command("unlink_sign_on", "statistician")[1]
    set_password(user, PASSWORD, "tester")
    assert where(try_password("statistician")) == "/"


@pytest.mark.parametrize("issuer", [None, "https://elsewhere.example"])
def test_a_removed_or_changed_issuer_gives_no_account_back_to_its_password(provider, user, settings, sent, issuer):
    earlier, client = provider.linked("statistician"), Client()
    settings.OIDC = issuer and replace(settings.OIDC, issuer=issuer)

    assert "Ask whoever runs it to unlink you" in text(try_password("statistician", client=client))
    assert not is_signed_in(client)
    assert not is_signed_in(earlier)
    assert sent(lambda: ask_for_link(user.email)) == {}

    assert support.command("unlink_sign_on", "statistician")[1] is None
    set_password(user, PASSWORD, "tester")
    try_password("statistician", client=client)
    assert client.get("/account/").status_code == 200


def test_a_sign_in_works_in_a_browser_last_used_by_an_account_that_is_now_inactive(provider, user, project):
    provider.linked("statistician")
    client = Client()
    client.force_login(support.member(project, "monitor"))
    User.objects.filter(username="monitor").update(is_active=False)

    assert where(provider.sign_in(client, SUBJECT, next="/account/")) == "/account/"


def test_without_a_provider_its_pages_lead_to_ordinary_ones(user):
    client = Client()

    assert where(try_password("statistician", client=client)) == "/"
    for path in ("sign-on", "sign-on/return", "sign-on/new", "account/link", "account/emergency-password"):
        assert where(client.get(f"/{path}/", follow=True)) in ("/", "/sign-in/", "/account/")


@pytest.mark.slow
def test_a_restore_keeps_links_and_no_command_loads_authlib(running_provider, make_store, migrated, tmp_path):
    store = make_store(tmp_path / "data", migrated, **running_provider.environment)
    restored = make_store(tmp_path / "restored")
    make_link = "Identity.objects.create(user=User.objects.create(username='a'), issuer='i', subject='s', known_as='k')"
    load_pages = "import sys, trials.config.urls; assert 'authlib' not in sys.modules"
    store.run("shell", "--command", f"{make_link}; {load_pages}")
    store.run("backup", tmp_path / "backup")
    restored.run("restore", tmp_path / "backup")

    query = "SELECT username, issuer, subject FROM trials_identity JOIN auth_user ON auth_user.id = user_id"
    assert restored.query(query) == [("a", "i", "s")]


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("ISSUER", "http://login.example.org", "only on loopback"),
        ("ISSUER", "https://login.example.org/.well-known/openid-configuration", "must look like"),
        ("ISSUER", "https://login.example.org:port", "must look like"),
        ("ISSUER", "login.example.org", "must look like"),
        ("CLIENT_SECRET", "", "also needs TRIALDRAW_OIDC_CLIENT_SECRET"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(running_provider, name, value, said):
    variables = running_provider.environment | {f"TRIALDRAW_OIDC_{name}": value}

    with mock.patch.dict(os.environ, variables), pytest.raises(ImproperlyConfigured, match=said):
        env.oidc_provider()
