"""Arms that not everybody can have, in a live trial: amendments, kits, mishaps, imports and the archive."""

import random
from collections import Counter

import pytest

from randomization.allocation.screening import Code
from randomization.design import amendments
from randomization.kits import replacing, stock
from randomization.models import Allocation, Randomization
from tests import support
from tests.conduct.support import Trial, current_kit, inspect
from tests.inspector.test_inspector import cell, each_is_caught, verdict
from tests.planning.support import as_json
from tests.platform.availability import AZ, CP, DX, FIELDS, METHODS, UC, design, enrol, kept, make_project, words
from trials.dictionary.schema import SITE
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def amend(trial, method="minimization", arms=(), **more):
    trial.amend(fields=FIELDS, **design(method, arms, **more))


def said(refused):
    return " ".join([refused.value.summary, *refused.value.problems])


@pytest.mark.parametrize("method", METHODS)
def test_opening_and_closing_an_arm_is_an_amendment_and_needs_no_restart(method):
    trial = Trial(make_project(method, [UC, DX]))
    enrol(trial.project, 2, suits="1")
    make_project(method, [UC, AZ, CP])
    enrol(trial.project, 1, suits="1")

    proposal = amendments.propose(trial.signer("designer"), restart_counts=False, reason="New evidence")
    page = words(trial.client("investigator").get(trial.url(f"status/requests/{proposal.number}/")))
    assert "Dexamethasone (DX) closes. It is compared only with those randomized until now." in page
    assert "Azithromycin (AZ) opens. It is compared only with those randomized while it is open." in page
    assert "Azithromycin (AZ) is available only if Macrolides are suitable is Yes." in page
    trial.approve(proposal)
    enrol(trial.project, 1, suits="1")

    exported = [row["available_arms"] for row in support.exported("export_allocations", "trial")]
    assert exported == ["UC|DX", "UC|DX", "UC|DX", "UC|AZ|CP"]
    assert support.verification(trial.project) is None


def test_those_from_before_the_first_rule_count_toward_the_set_that_they_had():
    trial = Trial(make_project(arms=[UC, DX]))
    enrol(trial.project, 5)
    amend(trial, arms=[UC, DX, AZ])

    outcomes = [*enrol(trial.project, 1, suits="0"), *enrol(trial.project, 1, suits="1")]
    totals = [support.diagnostics_of(each.record)["minim_totals"]["base"] for each in outcomes]
    assert [sum(each.values()) for each in totals] == [3, 0]


def test_dropping_the_last_rule_pools_the_sets_so_the_counts_must_restart():
    trial = Trial(make_project(arms=[UC, DX, AZ]))
    enrol(trial.project, 4, suits="0")
    with pytest.raises(Refusal) as refused:
        amend(trial, arms=[UC, DX, {"code": "AZ"}])
    assert "the counts must restart" in said(refused)
    amend(trial, arms=[UC, DX])


@pytest.mark.parametrize("seed", range(4))
def test_both_verifiers_follow_any_history(seed, tmp_path):
    chance = random.Random(seed)
    more = {"preserve_ratio": seed % 2 == 1, "random_factor": "C", "random_percent": 20, "initial_random": 2}
    more |= {"initial_count": "stratum", "strata": ["cohort"] * (seed // 2), "ratio_may_drift": True}
    control, always = UC | {"ratio": 2}, {"code": "AZ"}
    stages = [
        [control, DX, always],
        [control, DX, AZ],
        [control, DX, AZ, CP],
        [control, AZ, CP],
        [control, always, {"code": "CP"}],
    ]
    trial = Trial(make_project(arms=stages[0], **more))
    for at, arms in enumerate(stages):
        if at:
            amend(trial, "simple" if (seed, at) == (0, 2) else "minimization", arms, **more)
        for site, suits in [("north", "0"), ("north", "1"), ("south", "1")]:
            enrol(trial.project, chance.randint(3, 7), site, suits=suits, cohort=chance.choice(["adult", "child"]))
        for record in chance.sample(list(trial.project.run.records.order_by("pk")), 3):
            trial.correct(record, sex=chance.choice("FM"), suits=chance.choice("01"), cohort="adult")
        by_hand = trial.put(f"hand{at}", suits="0", cohort="adult")
        trial.approve(trial.ask_for_manual(by_hand, arm="UC"))

    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize("method", METHODS)
def test_the_archives_verifier_catches_an_altered_or_hidden_set(method, tmp_path, subtests):
    trial = Trial(make_project(method))
    enrol(trial.project, 3, "south", suits="0")

    def without_the_column(table):
        return [[it for it, name in zip(row, table[0], strict=True) if name != "available_arms"] for row in table]

    def widened(table):
        return [[it.replace('["UC","DX"]', '["UC","DX","AZ"]') for it in row] for row in table]

    forgeries = [
        ("allocations.csv", cell("available_arms", "UC|DX|AZ"), "another available_arms for p0"),
        ("allocations.csv", without_the_column, "another available_arms"),
        ("audit.csv", widened, "It has been altered"),
    ]
    each_is_caught(trial.archive(tmp_path), subtests, forgeries)


def test_both_verifiers_catch_a_server_that_left_out_an_arm_without_a_rule(tmp_path, monkeypatch):
    trial = Trial(make_project("simple"))
    with monkeypatch.context() as faulty:
        faulty.setattr("randomization.allocation.screening.available_to", lambda *_: ("UC", "AZ"))
        enrol(trial.project, 1, suits="1")
    assert "does not keep the arms" in support.verification(trial.project)

    monkeypatch.setattr("randomization.allocation.replay.available_to", lambda *_: ("UC", "AZ"))
    monkeypatch.setattr("randomization.allocation.screening.available_to", lambda *_: ("UC", "AZ"))
    assert "The available arms of p0 do not fit the design." in verdict(trial.archive(tmp_path))


def test_kits_are_needed_only_for_the_available_arms():
    trial = Trial(make_project(kits=True))
    trial.stock("south", UC=4, DX=4)

    given, refused = (trial.randomize(suits, "south", suits=suits) for suits in "01")
    assert (given.failure, refused.failure.code) == (None, Code.NO_KIT)
    replacing.replace_kit(trial.access("site_staff"), given.record, current=given.kit, reason="Dropped")
    assert current_kit(given.record) != given.kit

    low = {each.site.code: each.low for each in stock.stock(trial.access("pharmacist")) if each.site}
    assert "CP" in low["north"]
    assert "AZ" in low["south"]
    assert "CP" not in low["south"]


def test_a_manual_allocation_needs_its_set_to_be_known_and_to_hold_its_arm():
    trial = Trial(make_project())
    record = trial.put("1", "south")
    with pytest.raises(Refusal) as refused:
        trial.ask_for_manual(record, arm="UC")
    assert "Macrolides are suitable has no answer" in said(refused)

    trial.put("1", "south", suits="0")
    with pytest.raises(Refusal, match=r"the arms that this participant can have: UC, DX\."):
        trial.ask_for_manual(record, arm="AZ")

    trial.put("1", "south", suits="1")
    proposal = trial.ask_for_manual(record, arm="AZ")
    trial.put("1", "south", suits="0")
    with pytest.raises(Refusal, match="Only a statistician can check"):
        trial.approve(proposal)

    trial.put("1", "south", suits="1")
    trial.approve(proposal)
    assert kept(trial.project) == ["UC|DX|AZ"]
    assert support.verification(trial.project) is None


def take_over(project, *rows):
    table = [{"record_id": at, SITE: "south", "sex": "F", **row} for at, row in enumerate(rows, 1)]
    access = support.shell(project, unblinded=True)
    options = support.ImportOptions(with_allocations=True)
    return support.import_records(access, support.as_csv(table), "earlier.csv", options)


def test_imported_allocations_keep_the_set_that_their_answers_give_and_count_in_it(tmp_path):
    trial = Trial(make_project())
    take_over(trial.project, {"arm": "AZ", "suits": 1}, {"arm": "UC", "suits": 0})
    (outcome,) = enrol(trial.project, 1, "south", suits="0")

    assert kept(trial.project) == ["UC|DX|AZ", "UC|DX", "UC|DX"]
    assert support.diagnostics_of(outcome.record)["minim_totals"]["base"] == {"UC": 1, "DX": 0}
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_an_import_whose_answers_rule_its_arm_out_or_are_missing_is_refused():
    project = make_project()
    with pytest.raises(Refusal) as refused:
        take_over(project, {"arm": "AZ", "suits": 0}, {"arm": "UC", "suits": ""}, {"arm": "UC", "suits": 1})
    assert "Row 2, column arm: Azithromycin (AZ) is available only if Macrolides are suitable is Yes." in said(refused)
    assert "Row 3, column arm: Macrolides are suitable has no answer" in said(refused)
    assert not Allocation.objects.exists()


def test_a_rule_on_a_date_keeps_imported_controls_from_before_an_arm_opened_out_of_its_comparison():
    project = make_project(arms=[UC, DX, AZ | {"available_if": '[seen_on] >= "2020-04-07"'}])
    take_over(project, {"arm": "UC", "seen_on": "2020-04-06"}, {"arm": "UC", "seen_on": "2020-04-07"})
    assert kept(project) == ["UC|DX", "UC|DX|AZ"]

    report = as_json("simulate", "trial", "--participants", 9, "--trials", 9)
    assert list(report["frequencies"]["seen_on"]) == ["2020-04-06", "2020-04-07", "2020-04-08"]


def test_modes_share_counts_only_within_a_set_and_must_agree_on_its_ratio(tmp_path):
    def modes(*arms_of_children):
        listed = {"adult": [UC, DX, AZ], "child": list(arms_of_children)}
        return [{"value": value, "arms": arms, "variables": ["sex"]} for value, arms in listed.items()]

    with pytest.raises(Refusal) as refused:
        make_project(mode_field="cohort", modes=modes(UC | {"ratio": 2}, DX))
    assert "they cannot both keep their ratio" in said(refused)

    trial = Trial(make_project(mode_field="cohort", modes=modes(UC, DX)))
    enrol(trial.project, 6, cohort="adult", suits="1")
    enrol(trial.project, 4, cohort="adult", suits="0")
    (child,) = enrol(trial.project, 1, cohort="child")
    assert support.diagnostics_of(child.record)["minim_totals"]["base"] == {"UC": 1, "DX": 1}
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_a_correction_takes_a_reason_keeps_the_set_and_is_pointed_out_whatever_the_arm():
    trial = Trial(make_project())
    records = [each.record for each in enrol(trial.project, 6, "south", suits="1")]
    with pytest.raises(Refusal, match="give a reason"):
        support.import_rows(trial.project, [{"record_id": "p0", "suits": "0"}])
    nurse = trial.client("site_staff")

    for record in records:
        trial.correct(record, suits="0")
        assert "Azithromycin (AZ) would not have been available." in words(nurse.get(trial.url("", record)))

    assert Counter(kept(trial.project)) == {"UC|DX|AZ": 6}
    assert set(Randomization(trial.project).allocations.values_list("arm", flat=True)) == {"UC", "DX", "AZ"}
    assert support.verification(trial.project) is None


def test_the_timeline_has_the_refusal_and_the_set():
    trial = Trial(make_project(arms=[UC, AZ]))
    trial.randomize("1", suits="0")
    record = trial.randomize("1", suits="1").record

    page = words(trial.client("monitor").get(trial.url("", record)))
    assert "Azithromycin (AZ) is available only if Macrolides are suitable is Yes." in page
    assert "Available arms: Usual care (UC), Azithromycin (AZ)" in page
