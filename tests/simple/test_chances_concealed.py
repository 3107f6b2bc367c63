"""Only statisticians learn the chances, or why they were set. `tests/blinding` crawls every page for them too."""

import re
from unittest import mock

import pytest
from django.contrib.auth.models import User

from tests import support
from tests.html import submit, text
from tests.simple.support import ask, live_trial, set_chances
from trials.actions.approval import proposals
from trials.audit.reading import FOR_STATISTICIANS
from trials.models import Letter

pytestmark = pytest.mark.django_db
TABLE, HUNCH = "A,P\n0.8642,0.1358\n", "Aspirin is ahead"


def tells(said):
    """Times and hashes are left out, since they can hold the same digits by chance."""
    said = re.sub(r"\d\d:\d\d:\d\d(\.\d+)?|\b[0-9a-f]{12,}\b", "", said)
    return [each for each in ("8642", "86.4", "1358", "13.5", HUNCH) if each in said]


@pytest.mark.parametrize("blinded", [True, False])
@pytest.mark.parametrize("role", ["investigator", "data_manager", "designer"])
def test_any_other_approver_sees_only_that_they_change(role, blinded):
    trial = live_trial(blinded=blinded)
    request, approver = ask(trial.project, TABLE, reason=HUNCH), trial.client(role)

    page = approver.get(request.url)
    done = submit(approver, page, password=support.PASSWORD)

    assert tells(text(page) + text(done)) == []
    assert (FOR_STATISTICIANS in text(page), "You have approved it" in text(done)) == (True, True)


@pytest.mark.parametrize("blinded", [True, False])
def test_the_trail_and_the_mail_tell_nothing(blinded):
    trial = live_trial(blinded=blinded)
    support.member(trial.project, "pharmacist", username="monitor")
    with mock.patch("trials.mail._has_mail_server", return_value=True):
        proposals.decline(trial.access("statistician"), ask(trial.project, TABLE, reason=HUNCH), HUNCH)
        set_chances(trial.project, TABLE, reason=HUNCH)
    trial.enroll(2)

    def trail_for(name):
        client = trial.client(name)
        return text(client.get(trial.url("audit/"))), b"".join(client.get(trial.url("downloads/audit.csv"))).decode()

    letters = [f"{each.subject} {each.body}" for each in Letter.objects.all()]
    assert any("new chances are in force" in each for each in letters)
    assert tells(" ".join([*letters, *trail_for("monitor"), support.command("export_audit", "trial")[0]])) == []
    assert tells(" ".join(each.data for each in support.entries(trial.project, "proposed"))) == []
    assert [tells(each) for each in trail_for("statistician")] == [[HUNCH], []]


@pytest.mark.parametrize("path", ["chances/", "chances/1/", "chances/new/", "chances/chances.csv"])
def test_only_a_statistician_opens_the_pages(path):
    trial = live_trial(blinded=False)
    set_chances(trial.project, TABLE)

    answers = {each.username: trial.client(each.username).get(trial.url(path)) for each in User.objects.all()}

    assert [name for name, answer in answers.items() if answer.getvalue() and answer.status_code == 200] == [
        "statistician"
    ]
