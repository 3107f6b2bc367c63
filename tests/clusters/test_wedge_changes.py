"""A wedge's sites stay on the right arm through a change of time zone, an import and a restore."""

from datetime import UTC, date, datetime

import pytest

from randomization.models import Allocation, StepDates
from tests import support
from tests.clusters.wedges import DATES, Wedge, at
from tests.html import text
from tests.inspector.test_inspector import verdict
from trials.actions.conduct import restores
from trials.actions.set_up.configuration import configuring
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
POSTPONED = [DATES[0], date(2040, 6, 1), *DATES[2:]]


def move_sites(wedge, zone):
    with configuring(wedge.project, "tester"):
        wedge.project.sites.update(time_zone=zone)


def test_a_step_still_to_come_begins_at_midnight_in_a_corrected_time_zone(tmp_path):
    wedge = Wedge()
    site = wedge.site_of_step(1)
    with at(2, 1):
        move_sites(wedge, "Europe/London")
        move_sites(wedge, "America/New_York")
    with at(3, 1, 4, 59, 59):
        assert wedge.arm_now(site) == "P"
    with at(3, 1, 5):
        assert wedge.arm_now(site) == "A"
        assert verdict(wedge.archive(tmp_path)).endswith("Verified.")


def test_a_step_whose_midnight_has_passed_in_the_new_zone_begins_at_once_and_changes_nobodys_period():
    wedge = Wedge()
    site = wedge.site_of_step(1)
    with at(2, 29, 20):
        assert wedge.arm_now(site) == "P"
        move_sites(wedge, "Asia/Tokyo")
    with at(2, 29, 20, 0, 1):
        assert wedge.arm_now(site) == "A"
        wedge.set_dates(POSTPONED, reason="Late")
    assert support.verification(wedge.project) is None


def test_another_change_to_a_site_leaves_the_dates_alone():
    wedge = Wedge()
    with at(2, 1), configuring(wedge.project, "tester"):
        wedge.project.sites.filter(code="P0").update(name="Orchard Lane")
    assert StepDates.objects.count() == 1


def import_one(wedge, site, arm, when):
    row = {"record_id": "early", support.SITE: site, "arm": arm, "when": f"2040-{when} 12:00:00"}
    support.import_rows(wedge.project, [row], with_allocations=True)


@pytest.mark.parametrize(("when", "right", "wrong"), [("02-29", "P", "A"), ("03-01", "A", "P")])
def test_an_imported_allocation_must_have_the_arm_of_its_day(when, right, wrong):
    wedge = Wedge()
    with at(3, 5):
        with pytest.raises(Refusal, match="not the arm that this participant's site was on at that time"):
            import_one(wedge, wedge.site_of_step(1), wrong, when)
        import_one(wedge, wedge.site_of_step(1), right, when)
    assert Allocation.objects.get().arm == right


def test_before_there_are_dates_only_controls_are_imported_and_the_dates_must_then_fit_them():
    wedge = Wedge(dates=None)
    with at(3, 5):
        with pytest.raises(Refusal, match="Set the steps' dates first"):
            import_one(wedge, wedge.site_of_step(1), "A", "03-02")
        import_one(wedge, wedge.site_of_step(1), "P", "03-02")
        with pytest.raises(Refusal, match="participant early would not have the arm"):
            wedge.set_dates(DATES, tell_at_once=True)
        wedge.set_dates([date(2040, 4, 1), *DATES[1:]])


@pytest.fixture
def restored():
    """On 10 May, from a backup of 1 April. In between, step 2 had been put off from 1 May to 1 June."""
    wedge = Wedge()
    with at(3, 20):
        wedge.arm_now(wedge.site_of_step(2))
    with at(5, 10):
        restores.verify_and_pause("operator", datetime(2040, 4, 1, tzinfo=UTC))
        wedge.project.refresh_from_db()
        yield wedge


def test_a_postponement_that_a_restore_lost_can_be_made_again(restored, tmp_path):
    site = restored.site_of_step(2)
    with pytest.raises(Refusal, match="Step 1 began on 2040-03-01"):
        restored.set_dates([date(2040, 3, 2), *POSTPONED[1:]], reason="It was before the backup")
    restored.set_dates(POSTPONED, reason="Lost in the restore")
    restored.approve(restored.ask_for_manual(restored.put("lost", site), arm="P"))
    with pytest.raises(Refusal, match="participant lost would not have the arm"):
        restored.set_dates(DATES, reason="Back again", tell_at_once=True)
    restored.set_status("live")

    assert restored.arm_now(site) == "P"
    assert text(restored.page("monitor", "crossover/")).count("still concealed") == 6
    assert verdict(restored.archive(tmp_path)).endswith("Verified.")


def test_restored_dates_tell_no_site_its_step_until_the_trial_resumes(restored):
    page = text(restored.page("site_staff", "crossover/"))
    table = restored.page("data_manager", "downloads/allocations.csv").getvalue().decode("utf-8-sig")
    header, row = (line.split(",") for line in table.splitlines())

    assert ("They appear again when it resumes" in page, "1 May 2040" in page) == (True, False)
    assert row[header.index("step")] == ""
