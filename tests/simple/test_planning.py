"""Simulating simple randomization, and redrawing it."""

import csv
import itertools
import math
from statistics import mean

import pytest

from tests import support
from tests.planning.support import FIELDS, as_json, enroll, refusal
from tests.simple.support import drawn, simple_project

pytestmark = pytest.mark.django_db


def test_a_simulation_gives_the_figures_of_a_fair_coin(tmp_path):
    simple_project(strata=["sex"])

    report = as_json("simulate", "trial", "--participants", 100, "--trials", 4_000, "--out", tmp_path)

    mean_gap = 100 * math.comb(100, 50) / 2**100
    assert report["figures"]["overall_imbalance"]["mean"] == pytest.approx(mean_gap, abs=0.35)
    assert report["correct_guess_share"] == pytest.approx(0.5)
    assert len(report["by_stratum"]) == 2
    assert "in the ratio 1:1 by simple randomization." in report["protocol"]
    rows = csv.DictReader((tmp_path / "whole_trials.csv").read_text().splitlines())
    assert {row["allocation"] for row in rows} == {"A", "P"}


@pytest.mark.parametrize("strata", [[], ["sex"]])
def test_it_is_compared_with_blocks_and_with_minimization(strata):
    simple_project(ratios=[2, 1], strata=strata)
    versus = ["--versus", "variables=smoker", "--versus", "block_size=6"]

    report = as_json("simulate", "trial", "--participants", 90, "--trials", 300, "--sweep", *versus)

    gaps = {each["name"]: each["figures"]["overall_imbalance"]["mean"] for each in report["designs"]}
    assert gaps["Design version 1"] > 2 * max(gaps["variables=smoker"], gaps["block_size=6"])
    assert report["correct_guess_share"] == pytest.approx(2 / 3, abs=0.02)
    assert any("no sweep" in note for note in report["notes"])


def test_the_rerandomization_test_agrees_with_counting_every_allocation():
    project = simple_project(ratios=[2, 1])
    scores = [row["score"] for row in enroll(project, 8)]

    def gap(arms):
        by_arm = [[score for score, arm in zip(scores, arms, strict=True) if arm == code] for code in "AP"]
        return abs(mean(by_arm[0]) - mean(by_arm[1])) if all(by_arm) else math.inf

    observed = gap(drawn(project))
    extreme = [arms for arms in itertools.product("AP", repeat=8) if gap(arms) >= observed - 1e-9]
    exact = sum(2 ** arms.count("A") for arms in extreme) / 3**8

    report = as_json("rerandomize", "trial", "--outcome", "score", "--draws", 40_000)

    assert report["p_value"] == pytest.approx(exact, abs=0.01)
    assert report["undefined"] / 40_000 == pytest.approx((2**8 + 1) / 3**8, abs=0.004)


def test_minimization_that_follows_it_is_redrawn_against_its_redrawn_arms(tmp_path):
    project = simple_project()
    for name in range(6):
        if name == 3:
            support.make_project(fields=FIELDS)
        support.allocate(project, support.put(project, str(name), sex="F", score=name))

    as_json("rerandomize", "trial", "--outcome", "score", "--draws", 300, "--out", tmp_path)

    rows = list(csv.DictReader((tmp_path / "redrawn_allocations.csv").read_text().splitlines()))
    redraws = {"".join(row[f"draw_{draw}"] for row in rows) for draw in range(1, 301)}
    assert len({arms[:3] for arms in redraws}) == 8
    assert {arms.count("A") for arms in redraws} == {3}


def test_imports_stay_fixed_unless_it_is_attested_that_the_design_made_them():
    project = simple_project()
    support.import_rows(project, [{"record_id": "old", "arm": "P", "score": 1}], with_allocations=True)
    enroll(project, 7)
    test = ["rerandomize", "trial", "--outcome", "score", "--draws", 50]

    assert as_json(*test)["fixed"] == {"imported": 1}
    assert as_json(*test, "--redraw-imports")["fixed"] == {}

    support.import_rows(project, [{"record_id": "other", "arm": "C", "score": 1}], with_allocations=True)
    assert "this design did not make the imports" in refusal(*test, "--redraw-imports")
