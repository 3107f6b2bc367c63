"""An arm is compared only with controls who could have had it: in reports, the re-randomization test and simulation."""

import csv
from collections import Counter

import numpy as np
import pytest

from randomization import demo
from randomization.conduct import cuts
from randomization.methods import simulation as sim
from randomization.methods.simulation.minimizing import TOO_FEW_ARMS
from randomization.minimization import engine
from randomization.minimization.simulating import simulated
from randomization.models import Allocation, Randomization
from randomization.planning.adopting import Adoption
from randomization.planning.history import read_history
from tests import support
from tests.conduct.support import Trial
from tests.planning.support import as_json, real_arms, refusal
from tests.platform.availability import AZ, CP, DX, FIELDS, METHODS, UC, design, enrol, make_project
from trials.dictionary.schema import SITE
from trials.models import Project

pytestmark = pytest.mark.django_db


def trial_that_closed_an_arm(method="minimization"):
    """Only the first 24 could have had azithromycin. All the others die."""
    trial = Trial(make_project(method, [UC, DX, AZ]))
    enrol(trial.project, 24, suits="1", died="0")
    enrol(trial.project, 12, suits="0", died="1")
    trial.amend(fields=FIELDS, **design(method, [UC, DX, CP]))
    enrol(trial.project, 12, suits="1", died="1")
    return trial


def test_the_closed_report_compares_each_arm_with_its_own_controls():
    statistician = trial_that_closed_an_arm().access("statistician")
    report = cuts.report(statistician, cuts.make_cut(statistician), closed=True)
    rows = {(row.heading, row.level): dict(zip(report.arms, row.by_arm, strict=True)) for row in report.rows}

    assert rows["Overall", "Everybody"] == {"UC": 18, "DX": 18, "AZ": 8, "CP": 4}
    assert rows["Available arms", "UC, DX"] == {"UC": 6, "DX": 6, "AZ": 0, "CP": 0}
    compared = {
        heading: counts for (heading, level), counts in rows.items() if level == "Everybody" and "both" in heading
    }
    assert compared == {
        "Could have had both Azithromycin (AZ) and Usual care (UC)": {"UC": 8, "AZ": 8, "DX": None, "CP": None},
        "Could have had both Plasma (CP) and Usual care (UC)": {"UC": 4, "CP": 4, "DX": None, "AZ": None},
    }
    assert {row.gap for row in report.rows} == {0}


@pytest.mark.parametrize("method", METHODS)
def test_rerandomize_compares_and_redraws_within_each_set(method, tmp_path):
    project = trial_that_closed_an_arm(method).project
    could = Counter(list(real_arms(project).values())[:24])
    asked = ["rerandomize", "trial", "--outcome", "died", "--draws", 200]

    out, _ = support.command(*asked, "--arms", "AZ", "UC", "--out", tmp_path)
    assert (
        f"Azithromycin (AZ): 0, among {could['AZ']}\n  Usual care (UC): 0, among {could['UC']}\nDifference: 0\n" in out
    )
    rows = list(csv.reader((tmp_path / "redrawn_allocations.csv").read_text().splitlines()))[1:]
    assert [set(row[6:]) for row in rows] == [
        set(each.result.available) for each in Allocation.objects.order_by("number")
    ]
    assert as_json(*asked)["arms"] == ["DX", "UC"]
    assert "so they cannot be compared" in refusal(*asked, "--arms", "AZ", "CP")


@pytest.mark.parametrize("method", METHODS)
def test_with_no_effect_and_very_different_risks_rerandomize_rejects_about_one_time_in_twenty(method):
    """Each of the design's own redraws stands for another trial of the same people, with new outcomes."""
    project = make_project(method, [UC, DX, AZ], random_factor="R", random_percent=30)
    for _ in range(4):
        enrol(project, 30, suits="1")
        enrol(project, 20, suits="0")
    history = read_history(Randomization(project), real_arms(project), redraw_imports=False).history
    risks, chance, trials = np.tile([0.1] * 30 + [0.5] * 20, 4), np.random.default_rng(1), 400
    p_values, differences, naive = [], [], []
    for seed, given in enumerate(np.array(history.arms)[history.redraw(chance, trials).T]):
        died = (chance.random(len(risks)) < risks) + chance.normal(0, 1e-3, len(risks))  # Without ties, 5% is exact.
        test = sim.rerandomize(history, list(given), list(died), arms=("AZ", "UC"), draws=99, seed=seed)
        p_values.append(test.p_value)
        differences.append(test.statistic)
        naive.append(died[given == "AZ"].mean() - died[given == "UC"].mean())

    assert 0.02 <= np.mean(np.array(p_values) <= 0.05) <= 0.085
    assert np.mean(differences) == pytest.approx(0, abs=0.015)
    assert np.mean(naive) == pytest.approx(-0.2, abs=0.03)


@pytest.mark.parametrize("preserve_ratio", [False, True])
def test_the_simulator_allocates_as_the_live_trial_does(preserve_ratio):
    settings = {"random_factor": "C", "random_percent": 20, "initial_random": 2, "initial_count": "stratum"}
    project = make_project(arms=[UC | {"ratio": 2}, DX, AZ, CP], preserve_ratio=preserve_ratio, **settings)
    chance = np.random.default_rng(2)
    columns = {
        name: chance.choice(its, 80).tolist()
        for name, its in [("sex", ["F", "M"]), ("suits", ["0", "1"]), (SITE, ["north", "south"])]
    }
    support.import_rows(
        project, [{"record_id": at, **{name: its[at] for name, its in columns.items()}} for at in range(80)]
    )
    support.allocate_all(project)

    key, spec = Randomization(project).secret().key, Randomization(project).required_version().spec
    allocated = simulated(spec).allocate_with(
        sim.Sample(columns).in_order(1), lambda at, rule, _: np.array([engine.numbers_for(rule, key, at + 1)])
    )
    assert [simulated(spec).arms[arm] for arm in allocated.arms[:, 0]] == list(real_arms(project).values())


@pytest.mark.parametrize("method", METHODS)
def test_a_simulation_draws_what_the_rules_read_and_reports_each_comparison(method, tmp_path):
    make_project(method, [UC | {"ratio": 2}, DX, AZ], preserve_ratio=True)
    asked = ["simulate", "trial", "--participants", 240, "--trials", 400, "--frequencies", "suits: 1=25, 0=75"]

    report = as_json(*asked, "--compare", "--sweep", "--out", tmp_path)

    dexamethasone, azithromycin = report["by_comparison"]
    assert (azithromycin["arm"], azithromycin["versus"]) == ("AZ", "UC")
    sizes = [each[size] for each in report["by_comparison"] for size in ("mean_size", "mean_size_versus")]
    assert sizes == pytest.approx([75, 150, 15, 30], rel=0.04)
    for each in (dexamethasone, azithromycin):
        assert (each["share"], each["stated_share"]) == pytest.approx((1 / 3, 1 / 3), abs=0.012)
        assert (each["imbalance"]["mean"] < 3) == (method == "minimization")
    assert not report["warnings"]
    assert "Azithromycin (AZ) will be available only if Macrolides are suitable is Yes." in report["protocol"]
    assert len((tmp_path / "by_comparison.csv").read_text().splitlines()) == 3
    rows = csv.DictReader((tmp_path / "whole_trials.csv").read_text().splitlines())
    assert {row["suits"] for row in rows if row["allocation"] == "AZ"} == {"1"}
    assert "Azithromycin (AZ) against Usual care (UC)" in support.command(*asked)[0]


def test_the_figures_of_a_comparison_agree_with_counting_by_hand():
    adults = sim.AvailableIf(("age",), lambda levels: levels["age"] == "adult")
    coin = sim.simple_randomization([sim.Mode(["P", "A", "B"], sim.Rule((2, 1, 1)), available_if={"B": adults})])
    study = sim.Study(
        {"": coin}, sim.Frequencies({"age": {"adult": 1, "child": 1}, "sex": {"F": 1, "M": 1}}), 60, 1, control="P"
    )
    cohort = study.draw(np.random.default_rng([1, 0, 0]), 1)
    arms = coin.allocate(cohort, np.random.Generator(np.random.SFC64([1, 0, 1]))).arms[:, 0]
    is_adult, sexes = cohort.drawn["age"][:, 0] == 0, cohort.drawn["sex"][:, 0]

    def gap(among):
        given, controls = ((arms[among] == arm).sum() for arm in (2, 0))
        return 2 * abs(given - (given + controls) / 3)

    found = study.summarize([study.run(0)])[""].by_comparison[1]
    assert (found.mean_size, found.mean_size_versus) == ((arms == 2).sum(), (arms[is_adult] == 0).sum())
    assert found.imbalance.mean == pytest.approx(gap(is_adult), abs=1e-5)
    worst = max(gap(is_adult & (sexes == sex)) for sex in (0, 1))
    assert found.level_imbalance.mean == pytest.approx(worst, abs=1e-5)


def test_only_those_with_two_arms_are_simulated():
    project = make_project(arms=[UC, AZ, CP])
    own = simulated(Randomization(project).required_version().spec)
    people = sim.Frequencies({"sex": {"F": 1}, "suits": {"0": 1, "1": 1}, SITE: {"north": 1, "south": 1}})
    offers = own.offers_of(sim.Study({"": own}, people, 300, 100).draw(np.random.default_rng(0), 100))
    assert TOO_FEW_ARMS not in offers
    assert np.bincount(offers.ravel()) / offers.size == pytest.approx([1 / 3] * 3, abs=0.015)

    asked = ["simulate", "trial", "--participants", 20, "--trials", 5, "--sites", 3]
    assert "No simulated participant could have both CP and UC" in as_json(*asked)["warnings"][-1]
    assert "Hardly any simulated participant can have two arms" in refusal(*asked, "--frequencies", "suits: 0")


def test_a_number_that_a_rule_reads_is_drawn_around_its_threshold_and_a_file_may_leave_it_blank(tmp_path):
    make_project(arms=[UC, DX, AZ | {"available_if": "[age] >= 18"}])
    asked = ["simulate", "trial", "--participants", 90, "--trials", 200]
    report = as_json(*asked)
    assert list(report["frequencies"]["age"]) == ["17", "18", "19"]
    assert "age was taken to be 17, 18, 19 equally often. State its own levels." in report["notes"]

    (tmp_path / "people.csv").write_text("sex,age\nF,40\nM,\nM,9\n")
    assert as_json(*asked, "--resample", tmp_path / "people.csv")["by_comparison"][1]["mean_size"] == pytest.approx(
        10, abs=1
    )


def test_adopting_a_simulated_design_keeps_the_rules_and_blocks_cannot_be_adopted():
    project = make_project()
    report = as_json("simulate", "trial", "--participants", 20, "--trials", 5, "--compare")
    _, coin, blocks = report["designs"]
    assert blocks["settings"] is None

    adopted = Adoption(support.shell(project), report, coin)
    assert not adopted.obstacles
    assert [arm.available_if for arm in adopted.design.modes[0].arms] == [
        "",
        "",
        AZ["available_if"],
        CP["available_if"],
    ]

    make_project(arms=[UC, DX, AZ | {"available_if": '[smoker] = "0"'}, CP])
    assert "rules of availability are no longer" in Adoption(support.shell(project), report, coin).obstacles[0]


def test_the_demo_closes_one_of_four_drugs_midway_and_each_set_keeps_the_ratio(monkeypatch):
    monkeypatch.setattr(demo, "_TRIALS", {"demo-platform": demo._TRIALS["demo-platform"]})
    for name, count in {"RECORDS": 1_200, "BEFORE_CLOSING": 600, "AFTER_CLOSING": 600}.items():
        monkeypatch.setattr(demo.platform_trial, name, count)
    demo.create("tester", lambda project: support.shell(project, unblinded=True))
    project = Project.objects.get(slug="demo-platform")

    rows = support.exported("export_allocations", "demo-platform")
    assert len(rows) == 1_200
    assert "HC" in {row["allocation"] for row in rows[:600]}
    assert not any("HC" in row["available_arms"] for row in rows[600:])
    sets = Counter(row["available_arms"] for row in rows)
    assert len(sets) >= 10
    for its, size in sets.items():
        counts, ratio = (
            Counter(row["allocation"] for row in rows if row["available_arms"] == its),
            dict.fromkeys(its.split("|"), 1) | {"UC": 2},
        )
        assert counts.keys() <= ratio.keys()
        for arm, term in ratio.items():
            assert counts[arm] == pytest.approx(size * term / sum(ratio.values()), abs=5), (its, arm)
    later = Randomization(project, "worsening").allocations
    assert 80 < later.count() < 160
    assert set(later.values_list("arm", flat=True)) == {"NO", "TZ"}
    assert support.verification(project) is None
