"""The simulator's figures, against plain counting and against values that are known."""

import subprocess
import sys
from collections import Counter
from dataclasses import asdict

import numpy as np
import pytest

from randomization.methods.minimization import probabilities, totals
from randomization.methods.schedules import assess_scheme
from randomization.methods.simulation import (
    Balance,
    Frequencies,
    Lists,
    Minimization,
    Mode,
    Rule,
    Sample,
    SimulationError,
    Spread,
    StratifiedBlocks,
    Study,
    compare,
    least_predictable,
    simple_randomization,
    simulate,
    sweep,
)
from randomization.methods.simulation.guessing import credit
from randomization.methods.simulation.measures import Criteria, measure
from randomization.methods.simulation.minimizing import _guess
from randomization.planning.wording import verdict
from tests.methods.schedules.helpers import BY_SITE, plan_of
from tests.planning.support import FOUR_FACTORS, minimizing
from tests.reference import ROOT

EQUAL = [Mode("AP", Rule((1, 1)))]
SITES = Frequencies({"site": {"north": 3, "south": 1}, "sex": {"F": 1, "M": 1}})


def near(spread, expected):
    return abs(spread.mean - expected) <= 4 * spread.se + 1e-6


@pytest.mark.parametrize("ratios", [(2, 1), (3, 2, 1)])
@pytest.mark.parametrize("factor", ["S", "C", "R"])
def test_preserve_ratio_holds_each_share_at_every_position(ratios, factor):
    found = simulate(minimizing(ratios, factor, preserve_ratio=True), FOUR_FACTORS, participants=30, trials=10_000)

    shares, stated = np.array(list(found.arm_share_by_position.values())), np.array(ratios)[:, None] / sum(ratios)
    assert (abs(shares - stated) < 4 * np.sqrt(stated * (1 - stated) / 10_000)).all()
    assert found.warnings == []


@pytest.mark.parametrize("ratios", [(2, 1), (3, 2, 1)])
def test_the_plain_rule_drifts_and_is_warned_of(ratios):
    found = simulate(minimizing(ratios), FOUR_FACTORS, participants=30, trials=10_000)

    assert found.arm_share_by_position["A"][0] == pytest.approx(1 / len(ratios), abs=0.02)
    assert "The ratio does not hold for each participant" in found.warnings[0]


def test_known_figures_of_four_factors():
    designs = {
        "none": minimizing(factor=""),
        "S": minimizing(),
        "2:1": minimizing((2, 1)),
        "40": minimizing((2, 1), "S", 40),
    }
    found = compare(designs, FOUR_FACTORS, participants=500, trials=2_000)

    assert [round(found[name].correct_guess_share, 2) for name in ("none", "S")] == [0.92, 0.77]
    assert found["2:1"].arm_share_by_position["A"][:4] == pytest.approx([0.50, 0.51, 0.61, 0.60], abs=0.04)
    assert np.mean(found["40"].arm_share_by_position["A"]) == pytest.approx(0.595, abs=0.003)


def test_weights_and_the_range_in_a_worked_case():
    counts = np.array([[[5, 0], [1, 2]]])

    assert totals(Rule((1, 1)), counts)[1].tolist() == [[5, 3]]
    assert totals(Rule((1, 1), weights=(1, 3)), counts)[1].tolist() == [[5, 7]]
    assert totals(Rule((1, 1), measure="range"), counts)[1].tolist() == [[5 + 1, 3 + 3]]
    assert totals(Rule((2, 1), weights=(1, 3), measure="range"), counts)[1].tolist() == [[4 + 3 * 3, 1 + 3 * 6]]


@pytest.mark.parametrize("participants", [40, 60], ids=["factor by factor", "by combination"])
def test_every_figure_of_a_trial_agrees_with_plain_counting(participants):
    population = Frequencies(
        {"site": {f"s{at}": at + 1 for at in range(9)}, "sex": {"F": 1, "M": 2}, "age": dict.fromkeys("123", 1)}
    )
    cohort, design = population.draw(np.random.default_rng(3), participants, 12), simple_randomization(EQUAL)
    allocated = design.allocate(cohort, np.random.default_rng(4))
    criteria = Criteria(("site", "sex", "age"), ("sex", "age"), "site", 4)

    found = measure(cohort, allocated, design.ratios, criteria, in_detail=True)

    for trial in range(cohort.trials):
        signs, held = 1 - 2 * allocated.arms[:, trial], {name: its[:, trial] for name, its in cohort.drawn.items()}
        gaps = {name: abs(np.bincount(levels, signs)) for name, levels in held.items()}
        strata, sites = held["sex"] * 3 + held["age"], np.bincount(held["site"])
        model = np.hstack([np.eye(9)[levels] for levels in held.values()])
        expected = {
            "overall_imbalance": abs(signs.sum()),
            "level_imbalance": max(its.max() for its in gaps.values()),
            "stratum_imbalance": abs(np.bincount(strata, signs)).max(),
            "site_imbalance": gaps["site"].max(),
            "single_arm_sites": ((gaps["site"] == sites) & (sites > 1)).sum(),
            "underfilled_strata": sum(size < 4 for size in Counter(strata).values()),
            "loss": signs @ model @ np.linalg.pinv(model) @ signs,
        }
        assert {name: found[name][trial] for name in expected} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("ratios", [(1, 1), (3, 2, 1)])
def test_simple_randomization_loses_one_participant_for_each_term(ratios):
    found = simulate(simple_randomization(minimizing(ratios).modes), FOUR_FACTORS, participants=100, trials=2_000)

    assert near(found.figures["loss"], 1 + 1 + 1 + 2 + 3)
    assert near(found.figures["correct_guess_share"], 0.5)


def test_blocks_and_lists_are_guessed_as_often_as_the_exact_assessment_says():
    plan = plan_of()
    designs = {"blocks": StratifiedBlocks(EQUAL), "lists": Lists.of_plan(plan)}
    exact = assess_scheme(plan.schemes["S"], simulations=100).figures["correct_guess_share"].value

    for found in compare(designs, SITES, participants=20, trials=3_000, site="site").values():
        assert near(found.figures["correct_guess_share"], exact)
        assert 0.5 < found.figures["own_site_guess_share"].mean < exact - 0.05
        assert found.figures["overall_imbalance"].worst == 0


def test_knowing_ones_own_site_is_enough_only_where_it_is_a_stratum():
    modes = [Mode("AP", Rule((1, 1)), ["sex"])]
    designs = {"within": Minimization(modes, ("site",)), "across": Minimization(modes)}

    within, across = (
        each.figures for each in compare(designs, SITES, participants=60, trials=500, site="site").values()
    )

    assert within["own_site_guess_share"] == within["correct_guess_share"]
    assert across["own_site_guess_share"].mean < across["correct_guess_share"].mean - 0.1
    assert within["site_imbalance"].worst <= 2 < across["site_imbalance"].worst


def test_those_whom_a_short_list_refuses_are_counted_and_warned_of():
    found = simulate(Lists.of_plan(plan_of(**BY_SITE)), SITES, participants=40, trials=2_000, site="site")

    assert found.figures["refused"].mean == pytest.approx(10, abs=0.3)
    assert [each.mean_size for each in found.by_stratum] == pytest.approx([20, 10], abs=0.3)
    assert "no place in a list" in found.warnings[0]


def test_resampling_keeps_the_factors_together():
    sample = Sample({"sex": "FFFM", "age": "1112"})
    design = Minimization([Mode("AP", Rule((1, 1)), ["sex", "age"])])

    found = simulate(design, sample, participants=40, trials=1_000)

    assert [each.mean_size for each in found.by_stratum] == pytest.approx([30, 0, 0, 10], abs=0.4)


def test_a_sweep_trades_balance_for_surprise():
    found = compare(sweep(minimizing()), FOUR_FACTORS, participants=60, trials=500)

    guesses = [each.correct_guess_share for each in found.values()]
    gaps = [each.figures["level_imbalance"].mean for each in found.values()]
    assert (guesses, gaps, guesses[-1]) == (sorted(guesses, reverse=True), sorted(gaps), 0.5)
    assert least_predictable(found, Balance(gaps[4], statistic="mean")) == 20
    assert least_predictable(found, Balance(0)) is None


def test_a_sweep_takes_an_array():
    assert list(sweep(minimizing(), np.linspace(0, 50, 3))) == [0, 25, 50]


@pytest.mark.parametrize("sites", [{"north": 1, "south": 1}, {"elsewhere": 1}])
def test_lists_do_not_win_by_turning_people_away(sites):
    people, balance = Frequencies({"site": sites, "sex": {"F": 1, "M": 1}}), Balance(10)
    designs = {"lists": Lists.of_plan(plan_of(**BY_SITE)), "mine": Minimization([Mode("AP", Rule((1, 1)), ["sex"])])}

    found = compare(designs, people, participants=100, trials=100)

    assert least_predictable(found, balance) == "mine"
    report = {"balance": asdict(balance), "least_predictable": None, "designs": [asdict(found["lists"])]}
    assert verdict(report).startswith("None of these designs has a place for everybody and keeps")


def test_percentiles_are_values_that_occurred():
    spread = Spread.of(np.arange(1, 21, dtype=np.float32) * 12 / 5)

    assert (spread.p5, spread.p95, spread.worst) == (2.4, 45.6, 48)


@pytest.mark.parametrize("column", [["F", None], [1, float("nan")], np.array([1, np.nan])])
def test_a_sample_with_a_blank_is_refused(column):
    with pytest.raises(SimulationError, match="a value in every column"):
        Sample({"sex": column})


def test_designs_meet_the_same_participants_whatever_else_is_compared():
    size = {"participants": 20, "trials": 2_600, "seed": 7}
    alone = simulate(minimizing(), FOUR_FACTORS, **size)

    assert compare({"": minimizing(), "other": minimizing((3, 2, 1))}, FOUR_FACTORS, **size)[""] == alone
    assert simulate(minimizing(), FOUR_FACTORS, **size | {"seed": 8}) != alone


@pytest.mark.parametrize(
    ("participants", "trials", "said"),
    [(0, 1, "participants must be from 1"), (1, 10**7, "trials must be"), (50_000, 10**5, "5,000,000,000 allocations")],
)
def test_too_much_is_refused_before_any_work(participants, trials, said):
    with pytest.raises(SimulationError, match=said):
        Study({"": minimizing()}, FOUR_FACTORS, participants, trials)


def test_a_missing_factor_and_bad_frequencies_are_refused():
    with pytest.raises(SimulationError, match="no factor f0"):
        simulate(minimizing(), SITES, participants=1, trials=1)
    for levels in ({"F": 0}, {"F": -1, "M": 2}, {"F": float("nan")}, {}):
        with pytest.raises(SimulationError, match="of sex"):
            Frequencies({"sex": levels})


def test_the_documented_example_runs_without_django():
    blocks = (ROOT / "docs/planning.md").read_text().split("```python")[1:]
    code = "".join(block.partition("```")[0] for block in blocks) + "import sys; sys.exit('django' in sys.modules)"

    assert blocks
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=False).returncode == 0


@pytest.mark.parametrize("factor", ["", "S", "C", "R"])
@pytest.mark.parametrize("percent", [0, 20, 48, 50, 80])
def test_the_guesser_names_the_arms_with_the_highest_chance(factor, percent):
    chance, rule = np.random.default_rng(1), Rule((1, 2, 1, 1), factor, percent)
    final, given = chance.integers(3, size=(500, 4)), chance.integers(4, size=500)

    assert (_guess(rule, final, False, given) == credit(probabilities(rule, final).T, given)).all()
