"""A reload sends a form again. Where the answer was a result and not a redirect, nothing may happen twice."""

import pytest
from django.urls import reverse
from django_otp.plugins.otp_static.models import StaticToken

from randomization.models import Allocation
from tests import support
from tests.accounts.support import enroll
from tests.conduct.support import Trial
from tests.html import submit, text, upload
from tests.support import PASSWORD

pytestmark = pytest.mark.django_db


def test_no_second_token_is_made(sign_in):
    project = support.make_project()
    client, url = sign_in(project, "site_staff"), reverse("tokens", args=["trial"])
    form = client.get(url)

    first, reloaded = (submit(client, form, purpose="Script", password=PASSWORD) for _ in range(2))

    assert "Your new token" in text(first)
    assert "No second token was made" in text(reloaded)
    assert project.api_tokens.count() == 1
    assert "Your new token" in text(submit(client, client.get(url), purpose="Script", password=PASSWORD))


def test_a_form_that_did_nothing_can_be_sent_again(sign_in):
    client = sign_in(support.make_project(), "site_staff")
    form = client.get(reverse("tokens", args=["trial"]))

    submit(client, form, purpose="Script", password="wrong")

    assert "Your new token" in text(submit(client, form, purpose="Script", password=PASSWORD))


def test_the_recovery_codes_that_were_shown_still_hold(client):
    user = support.member(support.make_project(), "site_staff")
    client.force_login(user)
    enroll(client, user)
    form = client.get(reverse("second_factor"))

    first, reloaded = (submit(client, form, step="codes", password=PASSWORD) for _ in range(2))

    held = [f"{each.token[:4]}-{each.token[4:]}" for each in StaticToken.objects.all()]
    assert len(held) == 10
    assert all(code in text(first) and code not in text(reloaded) for code in held)
    assert "still hold" in text(reloaded)


def test_an_import_does_not_undo_a_later_correction(sign_in):
    project = support.make_project()
    client = sign_in(project, "data_manager")
    form, rows = client.get(reverse("import_records", args=["trial"])), support.as_csv([{"record_id": "1", "age": 40}])
    support.put(project, "1")
    submit(client, form, file=upload("records.csv", rows))
    record = support.put(project, "1", age=41)

    assert "not imported again" in text(submit(client, form, file=upload("records.csv", rows)))
    assert support.held(record)["age"] == "41"


def test_a_batch_is_not_run_again(sign_in):
    project = support.make_project()
    support.put(project, "1")
    client = sign_in(project, "data_manager")
    form = client.get(reverse("batch", args=["trial"]))
    assert "0 randomized, 1 refused" in text(submit(client, form))
    support.put(project, "1", sex="F")

    assert "not run again" in text(submit(client, form))
    assert not Allocation.objects.exists()


def test_reloading_a_refusal_randomizes_nobody():
    trial = Trial.of()
    nurse = trial.client(trial.at_site("site_staff", "north"))
    form = nurse.get(reverse("randomize", args=["trial", trial.put("1").pk]))
    trial.set_status("paused")
    assert "The trial is paused" in text(submit(nurse, form))
    trial.set_status("live")

    assert "Confirm and randomize" in text(submit(nurse, form))
    assert not Allocation.objects.exists()
