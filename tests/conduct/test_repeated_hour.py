"""When the clocks go back, a typed time can be either of two."""

from datetime import UTC, datetime
from unittest import mock

import pytest
from django.utils import timezone

from randomization.kits.pages.sheets import OpenedForm
from randomization.models import Allocation
from tests import support
from tests.conduct.support import Trial
from tests.html import submit, text

pytestmark = pytest.mark.django_db
SPELLINGS = "Write 2024-11-03 01:30:00-05:00 for the first time, or 2024-11-03 01:30:00-06:00 for the second"


@pytest.fixture
def trial():
    with mock.patch("django.utils.timezone.now", return_value=datetime(2024, 1, 1, tzinfo=UTC)):
        document = {"time_zone": "America/Chicago", "sites": [{"code": "north"}], "randomization": support.DESIGN}
        return Trial(support.load_project(document)[0])


def enter(client, form, at, password=support.PASSWORD):
    return submit(client, form, at=at, arm="A", reason="Power cut", password=password)


@pytest.mark.parametrize(("offset", "hour"), [("-05:00", 6), ("-06:00", 7)])
def test_a_manual_allocation_can_be_in_either_pass(trial, offset, hour):
    client, typed = trial.client("statistician"), f"2024-11-03 01:30:00{offset}"

    asked = enter(client, client.get(trial.url("manual/", trial.put(1))), "2024-11-03T01:30")
    mistyped = enter(client, asked, typed, password="wrong")
    enter(client, mistyped, typed)
    trial.approve(trial.project.proposals.latest("number"))

    assert SPELLINGS in text(asked)
    # A browser's date picker could not hold an offset.
    assert b"datetime-local" not in asked.content + mistyped.content
    assert Allocation.objects.get().randomized_at == datetime(2024, 11, 3, hour, 30, tzinfo=UTC)


def test_a_time_that_the_clocks_skipped_is_refused_with_its_cause(trial):
    client = trial.client("statistician")

    refused = enter(client, client.get(trial.url("manual/", trial.put(1))), "2024-03-10T02:30")

    assert "never happened in America/Chicago, as the clocks went forward" in text(refused)


def test_an_opened_sheet_offers_the_same(rf):
    request = rf.post("/", {"at": "2024-11-03T01:30"})

    with timezone.override("America/Chicago"):
        assert SPELLINGS in OpenedForm(request).errors["at"][0]
