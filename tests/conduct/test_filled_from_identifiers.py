"""Text that REDCap filled from an identifier, such as a greeting made from initials."""

from contextlib import nullcontext
from dataclasses import replace
from unittest import mock

import pytest

from benchmarks.server import Store
from tests import support
from tests.conduct.support import Trial, inspect
from tests.conduct.test_erasure import erase, still_stored
from tests.conduct.test_marked_late import archived, as_release_0_2_0
from tests.lists.support import activate
from tests.releases.stores import RELEASES, unpack
from trials.actions.capture.erasure import identifiers
from trials.actions.set_up import configuration, marking
from trials.actions.set_up.older_projects import mark_identifiers_in_older_projects
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import Field, schema_of

pytestmark = pytest.mark.django_db

FILLED = [
    FieldSpec("greeting", "baseline", annotation="@CALCTEXT(concat('Dear ', [initials]))"),
    FieldSpec("loud", "baseline", type="notes", annotation="@CALCTEXT(upper([greeting]))"),
    FieldSpec("signed", "baseline", annotation="@DEFAULT='[initials]'"),
    FieldSpec("letters", "baseline", validation="integer", annotation="@CALCTEXT(length([initials]))"),
    FieldSpec("length", "baseline", annotation="@CALCTEXT(if([letters] > 2, 'long', 'short'))"),
    FieldSpec("remark", "baseline", annotation="@IF([initials] = '', @HIDDEN, '')"),
    FieldSpec("due", "baseline", annotation="@CALCDATE([seen_on], (7), ')') @IF([initials] = '', @HIDDEN, '')"),
    FieldSpec("by", "baseline", annotation="@IF([initials] = '', @READONLY, '') @DEFAULT='[user-name]'"),
]
FIELDS = [*support.FIELDS[:2], *FILLED, *support.FIELDS[2:]]
MARKED = ["initials", "greeting", "loud", "signed"]
VALUES = {"initials": "QXA", "greeting": "Dear QXB", "loud": "DEAR QXC", "letters": "3", "length": "QXLONG"}


def without_identifiers():
    return support.command("export_records", "trial", "--no-identifiers")[0]


def older_trial(**design):
    with mock.patch.object(marking, "unmarked_identifiers", return_value=[]):
        return Trial.of(fields=FIELDS, **design)


def test_it_is_left_out_of_an_export_without_identifiers_and_the_archive_and_is_erased(tmp_path):
    trial = Trial.of(fields=FIELDS)
    erased, _ = (trial.randomize(name, **VALUES).record for name in "12")
    assert ("QXLONG" in without_identifiers(), "QXB" in without_identifiers()) == (True, False)

    erase(trial, erased)
    folder = trial.archive(tmp_path)

    assert support.held(erased).keys() & VALUES.keys() == {"letters", "length"}
    assert ("QXLONG" in archived(folder), "QXB" in archived(folder)) == (True, False)
    assert inspect(folder).endswith("Verified.\n")


def test_an_import_says_what_it_marked_and_a_second_one_changes_nothing():
    project, warnings = support.load_project({"randomization": support.DESIGN}, FIELDS)
    changes = len(support.entries(project, "configured"))

    support.load_project({"randomization": support.DESIGN}, FIELDS)

    assert "Marked as identifiers, because they are filled from one: greeting, loud, signed." in warnings
    assert (identifiers(project), len(support.entries(project, "configured"))) == (MARKED, changes)


def test_the_mark_follows_its_source_and_cannot_be_lifted_alone():
    fields = [*support.FIELDS, FieldSpec("due", "randomization", annotation="@CALCDATE([seen_on], 7, 'd')")]
    project = support.make_project(fields=fields)

    for name, is_marked in (("seen_on", True), ("due", False)):
        with configuration.configuring(project, "tester"):
            Field.objects.filter(name=name).update(identifier=is_marked)
        assert identifiers(project) == ["initials", "seen_on", "due"]


@pytest.mark.parametrize("is_locked", [False, True])
def test_an_older_project_is_marked_and_can_then_be_erased(is_locked):
    trial = older_trial()
    record = trial.randomize(1, **VALUES).record
    if is_locked:
        trial.set_status("locked")
    assert "QXB" in without_identifiers()

    (said,) = mark_identifiers_in_older_projects()
    assert (said.startswith("trial: Marked as identifiers"), "QXB" in without_identifiers()) == (True, False)
    trial.project.refresh_from_db()
    erase(trial, record)

    assert still_stored("QXA", "QXB", "QXC", "QXLONG") == ["QXLONG"]
    assert support.verification(trial.project) is None


@pytest.mark.parametrize("is_sealed", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        {"strata": ["signed"]},
        {"modes": [support.mode(variables=["sex", "signed"])]},
        {"modes": [support.mode(variables=["signed"])], "earlier_values": "as_randomized"},
    ],
)
def test_a_field_that_an_older_design_uses_is_marked_and_the_trial_goes_on(tmp_path, design, is_sealed):
    trial = older_trial(**design)
    with nullcontext() if is_sealed else as_release_0_2_0():
        early, _ = (trial.randomize(name, signed="QXUSED", **VALUES).record for name in "12")
        waiting = trial.put(3, signed="QXWAITING")

    mark_identifiers_in_older_projects()
    trial.project.refresh_from_db()

    assert (identifiers(trial.project), "QXUSED" in without_identifiers()) == (MARKED, False)
    late = trial.randomize(4, signed="QXUSED").record
    trial.correct(late, signed="QXCORRECTED")
    trial.randomize(6, signed="QXCORRECTED")
    trial.correct(late, signed="QXUNUSED")
    for record in (early, waiting, late):
        erase(trial, record)
    trial.randomize(5, signed="QXUSED")
    assert support.verification(trial.project) is None
    assert not any("signed" in support.held(each) for each in (early, waiting, late))
    assert still_stored("QXWAITING") == ([] if is_sealed else ["QXWAITING"])
    folder = trial.archive(tmp_path)
    assert ("QXWAITING" in archived(folder), inspect(folder).endswith("Verified.\n")) == (False, True)


RULED = {"arms": [{"code": "A"}, {"code": "P"}, {"code": "C", "available_if": "[signed] <> '1'"}], "variables": ["sex"]}
MODES = [support.mode(variables=["signed"], value="adult"), support.mode(value="child")]


@pytest.mark.parametrize(
    "design",
    [
        {"modes": [RULED]},
        {"same_arm_as": "signed"},
        {"mode_field": "cohort", "modes": MODES, "earlier_values": "as_randomized"},
    ],
)
def test_a_value_that_a_design_needs_but_no_allocation_lists_survives_erasure(tmp_path, design):
    trial = older_trial(**design)
    trial.randomize(1, cohort="child", signed="" if "same_arm_as" in design else "2")
    mark_identifiers_in_older_projects()
    support.member(trial.project, "monitor", username="inspector")

    outcome = trial.randomize(2, cohort="child", signed="1")
    erase(trial, outcome.record)

    assert (outcome.number, support.verification(trial.project)) == (2, None)
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_a_new_list_cannot_go_back_to_a_factor_that_has_since_been_marked(tmp_path):
    project, table = support.make_project(method="list", modes=[]), tmp_path / "table.csv"
    for content in ("arm,comment\nA,x\nP,x", "arm,sex\nA,F\nP,F\nP,M\nA,M"):
        table.write_text(content)
        assert activate(table) is None
    with configuration.configuring(project, "tester"):
        Field.objects.filter(name="comment").update(identifier=True)

    table.write_text("arm,comment\nP,y\nA,y")

    assert "comment is marked as an identifier" in activate(table)


def test_once_the_design_has_dropped_that_field_its_new_values_can_be_erased():
    trial = older_trial(strata=["signed"])
    mark_identifiers_in_older_projects()
    trial.project.refresh_from_db()
    trial.randomize(1, signed="QXUSED")
    trial.amend(True, fields=FIELDS)

    erase(trial, trial.randomize(2, signed="QXLATER").record)

    assert (still_stored("QXUSED", "QXLATER"), support.verification(trial.project)) == (["QXUSED"], None)


def test_a_list_that_an_older_trial_serves_by_that_field_still_verifies(tmp_path):
    trial = older_trial(method="list", modes=[])
    (tmp_path / "table.csv").write_text("arm,signed\nA,QXUSED\nP,QXUSED")
    assert activate(tmp_path / "table.csv") is None
    mark_identifiers_in_older_projects()
    support.member(trial.project, "monitor", username="inspector")
    trial.project.refresh_from_db()

    erase(trial, trial.randomize(1, signed="QXUSED").record)

    assert trial.randomize(2, signed="QXUSED").number == 2
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_such_a_trial_can_still_change_its_set_up():
    trial = older_trial(strata=["signed"])
    mark_identifiers_in_older_projects()

    relabeled = [replace(each, label="Notes") if each.name == "comment" else each for each in FIELDS]
    project, warnings = support.load_project({"randomization": support.DESIGN | {"strata": ["signed"]}}, relabeled)

    assert schema_of(project).fields["comment"].label == "Notes"
    assert any(each.startswith("signed is marked as an identifier") for each in warnings)
    trial.project.refresh_from_db()
    trial.amend(True, fields=relabeled)
    assert trial.randomize(1).number == 1


def test_its_next_amendment_must_drop_the_field():
    trial = older_trial(strata=["signed"])
    mark_identifiers_in_older_projects()

    with pytest.raises(Refusal, match="signed is marked as an identifier"):
        trial.amend(fields=FIELDS, strata=["signed"], target=50)


def test_nobody_can_mark_a_field_that_a_live_design_uses():
    trial = Trial.of(strata=["comment"])

    with (
        pytest.raises(Refusal, match="comment is marked as an identifier"),
        configuration.configuring(trial.project, "tester"),
    ):
        Field.objects.filter(name="comment").update(identifier=True)


def test_another_fault_in_an_older_set_up_does_not_stop_the_marking():
    trial = older_trial()
    with mock.patch.object(configuration, "schema_errors", return_value=["An earlier release allowed this."]):
        mark_identifiers_in_older_projects()

    trial.project.refresh_from_db()
    assert (identifiers(trial.project), support.verification(trial.project)) == (MARKED, None)


def test_restoring_an_older_backup_marks_it(tmp_path):
    with mock.patch.object(marking, "unmarked_identifiers", return_value=[]):
        support.make_project(fields=FIELDS)
    assert support.command("backup", tmp_path / "old.backup")[1] is None
    store = Store(tmp_path / "data")

    store.run("restore", tmp_path / "old.backup")

    assert {name for (name,) in store.query("SELECT name FROM trials_field WHERE identifier")} == set(MARKED)
    assert store.run("verify", "trial").endswith("Verified.\n")


def test_upgrading_a_store_marks_it(tmp_path):
    store = Store(unpack(min(RELEASES), tmp_path / "data"))
    store.query("UPDATE trials_field SET annotation = '@CALCTEXT([initials])' WHERE name = 'comment'")
    is_marked = "SELECT DISTINCT identifier FROM trials_field WHERE name = 'comment'"
    assert store.query(is_marked) == [(0,)]

    store.run("migrate")

    assert store.query(is_marked) == [(1,)]
