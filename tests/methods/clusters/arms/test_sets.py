"""The candidate sets of every design, against the reference cases and a brute force."""

import json
from collections import Counter

import numpy as np
import pytest

from randomization.methods.clusters import Scored, limits, merge_chunks, plan_scoring, score, score_chunk
from randomization.methods.clusters.arms import graph, scoring, search
from randomization.methods.clusters.arms.space import arm_space_of
from tests.methods.clusters.helpers import normal
from tests.reference import REFERENCE, needs_reference

from .helpers import best, brute_force, design_problem, listed, partition, sizes_of, with_sizes


def whole(size, columns, below, seed=0):
    return np.random.default_rng(seed).integers(below, size=(size, columns))


THREE_ARMS = [(normal(8, 2, seed=5), [0, 1, 2, 0, 1, 2, 0, 1])]
CASES = {
    "three arms": (normal(9), {"ratios": (1, 1, 1)}),
    "three arms, one left over": (normal(10), {"ratios": (1, 1, 1)}),
    "two to one": (normal(13), {"ratios": (2, 1)}),
    "three to one, tied for the extra": (normal(10), {"ratios": (3, 1)}),
    "equal arms apart in the list": (normal(9), {"ratios": (1, 2, 1)}),
    "five arms": (normal(8), {"ratios": (1, 1, 1, 1, 1)}),
    "l1": (normal(9), {"ratios": (2, 1, 1), "metric": "l1"}),
    "ties": (whole(10, 2, 2), {"ratios": (1, 1, 1)}),
    "one whole number": (whole(10, 1, 5), {"ratios": (2, 2, 1), "metric": "l1"}),
    "pairs": (normal(14), {"ratios": (1, 1), "strata": "abcdefggfedcba"}),
    "odd strata": (normal(13), {"ratios": (1, 1), "strata": "abcabcabcddde"}),
    "strata of three arms": (normal(10), {"ratios": (1, 1, 1), "strata": "abcabcabab"}),
    "strata of unequal arms": (normal(10), {"ratios": (2, 1, 1), "strata": "aabbbccccc"}),
    "pairs among four arms": (normal(8), {"ratios": (1, 1, 1, 1), "strata": "abcdabcd"}),
    "a limit": (normal(13), {"ratios": (1, 1), "limits": {"x0": 0.2}}),
    "two limits": (normal(10), {"ratios": (1, 1, 1), "limits": {"x0": 0.9, "x2": 0.5}}),
    "a gap on the limit": (whole(9, 2, 4) / 10, {"ratios": (1, 1, 1), "limits": {"x1": 0.1}}),
    "a limit of nothing": (np.column_stack([normal(12, 1), [0, 1] * 6]), {"ratios": (2, 1), "limits": {"x1": 0}}),
    "everything": (whole(10, 2, 3), {"ratios": (2, 2, 1), "strata": "aaabbbbccc", "limits": {"x0": 1}}),
    "a wedge": (normal(8), {"wedge": 4}),
    "an uneven wedge": (normal(8), {"wedge": 3, "metric": "l1"}),
    "a wedge of ties": (whole(8, 1, 3), {"wedge": 4}),
    "a wedge with rules": (normal(8), {"wedge": 4, "strata": "aaabbbcc", "limits": {"x1": 1.2}}),
    "a later block": (normal(8, 2), {"ratios": (1, 1, 1), "earlier": THREE_ARMS}),
    "a pooled block": (normal(7, 2) + 2, {"ratios": (1, 1, 1), "earlier": THREE_ARMS, "pooled": True}),
    "later strata": (normal(9, 2), {"ratios": (1, 1, 1), "earlier": THREE_ARMS, "strata": "aaaabbbb" + "aaaabbbcc"}),
    "a later limit": (normal(7, 2), {"ratios": (1, 1, 1), "earlier": THREE_ARMS, "limits": {"x0": 0.5}}),
}


@pytest.fixture
def many_tiles(monkeypatch):
    """Cuts small blocks into many joins and tiles, as large ones are."""
    monkeypatch.setattr(graph, "_ROWS_PER_JOIN", 0)
    monkeypatch.setattr(search, "_TILE_CELLS", 24)
    monkeypatch.setattr(search, "_TILE_COLUMNS", 8)
    arm_space_of.cache_clear()
    yield
    arm_space_of.cache_clear()


@needs_reference
def test_the_reference_cases():
    cases = json.loads((REFERENCE / "cluster_arm_cases.json").read_text())["cases"]
    for case in cases:
        ratios = tuple(case["arms"].values())
        gaps = {f"x{case['covariates'].index(name)}": gap for name, gap in case.get("limits", {}).items()}
        arms = {"wedge": len(ratios)} if case.get("wedge") else {"ratios": ratios}
        scored = score(design_problem(case["rows"], **arms, strata=case.get("strata"), limits=gaps, keep=case["keep"]))

        assert {key: getattr(scored, key) for key in case["expected"]} == pytest.approx(case["expected"]), case["id"]
    assert len(cases) == 10


@pytest.mark.parametrize("name", CASES)
def test_a_set_and_all_its_figures_are_the_brute_forces(name, many_tiles):
    rows, design = CASES[name]
    problem = design_problem(rows, **design, keep=25)
    scored = Scored.from_bytes(score(problem).to_bytes())
    scores = brute_force(rows, sizes_of(scored), **design)
    members, values = listed(scored), sorted(scores.values())
    swaps = not problem.design.wedge and not problem.earlier

    assert {partition(codes, design["ratios"]) if swaps else codes for codes in members} == best(scores, 25)
    assert (scored.exact, scored.allocations, scored.set_size) == (True, len(scores), len(best(scores, 25)))
    assert [scored.min, scored.kth_score, scored.mean, scored.max] == pytest.approx(
        [values[0], values[24], np.mean(values), values[-1]], abs=1e-9
    )
    assert (
        list(scored.histogram.counts)
        == np.bincount(np.int64(np.array(values) / scored.histogram.width + 1e-7)).tolist()
    )
    places = range(0, len(members), 1 + len(members) // 10)
    assert [scored.candidates.member(index) for index in places] == [sorted(members)[index] for index in places]
    codes = np.array(members)
    assert (scored.pairs.same_arm == (codes[:, :, None] == codes[:, None, :]).sum(axis=0)).all()
    assert (scored.pairs.code_counts == (codes[:, :, None] == np.arange(len(sizes_of(scored)))).sum(axis=0)).all()


@pytest.mark.parametrize("name", ["three arms, one left over", "ties", "two limits", "a wedge", "pairs"])
@pytest.mark.parametrize("count", [2, 7, 100])
def test_the_result_does_not_depend_on_the_chunks(name, count, many_tiles):
    rows, design = CASES[name]
    problem = design_problem(rows, **design)
    chunks = [score_chunk(problem, index, count) for index in reversed(range(count))]

    assert merge_chunks(problem, chunks).to_bytes() == score(problem).to_bytes()


def test_a_share_is_of_what_the_limits_allow():
    rows, design = CASES["two limits"]
    scored = score(design_problem(rows, **design, keep_share=0.5))

    assert scored.allocations < 2100
    assert scored.keep == scored.set_size == (scored.allocations + 1) // 2


@pytest.mark.parametrize("design", [{"ratios": (2, 1)}, {"wedge": 3}, {"ratios": (1, 1, 1), "earlier": THREE_ARMS}])
@pytest.mark.parametrize("outlier", [50, -50])
def test_one_extreme_cluster_puts_only_limits_that_nothing_keeps_out_of_reach(design, outlier):
    rows = np.vstack([normal(7, 2), [outlier, 0]])
    space = arm_space_of(design_problem(rows, **design, limits={"x0": 99}))
    tightest = space.gaps.widest(space.limit_sums(np.array(with_sizes(space.sizes), np.uint8))).min()
    kept, tighter = (design_problem(rows, **design, limits={"x0": gap}) for gap in (tightest + 1e-6, tightest / 4))

    assert [arm_space_of(each).gaps.are_out_of_reach() for each in (kept, tighter)] == [False, True]


def test_millions_of_ties_are_counted_and_not_listed():
    scored = score(design_problem([[index % 2] for index in range(18)], (1, 1, 1)))
    larger = score(design_problem([[index % 2] for index in range(24)], (1, 1, 1), strata="aabb" * 6))

    # Each arm takes three of the nine ones and three of the nine zeros, and the arms' order counts once.
    assert scored.set_size == 1680**2 // 6
    assert (larger.exact, len(larger.to_bytes()) < 10**6, larger.set_size > 10**7) == (True, True, True)
    assert Counter(larger.candidates.member(larger.set_size - 1)[::2]) == {0: 4, 1: 4, 2: 4}


def test_thirty_pairs_are_scored_exactly_as_only_their_own_allocations_are_listed():
    plan = plan_scoring(design_problem(normal(60), (1, 1), strata=[f"pair {at // 2}" for at in range(60)]))
    scored = score(design_problem(normal(44), (1, 1), strata=[f"pair {at // 2}" for at in range(44)]))

    assert (plan.allocations, plan.way) == (2**29, "all")
    assert (scored.exact, sum(scored.histogram.counts)) == (True, 2**21)


@pytest.mark.parametrize(
    ("size", "design", "way"),
    [
        (21, {"ratios": (1, 1, 1)}, "all"),
        (24, {"ratios": (1, 1, 1)}, "sample"),
        (24, {"ratios": (1, 1, 1), "limits": {"x0": 0.5}}, "all"),
        (30, {"ratios": (1, 1, 1), "limits": {"x0": 0.015}}, "all"),
        (12, {"wedge": 12}, "all"),
        (13, {"wedge": 13}, "sample"),
    ],
)
def test_up_to_a_billion_allowed_allocations_are_all_scored(size, design, way):
    plan = plan_scoring(design_problem(normal(size), **design))

    assert (plan.way, plan.allocations <= 10**9) == (way, way == "all")


@pytest.mark.parametrize(
    "name", ["strata of three arms", "strata of unequal arms", "odd strata", "later strata", "a wedge with rules"]
)
def test_a_sample_is_uniform_over_the_allowed_allocations(name):
    rows, design = CASES[name]
    problem = design_problem(rows, **design, keep_share=1)
    every = listed(score(problem))
    counts = Counter(
        tuple(row) for batch in range(3) for row in scoring.sample_batch(arm_space_of(problem), batch).tolist()
    )
    expected = counts.total() / len(every)
    chi_square = sum((counts[codes] - expected) ** 2 / expected for codes in every)

    assert set(counts) <= set(every)
    assert abs(chi_square - len(every)) < 4 * (2 * len(every)) ** 0.5


def test_a_large_block_takes_the_best_of_a_million_allowed_allocations():
    rows = normal(26, 2)
    problem = design_problem(rows, (1, 1, 1), strata="ab" * 13, limits={"x0": 1.2})
    scored = Scored.from_bytes(merge_chunks(problem, [score_chunk(problem, index, 3) for index in range(3)]).to_bytes())
    means = np.array([[rows[np.array(codes) == code, 0].mean() for code in range(3)] for codes in listed(scored)])

    assert (scored.way, scored.sampled, sum(scored.histogram.counts)) == ("sample", 10**6, 10**6)
    assert scored.allocations_are_estimated
    assert "sample" in [finding.kind for finding in scored.findings]
    assert np.ptp(means, axis=1).max() <= 1.2


def test_a_sample_does_not_depend_on_the_chunks(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_SIZE", 30_000)
    problem = design_problem(normal(45), wedge=20, strata="abc" * 15)
    scored = merge_chunks(problem, [score_chunk(problem, index, 4) for index in range(4)])

    assert scored.to_bytes() == score(problem).to_bytes()
    assert sorted(sizes_of(scored)) == [2] * 15 + [3] * 5
