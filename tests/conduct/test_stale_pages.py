"""A mishap's page that events have overtaken says so, and offers a way back instead of its button."""

import pytest
from django.urls import reverse

from tests.conduct.support import Trial, current_kit
from tests.html import Page, submit, text
from tests.support import PASSWORD

pytestmark = pytest.mark.django_db
SIGNED = {"reason": "As agreed", "password": PASSWORD}


def url_of(route, record):
    return reverse(route, args=["trial", record.pk])


def assert_closed(response, why, back):
    assert why in text(response)
    assert "<form" not in text(response).partition("<main")[2]
    assert back in Page(response).links


def trial_with_kits():
    trial = Trial.of(kits=True)
    trial.stock(A=5, P=5)
    return trial


@pytest.mark.parametrize("why", ["is already randomized", "already waiting as request", "The trial is locked"])
def test_a_manual_allocation(why):
    trial = Trial.of()
    record, client = trial.put("1"), trial.client("statistician")
    opened = client.get(url_of("manual_allocation", record))

    if "randomized" in why:
        trial.randomize("1")
    elif "waiting" in why:
        trial.ask_for_manual(record, arm="A")
    else:
        trial.set_status("locked")

    for response in (submit(client, opened, **SIGNED), client.get(url_of("manual_allocation", record))):
        assert_closed(response, why, record.url(trial.project))


def test_a_flag_that_is_already_set():
    trial = Trial.of()
    (record,), client = trial.enroll(1), trial.client("investigator")
    opened = client.get(url_of("flag_in_error", record))
    submit(client, opened, **SIGNED)

    stale = submit(client, opened, **SIGNED)

    assert_closed(stale, "is already flagged", record.url(trial.project))
    assert "Remove the error flag" not in text(stale)
    submit(client, client.get(url_of("flag_in_error", record)), **SIGNED)
    assert not trial.project.run.records.filter(error_flags__isnull=False).exists()


def test_a_kit_that_is_already_replaced():
    trial = trial_with_kits()
    (record,), client = trial.enroll(1), trial.client(trial.at_site("site_staff", "north"))
    opened = client.get(url_of("replace_kit", record))
    submit(client, opened, **SIGNED)

    assert_closed(submit(client, opened, **SIGNED), f"kit is now {current_kit(record)}", record.url(trial.project))
    assert record.kits.count() == 2


def test_a_locked_trial():
    trial = trial_with_kits()
    (record,), nurse = trial.enroll(1), trial.at_site("site_staff", "north")
    trial.set_status("locked")

    for who, route in ((nurse, "replace_kit"), ("investigator", "flag_in_error")):
        assert_closed(trial.client(who).get(url_of(route, record)), "The trial is locked", record.url(trial.project))


def test_a_code_break_in_an_open_label_trial():
    trial = Trial.of(blinded=False)
    (record,) = trial.enroll(1)

    response = trial.client("investigator").get(url_of("break_code", record))

    assert_closed(response, "The trial is open-label", record.url(trial.project))


def test_declining_a_request_that_is_decided():
    trial = Trial.of()
    request = trial.ask_for_manual(trial.put("1"), arm="A")
    trial.approve(request)

    response = trial.client("investigator").get(reverse("decline", args=["trial", request.number]))

    assert_closed(response, "has already approved", request.url)
