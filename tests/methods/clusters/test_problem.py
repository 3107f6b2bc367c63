from dataclasses import replace

import numpy as np
import pytest

from randomization.methods.clusters import (
    ClusterError,
    Covariate,
    Problem,
    has_size_coin,
    plan_scoring,
    problem_findings,
    score,
)

from .helpers import block_of, normal, problem_of

LEVEL = [(normal(8, seed=1), [0, 1] * 4)]
CODE1_AHEAD = [(normal(9, seed=1), [1, 0] * 4 + [1])]
CODE0_AHEAD = [(normal(9, seed=1), [0, 1] * 4 + [0])]


def kinds(findings):
    return [finding.kind for finding in findings]


def test_the_default_sizes_of_the_set():
    first = {size: plan_scoring(problem_of(normal(size))).keep for size in (8, 9, 10, 11, 12, 17, 18)}
    assert first == {8: 10, 9: 18, 10: 32, 11: 58, 12: 100, 17: 100, 18: 1000}
    later = {size: plan_scoring(problem_of(normal(size), LEVEL)).keep for size in (6, 7, 8, 11, 12, 18)}
    assert later == {6: 5, 7: 9, 8: 18, 11: 116, 12: 100, 18: 1000}
    assert plan_scoring(problem_of(normal(8), keep_share=0.25)).keep == 9
    assert plan_scoring(problem_of(normal(8), LEVEL, keep_share=0.1)).keep == 7


def test_the_smaller_arm_gets_the_extra_cluster_and_level_arms_need_a_coin():
    for earlier, size in ((CODE1_AHEAD, 3), (CODE0_AHEAD, 4)):
        assert set(score(problem_of(normal(7), earlier)).candidates.best()[0].sum(axis=1)) == {size}
    assert has_size_coin(problem_of(normal(7), LEVEL))
    with pytest.raises(ClusterError, match="A coin must decide"):
        score(problem_of(normal(7), LEVEL))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rows": normal(7)}, "first block needs at least 8"),
        ({"rows": normal(5), "earlier": LEVEL}, "later block needs at least 6"),
        ({"rows": normal(501)}, "at most 500"),
        ({"rows": normal(8, 61)}, "61 coded columns"),
        ({"rows": [[1], [""]] * 4}, "x0 is missing"),
        ({"rows": [[1], ["nan"]] * 4}, "must be a number"),
        ({"rows": [[1], [0]] * 4, "covariates": [Covariate("size", log=True)]}, "no logarithm"),
        ({"rows": [["a"], ["c"]] * 4, "covariates": [Covariate("x", "nominal", ("a", "b"))]}, "not one of its levels"),
        ({"covariates": [Covariate("x", "ordinal", ("a", "b"), ("1",))]}, "needs a number as its score"),
        ({"covariates": [Covariate("x", weight=float("nan"))]}, "needs a weight"),
        ({"covariates": [Covariate("x"), Covariate("X")]}, "named twice"),
        ({"earlier": [(normal(8), None)]}, "not yet drawn"),
        ({"earlier": [(normal(8), [0, 1] * 4, [0] * 8)]}, "No earlier cluster has recruited"),
        ({"earlier": [(normal(8), [0, 1] * 4, [-1, 5] * 4)]}, "0 or more"),
        ({"rows": normal(7), "earlier": CODE1_AHEAD, "code1_size": 4}, "smaller arm gets the extra"),
        ({"rows": normal(9), "code1_size": 4}, "odd first block has no coin"),
        ({"keep": 0}, "from 1 to"),
        ({"keep": 5, "keep_share": 0.5}, "not both"),
        ({"keep_share": 25}, "at most 1"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(ClusterError, match=cause):
        problem_of(**{"rows": normal(8), **changes})


def test_an_id_cannot_return_in_a_later_block():
    problem = problem_of(normal(8), LEVEL)
    with pytest.raises(ClusterError, match=r'"1\.0" is repeated'):
        Problem(problem.covariates, replace(block_of(1, normal(8)), name="2"), problem.earlier)


def test_warnings_about_the_data():
    covariates = [Covariate("flat"), Covariate("region", "nominal", ("N", "S", "W"))]
    findings = problem_findings(problem_of([[5, level] for level in "NNNNSSSW"], covariates=covariates))
    assert kinds(findings) == ["constant", "sparse_levels"]
    assert "W (n = 1)" in findings[1].message
    assert kinds(problem_findings(problem_of(normal(8) + 3, LEVEL))) == ["blocks_differ"]
    assert problem_findings(problem_of(normal(8) + 3, LEVEL, pooled=True)) == ()


def test_locked_pairs_need_acknowledgement_and_a_larger_set_is_on_offer():
    rows = np.vstack([normal(10, 1), [[100], [100]]])
    scored = score(problem_of(rows))
    assert scored.pairs.never_together == [("1.10", "1.11")]
    assert kinds(scored.to_acknowledge) == ["locked_pairs"]
    assert scored.larger_keep == 200
    everything = score(problem_of(rows, keep_share=1))
    assert (everything.findings, everything.larger_keep) == ((), None)


def test_a_certain_arm_needs_acknowledgement_in_a_later_block_only():
    earlier = [([[value] for value in range(8)], [0, 1] * 4)]
    assert "certain_arms" in kinds(score(problem_of([[0], [1], [2], [3], [4], [-90]], earlier)).to_acknowledge)
    assert "certain_arms" not in kinds(score(problem_of(normal(8), keep=1)).findings)


def test_twenty_allocations_in_the_whole_trial_are_too_few():
    assert "few_allocations" in kinds(score(problem_of(normal(10), keep=20)).findings)
    assert "few_allocations" not in kinds(score(problem_of(normal(10), keep=21)).findings)
    later = problem_of(normal(6), LEVEL)
    assert "few_allocations" not in kinds(score(later).findings)
    assert "few_allocations" in kinds(score(replace(later, earlier=[replace(later.earlier[0], set_size=4)])).findings)
