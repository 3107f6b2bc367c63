from dataclasses import replace

import numpy as np
import pytest

from randomization.methods.clusters import (
    ClusterError,
    check_permutation_test,
    draw,
    permutation_test,
    score,
    toss_size_coin,
)

from .helpers import SEEDS, best_of, brute_force, normal, problem_of


def trial(*blocks, **options):
    allocations, earlier = [], []
    for rows in blocks:
        allocations.append(draw(score(toss_size_coin(problem_of(rows, earlier, **options), SEEDS)), SEEDS))
        earlier.append((rows, allocations[-1].codes))
    return allocations


def named(allocations, values):
    return dict(zip((name for each in allocations for name in each.block.ids), values, strict=True))


def difference(codes, values):
    codes = np.array(codes)
    return values[codes == 1].mean() - values[codes == 0].mean()


def every_trial(blocks, keep, earlier=(), chance=1.0):
    """Each way that the whole trial could have gone, and its chance."""
    drawn = [code for _, codes in earlier for code in codes]
    if not blocks:
        yield drawn, chance
        return
    half, odd = divmod(len(blocks[0]), 2)
    lead = 2 * sum(drawn) - len(drawn)
    sizes = [None] if not earlier else [half, half + 1] if odd and not lead else [half + (odd and lead < 0)]
    for size in sizes:
        candidates = best_of(*brute_force(blocks[0], earlier, size), keep)
        for codes in candidates:
            further = [*earlier, (blocks[0], codes)]
            yield from every_trial(blocks[1:], keep, further, chance / len(sizes) / len(candidates))


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_one_block_is_tested_exactly_with_ties_counted_as_extreme(scale):
    rows, values = normal(13), np.arange(13) % 4
    (allocation,) = allocations = trial(rows)
    result = permutation_test(allocations, named(allocations, values * scale))
    observed = difference(allocation.codes, values)
    extreme = [abs(difference(codes, values)) >= abs(observed) - 1e-12 for codes in best_of(*brute_force(rows), 100)]
    assert (result.exact, result.compared, result.p_value) == (True, 100, np.mean(extreme))
    assert result.statistic / scale == pytest.approx(observed if allocation.intervention_code else -observed)


@pytest.mark.parametrize("seed", range(3))
def test_redraws_rebuild_later_sets_and_toss_their_coins(seed):
    blocks = [normal(8, 2, seed), normal(7, 2, seed + 10), normal(7, 2, seed + 20)]
    # An outcome that follows a covariate tells a rebuilt set from a fixed one.
    values = np.vstack(blocks)[:, 0] + np.repeat([0, 1, -1], [8, 7, 7])
    allocations = trial(*blocks, keep=4)
    observed = abs(difference([code for each in allocations for code in each.codes], values))
    expected = sum(
        chance for codes, chance in every_trial(blocks, 4) if abs(difference(codes, values)) >= observed - 1e-12
    )
    result = permutation_test(allocations, named(allocations, values), redraws=40_000, seed=seed)
    assert not result.exact
    assert result.p_value == pytest.approx(expected, abs=0.01)
    assert result.p_value == (result.as_extreme + 1) / 40_001


def test_refusals():
    first, second = allocations = trial(normal(8), normal(6, seed=1))
    outcomes = named(allocations, range(14))
    weighted = draw(score(problem_of(normal(6), [(normal(8), first.codes, range(8))])), SEEDS)
    slow = [replace(first, set_size=1000), replace(second, problem=problem_of(normal(36), [(normal(8), first.codes)]))]
    for blocks, cause in (
        ([], "No block"),
        ([first, weighted], "Recruitment weights"),
        ([second], "every block of one trial"),
        ([second, first], "every block of one trial"),
        ([slow[0], replace(slow[1], codes=(0, 1) * 18)], "fewer redraws"),
    ):
        with pytest.raises(ClusterError, match=cause):
            check_permutation_test(blocks)
    with pytest.raises(ClusterError, match="record was changed"):
        permutation_test([replace(first, index=first.index + 1)], outcomes)
    with pytest.raises(ClusterError, match="redraws must be"):
        permutation_test(allocations, outcomes, redraws=0)
    with pytest.raises(ClusterError, match=r'"2\.5" has no outcome'):
        permutation_test(allocations, outcomes | {"2.5": float("nan")})
