"""The data manager's file: a row for each participant, and columns for each randomization."""

import csv
import io

import pytest

from randomization.conduct.error_flags import flag_in_error
from tests import support
from tests.conduct.support import Trial
from tests.html import text
from tests.platform import availability
from tests.platform.availability import AZ, DX, UC
from tests.platform.support import COIN, allocate, arms, make_project
from tests.simple.support import set_chances, simple_project
from trials.actions.conduct import life_cycle

pytestmark = pytest.mark.django_db


@pytest.fixture
def trial():
    """Blinded aspirin for 1 to 4, and open heparin for 3 to 5. Participant 6 has neither."""
    trial = Trial(make_project(heparin=COIN | {"blinded": False}))
    records = [*trial.enroll(4), trial.put(5, "south"), trial.put(6)]
    allocate(trial.project, "heparin", *records[:1:-1][1:])
    flag_in_error(trial.access("investigator").about("heparin"), records[2], reason="On warfarin")
    return trial


def downloaded(trial, person, name="participants"):
    response = trial.client(person).get(trial.url(f"downloads/{name}.csv"))
    return list(csv.DictReader(io.StringIO(response.getvalue().decode("utf-8-sig"))))


def column(rows, header):
    return {row["record"]: row[header] for row in rows if row[header]}


def test_each_is_blinded_by_its_own_rule(trial):
    rows = downloaded(trial, "data_manager")
    assert [row["record"] for row in rows] == list("12345")
    assert column(rows, "main_number") == {name: name for name in "1234"}
    assert column(rows, "heparin_number") == {"5": "1", "4": "2", "3": "3"}
    assert column(rows, "heparin_allocation") == arms(trial.project, "heparin")
    assert (rows[2]["main_status"], rows[2]["heparin_status"]) == ("valid", "in_error")
    # Heparin is open, but what is typed about it could tell of the blinded aspirin.
    assert "withheld" in rows[2]["heparin_status_reason"]
    assert [row["heparin_H_vs_N"] for row in rows] == list("00111")
    assert [header for header in rows[0] if header.startswith(("main_alloc", "main_A", "main_diag"))] == []
    assert downloaded(trial, "statistician") == rows
    assert support.exported("export_participants", "trial") == rows


def test_the_blinded_arms_are_for_statisticians_and_for_all_once_the_codes_are_released(trial):
    rows = downloaded(trial, "statistician", "participants-unblinded")
    assert column(rows, "main_allocation") == arms(trial.project, "main")
    assert rows[2]["heparin_status_reason"] == "On warfarin"
    assert [row["main_A_vs_P"] for row in rows] == list("11110")
    assert support.exported("export_participants", "trial", "--unblinded") == rows
    assert trial.client("data_manager").get(trial.url("downloads/participants-unblinded.csv")).status_code == 403
    trial.set_status("locked")
    life_cycle.release_codes(trial.signer("statistician"), reason="The plan of analysis is signed")
    assert column(downloaded(trial, "data_manager"), "main_allocation") == arms(trial.project, "main")


def test_the_reason_for_an_open_ones_flag_is_withheld_on_the_participants_page_too(trial):
    record = trial.project.run.records.get(name="3")
    assert "On warfarin" not in text(trial.client("site_staff").get(record.url(trial.project)))


def test_somebody_at_one_site_gets_only_its_participants(trial):
    assert [row["record"] for row in downloaded(trial, trial.at_site("data_manager", "south"))] == ["5"]


def test_a_project_with_only_main_is_not_offered_it(trial):
    assert "participants.csv" in text(trial.client("data_manager").get(trial.url("downloads/")))
    plain = Trial(support.make_project("plain"))
    assert "participants.csv" not in text(plain.client("data_manager").get(plain.url("downloads/")))


def test_a_comparison_has_only_those_who_could_have_had_both_of_its_arms():
    project = availability.make_project(arms=(UC, DX, AZ), blinded=False)
    availability.enrol(project, 12, suits="1")
    availability.enrol(project, 12, suits="0")
    project = availability.make_project(arms=(UC, AZ), blinded=False)
    availability.enrol(project, 12, suits="1")
    rows = support.exported("export_participants", "trial")
    assert [header for header in rows[0] if "_vs_" in header] == ["main_AZ_vs_UC", "main_DX_vs_UC"]
    for at, row in enumerate(rows):
        arm, suits, before_closing = row["main_allocation"], not 12 <= at < 24, at < 24
        assert row["main_AZ_vs_UC"] == str(int(suits and arm in ("AZ", "UC")))
        assert row["main_DX_vs_UC"] == str(int(before_closing and arm in ("DX", "UC")))
    assert all("UC" in [row["main_allocation"] for row in rows[at : at + 12]] for at in (0, 12, 24))


def test_an_arm_with_no_chance_leaves_a_comparison_only_in_the_statisticians_file():
    project = simple_project("APC", control="P", blinded=False)
    set_chances(project, "A,P,C\n0,1,0\n")
    support.allocate(project, support.put(project, "1"))
    (ordinary,) = support.exported("export_participants", "trial")
    (unblinded,) = support.exported("export_participants", "trial", "--unblinded")
    assert (ordinary["main_A_vs_P"], unblinded["main_A_vs_P"]) == ("1", "0")
