"""The places that imported allocations used are not given again, whichever of the table and the import comes first."""

import csv
from dataclasses import replace

import pytest

from randomization.allocation.ledger import create_secret
from randomization.lists import imported_places
from randomization.lists.replay import ListReplay
from randomization.lists.stock import stock, switch
from randomization.lists.stored import catalog_of, lists_in_force, open_positions, places_of
from randomization.models import Allocation, Randomization
from tests import support
from tests.allocation.takeover.support import (
    ARMS,
    OTHER_ARMS,
    activate,
    earlier,
    list_project,
    next_places,
    table,
    take_over,
)
from tests.conduct.support import Trial, inspect
from tests.lists import support as schedules
from tests.planning import support as planning
from trials.database import writing
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
ASKED = "may already be used.*--skip-used.*--no-skip-used"
BY_SEX = table(sex="F") + table(OTHER_ARMS, prefix="M", sex="M")


@pytest.fixture
def project():
    return list_project()


def test_a_table_that_begins_with_the_imports_is_refused_until_told_and_then_carries_on(project):
    take_over(project, earlier(ARMS[:10]))

    with pytest.raises(Refusal, match=ASKED):
        activate(project, table())
    assert lists_in_force(Randomization(project)) is None
    activate(project, table(), skip_used=True)

    assert next_places(project, 3) == ["K11", "K12", "K13"]
    assert [(each.used, each.left) for each in stock(support.shell(project, True))] == [(13, 23)]
    assert support.verification(project) is None


def test_an_import_that_the_table_in_force_begins_with_is_refused_until_told(project):
    activate(project, table())

    with pytest.raises(Refusal, match=ASKED):
        take_over(project, earlier(ARMS[:10]))
    assert not project.run.records.exists()
    take_over(project, earlier(ARMS[:10]), skip_used=True)

    assert next_places(project, 2) == ["K11", "K12"]
    assert Allocation.objects.get(number=7).list_id == "K07"
    entry = support.entries(project, "list_activated")[-1]
    assert (entry.details["skip_used"], entry.details["skipped"]) == (True, 10)
    assert support.verification(project) is None


@pytest.mark.parametrize("table_first", [False, True])
def test_rows_that_only_look_used_are_served_and_an_extension_does_not_ask_again(project, table_first):
    if table_first:
        activate(project, table(ARMS[:20]))
        take_over(project, earlier(ARMS[:4]), skip_used=False)
    else:
        take_over(project, earlier(ARMS[:4]))
        activate(project, table(ARMS[:20]), skip_used=False)
    activate(project, table())

    assert next_places(project, 1) == ["K01"]
    assert support.verification(project) is None


def test_a_table_without_the_used_rows_is_asked_about_too_and_has_none_to_skip(project):
    take_over(project, earlier(ARMS[:14]))

    for answer in (None, True):
        with pytest.raises(Refusal, match="do not begin with exactly"):
            activate(project, table(ARMS[14:], 15), skip_used=answer)
    activate(project, table(ARMS[14:], 15), skip_used=False)

    assert next_places(project, 1) == ["K15"]


@pytest.mark.parametrize("table_first", [False, True])
def test_each_stratum_has_its_own_used_rows(table_first):
    project = list_project(strata=["sex"])
    rows = earlier(ARMS[:7], sex="F") + earlier(OTHER_ARMS[:3], 7, sex="M")
    if table_first:
        activate(project, BY_SEX)
        take_over(project, rows, skip_used=True)
    else:
        take_over(project, rows)
        activate(project, BY_SEX, skip_used=True)

    assert next_places(project, 1, sex="F") + next_places(project, 1, sex="M") == ["K08", "M04"]
    assert support.verification(project) is None


def test_the_skip_lasts_through_an_extension_and_a_replacement(project):
    take_over(project, earlier(ARMS[:10]))
    activate(project, table(ARMS[:20]), skip_used=True)

    activate(project, table())
    assert next_places(project, 1) == ["K11"]
    activate(project, table(ARMS[:14] + OTHER_ARMS[:20]), reason="The old rows were seen")

    assert next_places(project, 1) == ["K12"]
    assert support.verification(project) is None


def test_a_later_table_may_not_give_a_skipped_number(project):
    take_over(project, earlier(ARMS[:10]))
    activate(project, table(), skip_used=True)

    with pytest.raises(Refusal, match="would give the id K07 a second time"):
        activate(project, table(OTHER_ARMS, 7), reason="New table", skip_used=False)


def test_a_replacement_with_one_used_row_retyped_is_not_served_from_the_top(project):
    take_over(project, earlier(ARMS[:10]))
    activate(project, table(prefix=""), skip_used=True)

    with pytest.raises(Refusal, match="differs from the imported allocations at place 3"):
        activate(project, table("APA" + ARMS[3:], prefix=""), reason="Typed again")


@pytest.mark.parametrize("table_first", [False, True])
def test_a_stratum_corrected_before_the_move_is_refused_and_named(table_first):
    project = list_project(strata=["sex"])
    rows = earlier(ARMS[:6], sex="F") + earlier(OTHER_ARMS[:4], 6, sex="M")
    rows[0]["sex"] = "M"
    steps = [lambda **told: take_over(project, rows, **told), lambda **told: activate(project, BY_SEX, **told)]
    first, second = reversed(steps) if table_first else steps
    first()

    for told in ({}, {"skip_used": True}):
        with pytest.raises(Refusal, match=r"(?s)which rows are used cannot be told.*record e999"):
            second(**told)


def test_putting_the_stratum_back_lets_the_rows_be_skipped():
    project = list_project(strata=["sex"])
    rows = earlier(ARMS[:6], sex="F") + earlier(OTHER_ARMS[:4], 6, sex="M")
    take_over(project, [rows[0] | {"sex": "M"}, *rows[1:]])

    support.import_rows(project, [{"record_id": "e999", "sex": "F"}])
    activate(project, BY_SEX, skip_used=True)
    support.import_rows(project, [{"record_id": "e999", "sex": "M"}])
    activate(project, BY_SEX + table(OTHER_ARMS[:12], 37, sex="F"))

    assert next_places(project, 1, sex="F") + next_places(project, 1, sex="M") == ["K07", "M05"]
    assert support.verification(project) is None


@pytest.mark.parametrize("known_from", ["the import", "diagnostics"])
def test_a_stratum_counts_as_it_was_where_that_is_known(known_from):
    project = list_project(strata=["sex"])
    rows = earlier(ARMS[:6], sex="F") + earlier(OTHER_ARMS[:4], 6, sex="M")
    if known_from == "diagnostics":
        rows[0] |= {"sex": "M", "working": '{"strata_values": {"sex": "F"}}'}
    take_over(project, rows)
    support.import_rows(project, [{"record_id": "e999", "sex": "M"}])

    activate(project, BY_SEX, skip_used=True)

    assert next_places(project, 1, sex="F") + next_places(project, 1, sex="M") == ["K07", "M05"]


def test_imports_with_a_blank_stratum_leave_the_used_rows_unknown():
    project = list_project(strata=["sex"])
    take_over(project, earlier(ARMS[:3]))

    with pytest.raises(Refusal, match="e999 has no value for sex"):
        activate(project, BY_SEX)


@pytest.mark.parametrize("times", [["2024-03-01"] * 4 + ["2024-03-02"] * 6, [""] * 10], ids=["dates", "no times"])
def test_allocations_whose_order_is_not_known_take_their_rows_in_any_order(project, times):
    take_over(project, [row | {"when": when} for row, when in zip(earlier(ARMS[:10]), times, strict=True)])

    with pytest.raises(Refusal, match=ASKED):
        activate(project, table())
    activate(project, table(), skip_used=True)

    assert next_places(project, 1) == ["K11"]
    assert support.verification(project) is None


def test_imports_that_were_numbered_in_file_order_are_compared_by_their_times(project):
    take_over(project, earlier(ARMS[:9]), order_by="file")

    activate(project, table(), skip_used=True)

    assert next_places(project, 1) == ["K10"]


def test_a_table_that_is_being_served_from_the_top_can_still_be_moved_on(project):
    take_over(project, earlier(ARMS[:10]))
    activate(project, table(), skip_used=False)
    next_places(project, 2)

    activate(project, table(), skip_used=True)

    assert next_places(project, 1) == ["K11"]
    assert support.verification(project) is None


def test_an_import_into_a_schedule_fills_its_cohorts_and_leaves_them_open_or_closed(tmp_path):
    project = schedules.list_project()
    assert schedules.activate(schedules.drawn(tmp_path)) is None
    switch(support.shell(project), {"segment": "Escalation", "cohort": "C2"}, to_open=True)
    opened = open_positions(Randomization(project))
    first, second = schedules.expected("Escalation//C1"), schedules.expected("Escalation//C2")

    take_over(project, earlier(first + second[:3], **{support.SITE: "north"}), skip_used=True)

    assert open_positions(Randomization(project)) == opened
    assert schedules.enroll(project, 5) == second[3:8]
    assert support.verification(project) is None


def test_the_archive_verifies_skips_made_under_a_later_secret(tmp_path):
    trial = Trial(list_project(show_list_ids=True))
    activate(trial.project, table())
    with writing(trial.project) as project:
        create_secret(Randomization(project), "tester")
    take_over(trial.project, earlier(ARMS[:10]), skip_used=True)
    assert next_places(trial.project, 2) == ["K11", "K12"]

    assert support.verification(trial.project) is None
    assert "2 worked out again; 10 manual or imported" in inspect(trial.archive(tmp_path))


def test_the_archive_verifies_rows_skipped_at_activation(tmp_path):
    trial = Trial(list_project(show_list_ids=True))
    take_over(trial.project, earlier(ARMS[:10]))
    activate(trial.project, table(), skip_used=True)
    next_places(trial.project, 5)

    assert "5 worked out again; 10 manual or imported" in inspect(trial.archive(tmp_path))


def test_verify_finds_an_imported_allocation_whose_id_was_altered(project):
    activate(project, table())
    take_over(project, earlier(ARMS[:4]), skip_used=True)

    with support.guards_lifted():
        Allocation.objects.filter(number=2).update(list_id="K09")

    assert "list id has been altered" in support.verification(project)


def test_both_verifiers_find_an_import_that_was_given_the_wrong_place(tmp_path, monkeypatch):
    trial = Trial(list_project())
    take_over(trial.project, earlier("AP"))
    with monkeypatch.context() as faulty:
        faulty.setattr(imported_places, "with_imports", lambda listing, _: replace(listing, imported=[[1, 2], [2, 1]]))
        activate(trial.project, table(), skip_used=True)

    assert "is not an import with the arm of the place" in support.verification(trial.project)
    monkeypatch.setattr(ListReplay, "_follow_imports", lambda *_: None)
    assert "is not that of the place that it took" in inspect(trial.archive(tmp_path))


def test_a_preview_takes_no_places(project):
    activate(project, table())

    take_over(project, earlier(ARMS[:10]), skip_used=True, check_only=True)

    assert catalog_of(lists_in_force(Randomization(project))).lists[0].skipped == 0
    assert next_places(project, 1) == ["K01"]


@pytest.mark.parametrize("table_first", [False, True])
def test_imports_with_gaps_are_asked_about_and_the_refusals_advice_leads_through(project, table_first):
    rows = earlier(arm for at, arm in enumerate(ARMS[:12], 1) if at not in (3, 6))
    steps = [lambda **told: take_over(project, rows, **told), lambda **told: activate(project, table(), **told)]
    first, second = reversed(steps) if table_first else steps
    first()

    for told in ({}, {"skip_used": True}):
        with pytest.raises(Refusal, match=r"(?s)delete every row up to the last used one.*--no-skip-used"):
            second(**told)
    activate(project, table(ARMS[12:], 13), skip_used=False)
    if table_first:
        take_over(project, rows, skip_used=False)

    assert next_places(project, 2) == ["K13", "K14"]
    assert support.verification(project) is None


def test_a_redraw_keeps_imported_and_later_allocations_in_their_blocks(tmp_path):
    project = list_project(fields=planning.FIELDS)
    tabs = {
        "Blocks": "BlockKind,Treatments,Permute\nK,AAPP,Y",
        "Segments": "Segment,Scheme\nMain,S",
        "Schemes": "Scheme,SuperBlock,BlockKind,Count\nS,1,K,5",
    }
    (workbook := tmp_path / "workbook").mkdir()
    for tab, text in tabs.items():
        (workbook / f"{tab}.csv").write_text(text)
    support.command("schedule", workbook, "--seeds", *schedules.SEEDS, "--out", tmp_path / "out")
    assert schedules.activate(tmp_path / "out") is None
    arms = [place.treatment for place in places_of(catalog_of(lists_in_force(Randomization(project))).lists[0], 1, 6)]
    take_over(project, earlier(arms, score=1), skip_used=True)
    planning.enroll(project, 6)

    planning.as_json("rerandomize", "trial", "--draws", 50, "--outcome", "score", "--out", tmp_path / "test")

    with (tmp_path / "test/redrawn_allocations.csv").open() as file:
        rows = list(csv.DictReader(file))
    drawn = {"".join(row[f"draw_{draw}"] for row in rows) for draw in range(1, 51)}
    assert len({each[:4] for each in drawn}) > 1
    assert {each[first : first + 4].count("A") for each in drawn for first in (0, 4, 8)} == {2}
