"""Two arms are compared only among the participants who could have had both."""

import csv
from collections import Counter

import numpy as np
import pytest

from randomization.conduct import cuts
from randomization.methods import simulation as sim
from randomization.models import Randomization
from randomization.planning.history import read_history
from tests import support
from tests.conduct.support import Trial
from tests.html import submit, text
from tests.lists import support as lists
from tests.methods.schedules.helpers import plan_of
from tests.planning.support import FIELDS, as_json, enroll, people, planned, real_arms, refusal
from tests.support import mode

TEST = ("rerandomize", "trial", "--draws", 200, "--outcome", "healed", "--arms")
BY_COHORT = {"mode_field": "cohort", "modes": [mode("AP", value="adult"), mode("CP", value="child")]}


def by_risk(project, count):
    """Enrolls adults, who never heal, and children, who always do. No arm has any effect."""
    rows = [row | {"healed": int(row["cohort"] == "child")} for row in people(count)]
    support.import_rows(project, rows)
    support.allocate_all(project)
    arms = real_arms(project)
    return Counter((row["cohort"], arms[row["record_id"]]) for row in rows)


@pytest.mark.django_db
def test_controls_from_a_mode_without_the_arm_are_left_out(tmp_path):
    counts = by_risk(planned(**BY_COHORT), 60)
    adults, controls = counts["adult", "A"] + counts["adult", "P"], counts["adult", "P"]

    found = as_json(*TEST, "A", "P", "--out", tmp_path)

    assert (found["statistic"], found["p_value"], found["sizes"]) == (0, 1, [counts["adult", "A"], controls])
    assert (found["could_have_both"], found["not_comparable"]) == (adults, counts["child", "P"])
    assert f"Placebo (P): 0, among {controls}\n" in support.command(*TEST, "A", "P")[0]
    with (tmp_path / "redrawn_allocations.csv").open() as file:
        assert Counter((row["could_have_both"], row["outcome"]) for row in csv.DictReader(file)) == {
            ("1", "0.0"): adults,
            ("0", "1.0"): 60 - adults,
        }
    assert 'in the arm "A" could have had "C"' in refusal(*TEST, "A", "C")


@pytest.mark.django_db
def test_the_page_says_how_many_were_compared(sign_in):
    project = planned(**BY_COHORT)
    counts = by_risk(project, 20)
    client = sign_in(project, "statistician")

    started = submit(client, client.get("/projects/trial/planning/rerandomize/"), outcome="healed", draws=100)
    support.run_jobs()

    page = text(client.get(started.request["PATH_INFO"]))
    assert f"Only the {counts['adult', 'A'] + counts['adult', 'P']} of 20 participants" in page


@pytest.mark.django_db
def test_only_design_versions_with_both_arms_count():
    project = planned()
    enroll(project, 12)
    planned(modes=[mode("APC")])
    while_open = [row["record_id"] for row in enroll(project, 18)]
    planned(modes=[mode("AP")])
    enroll(project, 9)
    arms = real_arms(project)
    expected = Counter(arms[record] for record in while_open)

    assert as_json(*TEST, "C", "P")["sizes"] == [expected["C"], expected["P"]]
    assert as_json(*TEST, "A", "P")["could_have_both"] == 39


@pytest.mark.django_db
def test_an_import_is_judged_by_its_mode_too():
    project = planned(**BY_COHORT)
    rows = [
        {
            "record_id": f"old{at}",
            support.SITE: "north",
            "cohort": cohort,
            "arm": "P",
            "healed": 1,
            "sex": "F",
            "age": 50,
        }
        for at, cohort in enumerate(["adult", "child", "child"])
    ]
    options = support.ImportOptions(with_allocations=True)
    support.import_records(support.shell(project, True), support.as_csv(rows), "f.csv", options)
    adults = sum(row["cohort"] == "adult" for row in enroll(project, 20))

    assert as_json(*TEST, "A", "P")["could_have_both"] == adults + 1


@pytest.mark.django_db
def test_a_list_that_gains_an_arm_counts_only_from_there(tmp_path):
    project = support.make_project(fields=FIELDS, method="list", modes=[])
    tabs = {
        "Blocks": "BlockKind,Treatments,Permute\nK,AAPP,Y\nL,AAPPCC,Y",
        "Segments": "Segment,Scheme\nMain,S",
        "Schemes": "Scheme,SuperBlock,BlockKind,Count\nS,1,K,2\nS,2,L,2",
    }
    for tab, content in tabs.items():
        (tmp_path / f"{tab}.csv").write_text(content)
    support.command("schedule", tmp_path, "--seeds", *lists.SEEDS, "--out", tmp_path / "out")
    assert lists.activate(tmp_path / "out") is None
    enroll(project, 20)

    assert [as_json(*TEST, arm, "P")["sizes"] for arm in "AC"] == [[8, 8], [4, 4]]


def test_the_library_follows_a_lists_superblocks():
    plan = plan_of(
        Blocks="BlockKind,Treatments,Permute\nK,AP,Y\nL,APC,Y",
        Schemes="Scheme,SuperBlock,BlockKind,Count\nS,1,K,2\nS,2,L,2",
    )
    trial = sim.Enrolled(sim.Lists.of_plan(plan), {"site": "n" * 10})

    found = sim.rerandomize(trial, list("APPA" + "CAPPCA"), [9] * 4 + [1] * 6, arms=("C", "P"), draws=10)

    assert (found.statistic, found.sizes, found.not_comparable) == (0, (2, 2), 2)


def two_modes(kind):
    modes = [
        sim.Mode("BC", sim.Rule((1, 1), "R", 30), ["sex"], "low"),
        sim.Mode("DC", sim.Rule((1, 1), "R", 30), ["sex"], "high"),
    ]
    return sim.Enrolled(kind(modes, mode_factor="risk"), {"risk": ["low", "high"] * 60, "sex": "FFM" * 40})


@pytest.mark.parametrize("kind", [sim.Minimization, sim.StratifiedBlocks])
def test_risks_of_10_and_50_percent_in_two_modes_show_no_effect(kind):
    trial, chance = two_modes(kind), np.random.default_rng(3)
    risks = np.tile([0.1, 0.5], 60)

    tests = [
        sim.rerandomize(trial, np.array(trial.arms).take(arms), chance.random(120) < risks, arms=("B", "C"), draws=1)
        for arms in trial.redraw(chance, 60).T
    ]

    assert {sum(each.sizes) for each in tests} == {60}
    # Against the controls of both modes it would be -0.2.
    assert np.mean([each.statistic for each in tests]) == pytest.approx(0, abs=0.03)


@pytest.mark.django_db
def test_with_no_effect_one_test_in_twenty_rejects():
    """The outcome differs by mode and drifts with time, and the arm opens late, in one mode."""
    project = planned(mode_field="cohort", modes=[mode("CP", value="adult"), mode("CP", value="child")])
    rows = enroll(project, 8)
    planned(**BY_COHORT)
    rows += enroll(project, 28)
    history, chance = (
        read_history(Randomization(project), real_arms(project), redraw_imports=False).history,
        np.random.default_rng(5),
    )
    expected = np.array([3 * (row["cohort"] == "child") + at / 10 for at, row in enumerate(rows)])

    def rejects(arms, seed, effect=0):
        given = np.array(history.arms).take(arms)
        outcomes = expected + chance.normal(size=len(rows)) + effect * (given == "A")
        return sim.rerandomize(history, given, outcomes, arms=("A", "P"), draws=99, seed=seed).p_value <= 0.05

    trials = history.redraw(chance, 800).T
    assert np.mean([rejects(arms, seed) for seed, arms in enumerate(trials)]) == pytest.approx(0.05, abs=0.02)
    assert np.mean([rejects(arms, seed, 4) for seed, arms in enumerate(trials[:40])]) > 0.9


@pytest.mark.django_db
def test_the_closed_report_compares_an_added_arm_with_its_own_controls():
    trial = Trial.of()
    trial.enroll(10)
    earlier = cuts.make_cut(trial.access("statistician"))
    trial.amend(modes=[mode("APC", ratios=[1, 2, 1])])
    later = Counter(real_arms(trial.project)[record.name] for record in trial.enroll(17))
    everybody = Counter(real_arms(trial.project).values())

    cut = cuts.make_cut(trial.access("statistician"))

    rows = {(row.heading, row.level): row for row in cuts.report(trial.access("statistician"), cut, closed=True).rows}
    due = {"A": 5 + 17 / 4, "P": 5 + 17 / 2, "C": 17 / 4}
    assert rows["Overall", "Everybody"].gap == round(max(abs(everybody[arm] - due[arm]) for arm in due), 1)
    pair, total = rows["Could have had both Placebo (P) and Clopidogrel (C)", "Everybody"], later["P"] + later["C"]
    assert (pair.by_arm, pair.total) == ([None, later["P"], later["C"]], total)
    assert pair.gap == round(abs(later["C"] - total / 3), 1)
    assert ("Could have had both Aspirin (A) and Clopidogrel (C)", "Sex: Female") in rows
    assert ("Could have had both Aspirin (A) and Placebo (P)", "Everybody") not in rows
    for role, report, is_shown in [
        ("statistician", "2/closed", True),
        ("statistician", "1/closed", False),
        ("monitor", "2/open", False),
    ]:
        page = trial.client(role).get(trial.url(f"reports/cuts/{report}/"))
        assert (page.status_code, "Could have had both" in text(page)) == (200, is_shown)
    assert cuts.about(earlier)["randomized"] == 10
    assert support.verification(trial.project) is None
