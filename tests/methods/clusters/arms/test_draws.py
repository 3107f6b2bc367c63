"""Sizes, labels, warnings and refusals."""

import hashlib
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from randomization.methods.clusters import (
    Allocation,
    Block,
    Cluster,
    ClusterError,
    Covariate,
    Design,
    Problem,
    draw,
    plan_scoring,
    score,
)
from randomization.methods.clusters.arms import scoring
from randomization.methods.clusters.arrays import unpack
from tests.methods.clusters.helpers import SEEDS, block_of, members, normal, plain_z, problem_of

from .helpers import design_problem, keeps_strata, listed, sizes_of

MANY_SEEDS = [(seed, 2, 3, 4) for seed in range(1, 121)]


def arms(allocation):
    return [allocation.arm(code) for code in allocation.codes]


def kinds(scored):
    return {finding.kind for finding in scored.findings}


def test_two_equal_arms_are_stored_and_drawn_as_in_release_0_2_0():
    scored = score(problem_of([[index**2 % 17, index] for index in range(13)]))
    facts, arrays = unpack("scored block", scored.to_bytes())
    drawn = json.dumps(draw(scored, SEEDS).to_json(), sort_keys=True)

    assert hashlib.sha256(drawn.encode()).hexdigest()[:16] == "c44cacbc2df65bb7"
    assert list(facts) == ["figures", "groups", "histogram", "problem"]
    assert (
        hashlib.sha256(b"".join(name.encode() + each.tobytes() for name, each in arrays.items())).hexdigest()[:16]
        == "f7077f12f8fad598"
    )


def test_naming_two_equal_arms_changes_neither_the_set_nor_the_draw():
    plain, named = score(problem_of(normal(13))), score(design_problem(normal(13), (1, 1)))

    assert members(named) == members(plain)
    for seeds in MANY_SEEDS[:8]:
        assert arms(draw(named, seeds)) == ["AB"[arm == "control"] for arm in arms(draw(plain, seeds))]


def test_the_draw_shuffles_only_the_labels_of_arms_of_equal_ratio():
    scored = score(design_problem(normal(10), (1, 2, 1, 1), keep=1))
    drawn = [draw(scored, seeds) for seeds in MANY_SEEDS]
    counts = Counter(allocation.labels for allocation in drawn)

    assert len(counts) == 6
    assert min(counts.values()) >= 10
    assert all(Counter(arms(each)) == {"A": 2, "B": 4, "C": 2, "D": 2} for each in drawn)
    assert Allocation.from_json(json.loads(json.dumps(drawn[0].to_json()))) == drawn[0]


def test_a_wedges_steps_are_never_shuffled():
    scored = score(design_problem(normal(8), wedge=4, keep=1))

    assert all(
        arms(each) == [f"step {code + 1}" for code in each.codes] for each in (draw(scored, s) for s in MANY_SEEDS[:9])
    )


def test_any_of_three_equal_arms_may_get_the_cluster_left_over():
    scored = score(design_problem(normal(10), (1, 1, 1), keep=1))
    largest = Counter(Counter(arms(draw(scored, seeds))).most_common(1)[0][0] for seeds in MANY_SEEDS)

    assert min(largest[arm] for arm in "ABC") >= 25


@pytest.mark.parametrize(
    ("size", "design", "expected"),
    [
        (10, {"ratios": (3, 1)}, {(8, 2), (7, 3)}),
        (8, {"wedge": 3}, {(3, 3, 2), (3, 2, 3), (2, 3, 3)}),
        (
            6,
            {"ratios": (1, 1, 1, 1), "earlier": [(normal(9), [0, 0, 0, 1, 1, 2, 2, 3, 3])]},
            {(1, 2, 2, 1), (1, 2, 1, 2), (1, 1, 2, 2)},
        ),
    ],
)
def test_a_recorded_draw_decides_among_arms_equally_far_behind(size, design, expected):
    problems = [design_problem(normal(size), **design, seeds=seeds) for seeds in MANY_SEEDS[:30]]

    assert {Problem.from_json(problem.to_json()).sizes for problem in problems} == expected
    assert tuple(sizes_of(score(problems[0]))) == problems[0].sizes
    with pytest.raises(ClusterError, match="A draw must decide"):
        score(replace(problems[0], sizes=None))
    with pytest.raises(ClusterError, match="cannot have the sizes"):
        score(replace(problems[0], sizes=(size,) + (0,) * (len(problems[0].sizes) - 1)))


def test_clusters_left_over_go_to_the_arms_furthest_behind():
    later = design_problem(normal(7), (1, 1, 1), earlier=[(normal(8), [0, 0, 0, 1, 1, 2, 2, 2])])

    assert sizes_of(score(design_problem(normal(11), (2, 1)))) == [7, 4]
    assert sizes_of(score(later)) == [2, 3, 2]


def test_a_later_block_keeps_the_first_blocks_labels():
    first = draw(score(design_problem(normal(9), (1, 1, 1))), SEEDS)
    later = replace(first.problem, block=block_of(2, normal(6)), earlier=first.blocks, labels=first.labels)

    assert {draw(score(later), seeds).labels for seeds in MANY_SEEDS[:5]} == {first.labels}
    assert draw(score(replace(later, labels=None)), SEEDS).arm(2) == "code 2"


def test_strata_that_cannot_be_evened_over_the_trial_still_hold_in_the_block():
    before = [(normal(12), [0, 0, 1] * 2 + [1, 1, 0] * 2)]
    scored = score(design_problem(normal(6), (1, 1), earlier=before, strata="aaabbbcccddd" + "abeeee", keep_share=1))

    assert all(keeps_strata(codes, "abeeee", (1, 1)) for codes in listed(scored))
    assert any("over the whole trial" in finding.message for finding in scored.findings)


def test_a_slow_recruiter_counts_for_less_in_its_arm():
    rows, codes, recruited = normal(9, 1), np.arange(9) % 3, np.arange(1, 10)
    scored = score(design_problem(normal(6, 1, seed=1), (1, 1, 1), earlier=[(rows, codes, recruited)]))
    z, weights, new = plain_z(rows)[:, 0], recruited / recruited.mean(), plain_z(normal(6, 1, seed=1))[:, 0]
    carried = [(z * (weights * (codes == code) + (1 - weights) / 3)).sum() for code in range(3)]

    assert scored.min == pytest.approx(
        np.mean([(carried[c] + new[np.array(listed(scored)[0]) == c].sum()) ** 2 for c in range(3)])
    )


def test_a_limit_on_a_nominal_factor_bounds_every_levels_share():
    block = Block("1", [Cluster(f"P{at}", [level, str(at)]) for at, level in enumerate("nnnssswww")])
    covariates = [Covariate("area", "nominal", list("nsw")), Covariate("size")]
    design = Design({"A": 1, "B": 1, "C": 1}, limits={"area": 0})

    assert score(Problem(covariates, block, design=design)).allocations == 6**3 // 6


def test_a_limit_is_in_the_covariates_own_units_even_if_its_logarithm_is_balanced():
    problem = design_problem([[2**power] for power in range(10)], (1, 1), limits={"x0": 30})

    assert (
        score(replace(problem, covariates=[Covariate("x0", log=True)])).allocations == score(problem).allocations < 126
    )


def test_pairs_that_the_design_keeps_apart_are_not_called_locked():
    pairs = score(design_problem(normal(12), (1, 1), strata="aabbccddeeff", keep_share=1))
    singles = score(design_problem(normal(8), wedge=8, keep=500))

    assert not pairs.to_acknowledge
    assert not singles.to_acknowledge
    assert "locked_pairs" in kinds(score(design_problem(normal(12), (1, 1), strata="aabbccddeeff", keep=2)))


def test_an_arm_can_be_certain_in_a_first_block_unless_the_labels_are_shuffled():
    assert "certain_arms" in kinds(score(design_problem(normal(9), (2, 1), keep=2)))
    assert "certain_arms" in kinds(score(design_problem(normal(9), wedge=3, keep=1)))
    assert "certain_arms" not in kinds(score(design_problem(normal(9), (1, 1, 1), keep=2)))


@pytest.mark.parametrize(
    ("size", "design", "message"),
    [
        (9, {"ratios": (1,)}, "2 to 8 arms, and this design has 1"),
        (9, {"ratios": (1,) * 9}, "2 to 8 arms, and this design has 9"),
        (9, {"ratios": (1, 0)}, "a whole number from 1"),
        (30, {"wedge": 21}, "2 to 20 steps"),
        (9, {"wedge": 0}, "2 to 20 steps"),
        (9, {"ratios": (1, 1), "wedge": 3}, "not both"),
        (9, {"wedge": 10}, "10 steps and only 9 clusters in this block. Enrol more clusters, or have fewer steps"),
        (6, {"ratios": (1,) * 7, "earlier": [(normal(8), [*range(7), 0])]}, "7 arms and only 6 clusters"),
        (6, {"wedge": 2, "earlier": [(normal(8), [0, 1] * 4)]}, "drawn in one block"),
        (6, {"ratios": (1, 1, 1), "earlier": [(normal(8), [0, 3] * 4)]}, "codes outside 0 to 2"),
        (8, {"ratios": (20, 1)}, "an arm could get none. Enrol more clusters, or make the ratio more even"),
        (9, {"ratios": (2, 1), "limits": {"beds": 1}}, "not among the covariates"),
        (9, {"ratios": (2, 1), "limits": {"x0": -1}}, "must be a number, 0 or more"),
        (9, {"ratios": (2, 1), "limits": {"x0": "nan"}}, "must be a number, 0 or more"),
        (9, {"ratios": (2, 1), "strata": [*"aaaabbbb", " "]}, "has no stratum"),
        (
            6,
            {"ratios": (2, 1, 1), "earlier": [(normal(8), [0, 0, 1, 1, 1, 2, 2, 2])], "strata": "a" * 8 + "bbccdd"},
            "share of every stratum of level. Merge the smallest strata",
        ),
        (500, {"wedge": 20, "strata": [str(at // 10) for at in range(500)]}, "too many ways to count. Merge some"),
        (
            21,
            {"ratios": (1, 1, 1), "limits": {"x0": 9, "x1": 1e-7}},
            "No allocation keeps the limits. Loosen the limit on x1",
        ),
        (14, {"wedge": 14, "limits": {"x0": 0.1}}, "No allocation keeps the limits. Loosen the limit on x0"),
        (24, {"ratios": (1, 1, 1), "limits": {"x0": 1e-9}}, "No allocation keeps the limits. Loosen the limit on x0"),
        (60, {"ratios": (1, 1, 1), "limits": {"x0": 1e-4}}, "too few to find a uniform sample.*Loosen the limit on x0"),
    ],
)
def test_an_impossible_request_is_refused_before_scoring_with_what_to_loosen(size, design, message, monkeypatch):
    monkeypatch.delattr(scoring, "score_part")

    with pytest.raises(ClusterError, match=message):
        plan_scoring(design_problem(normal(size), **design))


def test_the_limit_that_a_refusal_suggests_allows_about_a_tenth():
    with pytest.raises(ClusterError, match="No allocation") as refusal:
        score(design_problem(normal(12), (1, 1, 1), limits={"x0": 0}))
    suggested = str(refusal.value).rpartition(" ")[2].rstrip(".")

    assert score(design_problem(normal(12), (1, 1, 1), limits={"x0": suggested})).allocations == pytest.approx(
        577, rel=0.15
    )
