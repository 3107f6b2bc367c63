"""A fresh sign-in at the provider in place of a password, and breaking a code while the provider is down."""

import threading
from dataclasses import replace
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.test import Client, RequestFactory

from tests import support
from tests.accounts.provider import NAME
from tests.accounts.support import (
    NEW_PASSWORD,
    ask_for_link,
    choose_password,
    enroll,
    is_signed_in,
    later,
    link_in,
    trail,
    try_password,
    where,
)
from tests.html import Page, submit, text, upload
from tests.support import PASSWORD
from trials.accounts import second_factor
from trials.accounts.sign_on import confirmation
from trials.accounts.sign_on import provider as trips
from trials.actions.people import tokens
from trials.audit import wording
from trials.errors import Refusal
from trials.models import HeldUpload, Project
from trials.roles import Permission

SUBJECT = "id-investigator"


@pytest.fixture
def doctor(provider, trial):
    return provider.linked("investigator")


@pytest.fixture
def record(trial):
    return trial.randomize(1).record


def pause_page(trial, client):
    return client.get(trial.url("status/to/paused/"))


def is_paused():
    return Project.objects.get().status == "paused"


def ticket_for(provider, client, page, **answers):
    return Page(client.get(provider.answer(submit(client, page, **answers), SUBJECT))).main_form


def test_a_signature_takes_a_fresh_sign_in_and_the_trail_says_so(provider, trial, doctor):
    page = pause_page(trial, doctor)
    assert "password" not in Page(page).main_form.data
    assert "This field is required" in text(submit(doctor, page))
    leaving = submit(doctor, page, reason="Safety review", password=PASSWORD)
    assert not is_paused()
    assert PASSWORD.encode() not in bytes(HeldUpload.objects.get().data)

    provider.visit(doctor, leaving, SUBJECT)
    assert is_paused()
    assert (provider.asked["prompt"], provider.asked["max_age"]) == ("login", "0")
    said = wording.signature(support.entries(trial.project, "status_changed")[-1].details)
    assert said == [f"Signed by investigator, through a fresh sign-in at {provider.issuer}, as subject {SUBJECT}"]
    assert not HeldUpload.objects.exists()
    assert support.verification(trial.project) is None


def test_a_sign_in_that_fails_signs_nothing_and_keeps_what_was_typed(provider, trial, doctor):
    page = pause_page(trial, doctor)
    for subject, claims, said in [
        ("id-statistician", {}, "Somebody other than investigator signed in"),
        (SUBJECT, {"auth_time": 1}, "was not accepted"),
        (None, {}, "canceled or refused"),
    ]:
        provider.claims = claims
        again = provider.submit(doctor, page, subject, reason="Safety <review>")
        assert said in text(again)
        assert Page(again).main_form.data["reason"] == "Safety <review>"
    assert [entry.actor for entry in trail("sign_in_failed")] == ["investigator"] * 3

    provider.stop()
    again = submit(doctor, page, reason="Safety review")
    assert f"no answer from {NAME}" in text(again)
    assert Page(again).main_form.data["reason"] == "Safety review"
    assert not is_paused()
    assert not HeldUpload.objects.exists()


def test_a_sign_in_confirms_one_form_once_for_one_person(provider, trial, doctor):
    other = provider.linked("statistician")
    ticket = ticket_for(provider, doctor, doctor.get(trial.url("tokens/")), purpose="Reports")

    for client, address in [(doctor, trial.url("status/to/paused/")), (other, ticket.action)]:
        assert "Nothing more was done" in text(client.post(address, ticket.data | {"reason": "x"}, follow=True))
    assert "Your new token" in text(doctor.post(ticket.action, ticket.data | {"purpose": "Something else"}))
    assert "Nothing more was done" in text(doctor.post(ticket.action, ticket.data, follow=True))
    assert [token.purpose for token in trial.project.api_tokens.all()] == ["Reports"]
    assert not is_paused()


def test_a_ticket_left_on_the_screen_lapses(provider, trial, doctor):
    ticket = ticket_for(provider, doctor, pause_page(trial, doctor), reason="Safety review")

    with later(minutes=3):
        assert "has lapsed" in text(doctor.post(ticket.action, ticket.data))
    assert not is_paused()


def test_account_changes_take_the_same_trip(provider, doctor):
    provider.submit(doctor, doctor.get("/account/"), SUBJECT, last_name="Renamed")
    assert User.objects.get(username="investigator").last_name == "Renamed"

    assert where(provider.submit(doctor, doctor.get("/account/second-factor/"), SUBJECT)).endswith("/app/")


def test_a_file_and_several_choices_come_back_from_the_trip(provider, user):
    sent = RequestFactory().post("/form/", {"also": ["a", "b"], "table": upload("chances.csv", b"A,P\n\xff")})
    sent.session, sent.user = {}, user
    sent.FILES["table"].read()
    with mock.patch.object(trips, "begin") as begin:
        confirmation.ask(sent, user)
    ticket = Page(confirmation.send_back(RequestFactory().get("/"), begin.call_args[0][1], confirmation.Outcome("x")))
    back = RequestFactory().post("/form/", ticket.main_form.data)

    assert confirmation.redeem(back, user)
    assert back.POST.getlist("also") == ["a", "b"]
    assert (back.FILES["table"].name, back.FILES["table"].read()) == ("chances.csv", b"A,P\n\xff")


def break_code(client, trial, record, password=PASSWORD):
    """From the first page, by the links that it offers."""
    page = client.get("/")
    for way in (trial.url(""), trial.url("", record), trial.url("break-code/", record)):
        assert way in Page(page).links
        page = client.get(way, follow=True)
    submit(client, page, reason="Bleeding", password=password)
    return record.code_breaks.exists()


@pytest.mark.parametrize("outage", ["stop", "hang"])
@pytest.mark.parametrize("was_signed_in", [True, False])
def test_a_code_is_broken_while_the_provider_is_down(provider, trial, doctor, record, outage, was_signed_in):
    getattr(provider, outage)()
    client = doctor if was_signed_in else Client()
    if not was_signed_in:
        with mock.patch.object(trips, "TIMEOUT_SECONDS", 0.1):
            page = client.get("/sign-on/", follow=True)
        assert f"no answer from {NAME}" in text(page)
        submit(client, page, username="investigator", password=PASSWORD)
        assert trail("signed_in")[-1].details["how"] == "emergency password"

    assert not break_code(client, trial, record, "wrong")
    assert break_code(client, trial, record)


def test_a_code_break_can_be_signed_at_the_provider_too(provider, trial, doctor, record):
    page = doctor.get(trial.url("break-code/", record))
    provider.stop()
    assert "use your emergency password" in text(submit(doctor, page, reason="Bleeding"))
    assert not record.code_breaks.exists()

    provider.reset()
    provider.submit(doctor, page, SUBJECT, reason="Bleeding")
    assert record.code_breaks.exists()


def test_a_provider_that_hangs_cannot_take_all_of_the_servers_threads(provider):
    def set_out():
        request = RequestFactory().get("/")
        request.session = {}
        trips.begin(request, {})

    provider.hang()
    waiting = [threading.Thread(target=set_out) for _ in range(trips.MOST_CALLS_AT_ONCE)]
    with mock.patch.object(trips, "TIMEOUT_SECONDS", 60):
        for thread in waiting:
            thread.start()
            assert provider.hanging.acquire(timeout=60)
        with pytest.raises(Refusal, match="no answer"):
            set_out()
    assert not provider.hanging.acquire(blocking=False)
    provider.awake.set()
    for thread in waiting:
        thread.join()


def test_the_emergency_password_opens_nothing_else(provider, trial, record):
    User.objects.filter(username="investigator").update(is_superuser=True)
    support.member(support.make_project("other"), "monitor", username="investigator")
    provider.linked("investigator")
    client = Client()
    try_password("investigator", client=client)

    pages = ["status/to/paused/", "tokens/", "records/add/", f"records/{record.pk}/withdraw/", "reports/"]
    others = ["/admin/", "/account/", "/password/", "/account/emergency-password/", "/account/second-factor/"]
    others += ["/projects/other/records/"]
    for address in [*map(trial.url, pages), *others]:
        for answer in (client.get(address), client.post(address, {"reason": "x", "password": PASSWORD})):
            assert answer["Location"] == "/", address
    assert "That page is not open in an emergency" in text(client.get("/"))

    provider.sign_in(client, SUBJECT)
    assert client.get("/admin/").status_code == 200


def test_what_is_concealed_from_those_who_randomize_stays_so_in_an_emergency(trial, doctor, record):
    client = Client()
    try_password("investigator", client=client)
    access = client.get(trial.url("", record)).wsgi_request.access

    assert not access.may(Permission.RANDOMIZE)
    assert access.randomizes


@pytest.mark.parametrize("issuer", [None, "https://elsewhere.example"])
def test_after_the_issuer_is_removed_or_changed_the_password_still_only_breaks_a_code(
    trial, doctor, record, settings, issuer
):
    settings.OIDC, client = issuer and replace(settings.OIDC, issuer=issuer), Client()
    try_password("investigator", client=client)

    for browser in (client, doctor):
        assert "no longer uses" in text(browser.get(trial.url("reports/"), follow=True))
    assert break_code(client, trial, record)


def test_somebody_who_becomes_an_investigator_after_linking_must_choose_an_emergency_password(provider, project):
    nurse, client = support.member(project, "site_staff"), Client()
    token = tokens.issue(project, nurse, nurse.username)
    client.force_login(nurse)
    provider.submit(client, client.get("/account/link/"), "id-nurse", password=PASSWORD)
    assert tokens.access_of(token).actor == nurse.username
    project.members.filter(user=nurse).update(role="investigator")

    assert client.get("/account/")["Location"] == "/account/emergency-password/"
    try_password(nurse.username, client=(other := Client()))
    assert not is_signed_in(other)


@pytest.mark.parametrize("was_signed_in", [True, False])
def test_a_required_second_factor_can_be_set_up_in_an_emergency(provider, trial, doctor, record, was_signed_in):
    Project.objects.update(require_second_factor=True)
    provider.stop()
    client = doctor if was_signed_in else Client()
    if not was_signed_in:
        try_password("investigator", client=client)
    assert where(client.get(trial.url(""), follow=True)) == "/account/second-factor/"

    enroll(client, User.objects.get(username="investigator"))
    assert break_code(client, trial, record)
    client.post("/account/second-factor/", {"step": "remove", "password": PASSWORD})
    assert second_factor.app_of(User.objects.get(username="investigator"))


def test_an_investigator_must_choose_an_emergency_password_but_may_break_a_code_first(provider, trial, record):
    User.objects.filter(username="investigator").update(password="!")
    client = provider.linked("investigator")
    assert where(provider.sign_in(client, SUBJECT)) == "/account/emergency-password/"
    assert client.get(trial.url("break-code/", record)).status_code == 200
    page = client.get(trial.url("reports/"), follow=True)
    assert "Refresh" in choose_password(client, page)

    choose_password(client, provider.submit(client, page, SUBJECT))
    assert not any(NEW_PASSWORD.encode() in bytes(held.data) for held in HeldUpload.objects.all())
    assert client.get(trial.url("reports/")).status_code == 200
    provider.stop()
    try_password("investigator", NEW_PASSWORD, client := Client())
    assert break_code(client, trial, record, NEW_PASSWORD)


def test_one_who_never_chose_it_or_forgot_it_gets_a_link_by_email(provider, trial, doctor, record, settings, sent):
    settings.BASE_URL = "http://testserver"
    User.objects.filter(username="investigator").update(password="!")
    provider.stop()
    client = Client()
    letter = sent(lambda: ask_for_link("investigator"))["investigator"]
    choose_password(client, client.get(link_in(mock.Mock(body=letter)), follow=True))
    try_password("investigator", NEW_PASSWORD, client)

    assert break_code(client, trial, record, NEW_PASSWORD)
    assert client.get(trial.url("reports/"))["Location"] == "/"


def test_a_password_that_somebody_else_set_is_no_emergency_password(provider, project):
    doctor = support.member(project, "investigator")
    provider.linked("investigator")
    root, client = Client(), Client()
    root.force_login(User.objects.create_superuser("root"))
    page = root.get(f"/admin/auth/user/{doctor.pk}/password/")
    submit(root, page, password1=NEW_PASSWORD, password2=NEW_PASSWORD)

    assert f"signs in through {NAME}" in text(try_password("investigator", NEW_PASSWORD, client))
    assert not is_signed_in(client)
    assert where(provider.sign_in(client, SUBJECT)) == "/account/emergency-password/"
