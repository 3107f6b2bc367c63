import re
from collections import Counter
from dataclasses import replace

import pytest

from randomization.conduct.error_flags import flag_in_error
from randomization.design import amendments
from randomization.models import Randomization
from tests import support
from tests.conduct.support import Trial, arm_of
from tests.html import submit, text
from tests.lists import support as lists
from tests.support import PASSWORD, command, exported, mode
from trials.errors import Refusal


def test_a_live_design_changes_only_by_an_approved_amendment_with_a_visible_difference(trial, sent):
    support.make_project(modes=[mode("AP", ["sex", "smoker"], ratios=[2, 1])])
    assert Randomization(trial.project).required_version().number == 1

    designer = trial.client("designer")
    page = designer.get(trial.url("design/amend/"))
    assert "Nothing was done" in text(submit(designer, page, reason="Protocol 2", password=PASSWORD))
    shown = text(submit(designer, page, counts="restart", reason="Protocol 2", password=PASSWORD))
    assert all(words in shown for words in ("Smoker", "2:1", "Counts restart", "Protocol 2"))
    assert Randomization(trial.project).required_version().number == 1

    mail = sent(lambda: trial.approve(trial.project.proposals.latest("number")))

    assert Randomization(trial.project).required_version().spec.variables == ["sex", "smoker"]
    assert "the design is amended" in mail["site_staff"]
    assert "ratio" not in "".join(mail.values())
    assert not re.search(r"(?<![0-9])2:1(?![0-9])", "".join(mail.values()))  # The time of day may be 12:15.
    assert support.verification(trial.project) is None


def test_a_draft_that_changed_after_the_request_cannot_be_approved(trial):
    support.make_project(target=10)
    request = amendments.propose(trial.signer("designer"), restart_counts=False, reason="Smaller")
    support.make_project(target=11)

    with pytest.raises(Refusal, match="has changed since"):
        trial.approve(request)


def test_records_in_a_dropped_arm_keep_it_and_still_export(db):
    trial = Trial.of(modes=[mode("APC")])
    trial.enroll(9)
    trial.amend(modes=[mode("AP")])

    later = trial.enroll(8)

    assert {arm_of(record) for record in later} == {"A", "P"}
    assert Counter(row["arm"] for row in exported("export_records", "trial", "--unblinded"))["C"] == 3
    assert "minim_total_C" in exported("export_diagnostics", "trial")[0]
    assert support.verification(trial.project) is None


@pytest.mark.parametrize(("restart", "expected"), [(False, {"C": 3}), (True, {"A": 1, "P": 1, "C": 1})])
def test_where_the_ratio_may_drift_a_new_arm_catches_up_unless_counts_restart(trial, restart, expected):
    for name in range(8):
        trial.randomize(name)
    trial.amend(restart_counts=restart, modes=[mode("APC")])

    assert Counter(arm_of(trial.randomize(name).record) for name in range(8, 11)) == expected
    assert support.verification(trial.project) is None


def test_the_command_amends_with_two_people_and_a_stated_choice_about_counts(trial):
    support.make_project(target=10)
    asked = ["amend_design", "trial", "--by", "designer", "--reason", "Smaller"]

    assert "--counts" in command(*asked)[1]
    assert "a second person" in command(*asked, "--counts", "carry-on", "--approved-by", "designer")[1]
    assert "Version 2 is in force.\n" in command(*asked, "--counts", "carry-on", "--approved-by", "investigator")[0]
    assert "The draft is the design in force" in command(*asked, "--counts", "restart")[1]


def test_targets_stop_randomization_even_within_a_batch_and_an_error_frees_a_place(db):
    trial = Trial.of(target=4, site_targets={"north": 2})
    records = [trial.put(name, "north" if name < 3 else "south") for name in range(7)]

    outcomes = support.allocate(trial.project, *records)

    assert [each.number or each.failure.code for each in outcomes] == [1, 2, "target_met", 3, 4, *["target_met"] * 2]
    flag_in_error(trial.access("investigator"), records[0], reason="Not eligible")
    assert [each.number for each in support.allocate_all(trial.project)] == [5, None, None]
    assert support.verification(trial.project) is None


def test_a_live_trial_cannot_become_open_label_even_before_its_first_allocation(trial):
    with pytest.raises(Refusal, match="cannot become open-label"):
        trial.amend(blinded=False)


def test_lists_with_other_factors_wait_for_approval_and_their_formulas_are_kept(db, tmp_path):
    trial = Trial(lists.list_project())
    (tmp_path / "sex.csv").write_text("arm,sex\nA,F\nP,F\nP,M\nA,M\n")
    (tmp_path / "band.csv").write_text("arm,band\nA,1\nP,1\nP,2\nA,2\n")
    assert lists.activate(tmp_path / "sex.csv") is None

    assert "waits for a second person" in lists.activate(tmp_path / "band.csv", "--reason", "Protocol 2")
    assert "already waiting" in lists.activate(tmp_path / "band.csv", "--reason", "Protocol 2")
    request = trial.project.proposals.latest("number")
    assert (trial.project.run.list_versions.count(), "stratified by Age band" in str(request.summary)) == (1, True)
    trial.approve(request)
    assert lists.activate(tmp_path / "band.csv", "--reason", "Protocol 2") is None

    fields = [replace(each, choices_or_formula="1") if each.name == "band" else each for each in lists.FIELDS]
    with pytest.raises(Refusal, match="depend on band"):
        support.make_project(fields=fields, method="list", modes=[])
    assert support.verification(trial.project) is None


@pytest.mark.parametrize(
    ("stated", "arms", "shown"),
    [
        (None, "PAAP" * 10, ""),
        (None, "APPA" * 15 + "A", ""),
        (None, "PAA" * 10, "67% A, 33% P"),
        ([1, 1], "PAA" * 10, "67% A, 33% P"),
        ([2, 1], "PAA" * 10, ""),
        (None, "APPA" * 10 + "AAAP" * 2, "75% A, 25% P"),
    ],
)
def test_lists_in_another_ratio_wait_for_approval(db, tmp_path, stated, arms, shown):
    def activate(arms):
        (tmp_path / "list.csv").write_text("\n".join(["arm", *arms]))
        return lists.activate(tmp_path / "list.csv", "--reason", "Protocol 2")

    trial = Trial(lists.list_project(modes=[mode("AP", [], ratios=stated)] if stated else []))
    assert activate("APA" * 10 if stated == [2, 1] else "APPA" * 10) is None

    if shown:
        assert "waits for a second person" in activate(arms)
        request = trial.project.proposals.latest("number")
        assert request.summary["From now on"][-1] == f"The new places are {shown}."
        trial.approve(request)
        assert "waits for a second person" in activate("PPPA" * 10)
    assert activate(arms) is None
    assert trial.project.run.list_versions.count() == 2


@pytest.mark.parametrize(("ratios", "counted"), [([2, 1], 6), ([3, 1], 0)])
def test_the_request_says_truly_whether_a_preserved_ratio_keeps_its_totals(db, ratios, counted):
    trial = Trial.of(preserve_ratio=True, modes=[mode(ratios=[2, 1])])
    trial.enroll(6)

    trial.amend(preserve_ratio=True, modes=[mode(ratios=ratios)], target=50)

    said = " ".join(trial.project.proposals.latest("number").summary["Earlier participants"])
    assert sum(each.records for each in trial.project.run.counts.filter(variable="sex")) == counted
    assert ("Counts carry on" in said, "totals restart" in said) == (bool(counted), not counted)


def test_adding_an_arm_warns_that_sites_need_its_kits(kit_trial):
    support.make_project(kits=True, modes=[mode("APC")])
    kit_trial.project.refresh_from_db()

    assert (
        "need kits of Clopidogrel (C),"
        in amendments.draft_differences(Randomization(kit_trial.project))["Worth a second look"][-1]
    )
