"""A stepped wedge in use."""

import csv
import io
from datetime import date, timedelta
from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.utils import timezone

from randomization.clusters import blocks, step_dates
from randomization.clusters.server import WedgeServer, drawn_sites
from randomization.kits import supply
from randomization.kits.replacing import replace_kit
from randomization.models import Allocation, Randomization, StepDates
from tests import support
from tests.blinding import wedges, worlds
from tests.blinding.crawler import undone
from tests.clusters.web import sheet
from tests.clusters.wedges import DATES, Wedge, at
from tests.conduct.support import current_kit, inspect
from tests.html import submit, text, upload
from tests.inspector.test_inspector import cell, each_is_caught, verdict
from trials.actions.conduct.verify import Verdict
from trials.actions.set_up.configuration import configuring
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def exported(wedge, user, name="allocations"):
    table = wedge.page(user, f"downloads/{name}.csv").getvalue().decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(table)))


def wedge_cells(rows):
    return [(row["step"], row["period"], row["exposure"]) for row in rows]


@pytest.mark.parametrize("name", ["main", "rollout"])
def test_a_participant_gets_what_their_site_is_doing_that_day_and_both_verifiers_agree(name, tmp_path, subtests):
    wedge, expected = Wedge(name), []
    for period, month in enumerate((2, 3, 6, 8, 12)):
        with at(month, 1):
            assert {site: wedge.arm_now(site) for site in wedge.steps} == {
                site: "A" if step <= period else "P" for site, step in wedge.steps.items()
            }
        expected += [(str(step), str(period), str(int(step <= period))) for step in wedge.steps.values()]

    with at(12, 2):
        assert sorted(wedge.steps.values()) == [1, 1, 2, 2, 3, 3, 4, 4]
        assert wedge_cells(exported(wedge, "statistician")) == wedge_cells(exported(wedge, "data_manager")) == expected
        assert support.verification(wedge.project) is None
        folder = wedge.archive(tmp_path)
    table = "allocations.csv" if name == "main" else f"{name}-allocations.csv"
    assert "40 worked out again" in inspect(folder)
    each_is_caught(
        folder, subtests, [(table, cell(key, "7"), f"another {key}") for key in ("step", "period", "exposure")]
    )


def test_a_site_crosses_over_at_its_own_midnight_whatever_its_time_zone_is_changed_to_later():
    wedge = Wedge(zone="Asia/Tokyo")
    site = wedge.site_of_step(1)
    with at(2, 29, 14, 59, 59, 999_999):
        assert wedge.arm_now(site) == "P"
    with at(2, 29, 15):
        assert wedge.arm_now(site) == "A"
        with configuring(wedge.project, "tester"):
            wedge.project.sites.update(time_zone="UTC")
        wedge.set_dates([*DATES[:3], date(2040, 10, 1)], reason="The last step is late")
        assert wedge.arm_now(site) == "A"
        assert [row["period"] for row in exported(wedge, "statistician")] == ["0", "1", "1"]
    assert support.verification(wedge.project) is None


def test_a_click_across_midnight_has_the_arm_of_its_recorded_time():
    wedge, made = Wedge(), WedgeServer.__init__

    def made_before_midnight(server, *arguments):
        with at(2, 29, 23, 59, 59):
            made(server, *arguments)

    with at(3, 1), mock.patch.object(WedgeServer, "__init__", made_before_midnight):
        assert wedge.arm_now(wedge.site_of_step(1)) == "A"


def test_nobody_is_randomized_until_the_statistician_has_set_the_dates_on_the_page():
    wedge = Wedge(dates=None)
    with at(1, 2):
        client = wedge.client("statistician")
        assert wedge.arm_now("P0") == "cluster_not_drawn"
        assert "until the wedge&#x27;s steps have dates" in text(wedge.page("statistician", "clusters/"))
        days = {f"step_{step}": day for step, day in enumerate(DATES, 1)}
        submit(client, client.get("/projects/trial/clusters/dates/"), **days, notice_days=7)

        assert wedge.arm_now("P0") == "P"
        assert "Step 2, from 2040-05-01" in text(wedge.page("statistician", "clusters/blocks/1/report/"))
        assert wedge.page("data_manager", "clusters/dates/").status_code == 403
        with pytest.raises(PermissionDenied):
            step_dates.set_dates(wedge.access("investigator"), DATES, notice_days=365, reason="Curious")


def test_a_site_learns_its_date_only_the_stated_number_of_days_ahead():
    wedge = Wedge()
    site = wedge.site_of_step(2)
    with at(1, 2):
        staff = wedge.at_site("site_staff", site)

    def told():
        return text(wedge.page(staff, "records/")) + text(wedge.page(staff, "crossover/"))

    with at(4, 16, 23, 59, 59):
        assert "still concealed" in told()
        assert not any(
            words in told() for words in ("May", "crosses over to the intervention on", wedge.site_of_step(1))
        )
    with at(4, 17):
        assert f"{site} crosses over to the intervention on 1 May 2040" in told()
        assert "Tuesday 1 May 2040" in told()
    with at(5, 1):
        assert "On Aspirin (A) since 1 May 2040" in told()
        assert "crosses over to the intervention on" not in told()


def test_no_page_or_file_tells_anybody_else_of_a_step_before_its_site_is_told():
    wedge = Wedge()
    with at(2, 20):
        for site in wedge.steps:
            wedge.arm_now(site)
        wedge.set_dates([*DATES[:3], date(2040, 10, 1)], reason="Orchard Lane asked for October")
        assert [row["step"] for row in exported(wedge, "data_manager")] == [
            "1" if step == 1 else "" for step in wedge.steps.values()
        ]
        for role in ("data_manager", "monitor", "investigator", "pharmacist"):
            assert text(wedge.page(role, "crossover/")).count("still concealed") == 6
            for path in (
                "clusters/",
                "clusters/blocks/1/report/",
                "downloads/clusters.csv",
                "downloads/diagnostics.csv",
            ):
                assert wedge.page(role, path).status_code == 403
        trail = wedge.page("monitor", "downloads/audit.csv").getvalue().decode()
        assert "steps_dated" in trail
        assert not any(words in trail for words in ("Orchard", "2040-05-01", "2040-10-01"))
        assert "Orchard Lane" in text(wedge.page("statistician", "clusters/dates/"))
    assert not any(
        "step" in each or '"code"' in each for each in Allocation.objects.values_list("diagnostics", flat=True)
    )


def test_in_a_blinded_wedge_only_those_who_may_see_arms_learn_a_date_and_the_look_is_audited():
    wedge = Wedge(blinded=True)
    with at(2, 20):
        wedge.arm_now(wedge.site_of_step(1))
        assert wedge.page("site_staff", "crossover/").status_code == 404
        assert "ross" not in text(wedge.page("site_staff", "records/")).replace("crossorigin", "")
        assert wedge_cells(exported(wedge, "data_manager")) == [("", "0", "")]
        assert "1 March" not in text(wedge.page("pharmacist", "allocations/"))
        assert not support.entries(wedge.project, "crossovers_seen")
        assert "1 March 2040" in text(wedge.page("pharmacist", "crossover/"))
        assert len(support.entries(wedge.project, "crossovers_seen")) == 1


@pytest.mark.parametrize(("blinded", "before"), [(True, "no_kit"), (False, "P")])
def test_a_lack_of_kits_tells_blinded_staff_nothing_of_their_crossover(blinded, before):
    wedge = Wedge(blinded=blinded, kits=True)
    site = wedge.site_of_step(1)
    with at(2, 1):
        wedge.stock(site, P=3)
        assert wedge.arm_now(site) == before
    with at(3, 1):
        assert wedge.arm_now(site) == "no_kit"
        if blinded:
            supply.generate_kits(wedge.access("pharmacist"), {"A": 2}, lot="LOT7")
            with pytest.raises(Refusal, match="All are of one arm"):
                supply.send_kits(wedge.access("pharmacist"), wedge.project.sites.get(code=site), counts={"A": 2})
        else:
            record = Allocation.objects.get().record
            replace_kit(wedge.access("site_staff"), record, current=current_kit(record), reason="Dropped")
            assert Randomization(wedge.project).kits.get(number=current_kit(record)).arm == "P"


def test_a_manual_allocation_has_the_arm_of_the_day_on_which_it_was_made(tmp_path):
    wedge = Wedge()
    with at(3, 2):
        record, made = wedge.put(1, wedge.site_of_step(1)), timezone.now() - timedelta(days=2)
        with pytest.raises(Refusal, match=r": P\."):
            wedge.ask_for_manual(record, arm="A", at=made)
        with pytest.raises(Refusal, match="in the future"):
            wedge.ask_for_manual(record, arm="A", at=made + timedelta(days=99))
        wedge.approve(wedge.ask_for_manual(record, arm="P", at=made))

        assert wedge_cells(exported(wedge, "statistician")) == [("1", "0", "0")]
        assert verdict(wedge.archive(tmp_path)).endswith("Verified.")


@pytest.mark.parametrize(
    ("dates", "more", "message"),
    [
        (DATES[:3], {}, "a date for each of the 4 steps"),
        ([*DATES[:3], DATES[2]], {}, "Step 4 must begin after step 3"),
        ([*DATES[:3], date(9999, 12, 31)], {}, "Check the year of step 4"),
        (DATES, {"notice_days": 366}, "from 0 to 365 days"),
        (DATES, {"reason": " "}, "Give a reason"),
        ([date(2040, 4, 20), *DATES[1:]], {}, "Step 1 began on 2040-03-01, so its date cannot change"),
        ([DATES[0], date(2040, 4, 1), *DATES[2:]], {"tell_at_once": True}, "Step 2 cannot be moved to a day that has"),
        (DATES, {"notice_days": 140}, "4 of the sites would learn their date at once"),
    ],
)
def test_dates_that_are_wrong_would_change_the_past_or_would_tell_sites_unasked_are_refused(dates, more, message):
    wedge = Wedge()
    with at(4, 1, 12):
        wedge.arm_now("P0")
        with pytest.raises(Refusal, match=message):
            wedge.set_dates(dates, **{"reason": "A delay"} | more)
    assert StepDates.objects.count() == 1


def test_a_step_can_be_postponed_and_a_site_that_was_told_sees_its_new_date():
    wedge = Wedge()
    site = wedge.site_of_step(1)
    with at(2, 20):
        wedge.arm_now(site)
        wedge.set_dates([date(2040, 4, 15), *DATES[1:]], reason="The training is late")
        assert "15 April 2040" in text(wedge.page("site_staff", "crossover/"))
    with at(3, 1):
        assert wedge.arm_now(site) == "P"
    with at(4, 15):
        assert wedge.arm_now(site) == "A"
    assert support.verification(wedge.project) is None


def test_a_wedge_takes_no_later_block_and_its_steps_cannot_change():
    wedge = Wedge()
    with at(1, 2):
        with pytest.raises(Refusal, match="takes no later block"):
            blocks.upload(wedge.access("statistician"), "more.csv", sheet(8, 8))
        assert "Spreadsheet of clusters" not in text(wedge.page("statistician", "clusters/"))
        with pytest.raises(Refusal, match="steps cannot change"):
            wedge.amend(method="cluster", wedge_steps=3, modes=[support.mode(variables=[])])


def test_a_site_that_the_wedge_leaves_out_must_be_acknowledged(sign_in):
    project = support.make_project(method="cluster", wedge_steps=4, modes=[support.mode(variables=[])])
    client = sign_in(project, "statistician")
    plan = submit(client, submit(client, client.get("/projects/trial/clusters/"), file=upload("p.csv", sheet(0, 8))))

    assert "could never randomize anybody: north, south" in text(plan)


@pytest.mark.parametrize("change", ["altered", "added"])
def test_verify_finds_dates_that_are_not_those_sealed(change):
    wedge = Wedge()
    stored = StepDates.objects.get()
    if change == "altered":
        support.drop_guards()
        with connection.cursor() as cursor:
            cursor.execute("UPDATE randomization_stepdates SET text = %s", [stored.text.replace("-05-", "-04-")])
    else:
        StepDates.objects.create(run=stored.run, number=2, text=stored.text)

    assert "steps' dates" in support.verification(wedge.project)


def test_both_verifiers_find_an_arm_that_the_site_was_not_on_that_day(tmp_path):
    wedge = Wedge()
    with at(3, 1):
        with mock.patch.object(WedgeServer, "_period", return_value=2):
            assert wedge.arm_now(wedge.site_of_step(2)) == "A"

        assert "is not what its design" in support.verification(wedge.project)
        with mock.patch("trials.actions.conduct.archive.verify", return_value=Verdict([])):
            assert "is not what the design" in verdict(wedge.archive(tmp_path))


def test_the_blinding_tests_wedges_have_other_steps_in_each_world():
    worlds.make_users()
    steps = set()
    for draw in worlds.HUNCHES:
        with undone():
            project = wedges.open_and_blind(draw, lambda project: None)
            steps.add(tuple(each.step for each in drawn_sites(Randomization(project)).values()))

    assert len(steps) == 3
