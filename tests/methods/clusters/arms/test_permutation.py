"""The permutation test of every design, against all the labelled allocations that a brute force lists."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from randomization.methods.clusters import (
    ClusterError,
    Options,
    check_permutation_test,
    draw,
    limits,
    permutation_test,
    score,
    toss_size_coin,
)
from tests.methods.clusters.helpers import SEEDS, block_of, normal

from .helpers import design_problem, listed

VALUES = normal(30, 1, seed=9)[:, 0]


def drawn(problem):
    scored = score(problem)
    return scored, draw(scored, SEEDS)


def outcomes(*allocations):
    return dict(zip((name for each in allocations for name in each.problem.block.ids), VALUES, strict=False))


def labelled(scored):
    """Every allocation that the draw could give, as arms."""
    ratios = scored.problem.design.ratios
    shuffles = [each for each in permutations(range(len(ratios))) if tuple(ratios[arm] for arm in each) == ratios]
    return [
        np.take(labels, codes)
        for codes in listed(scored)
        for labels in shuffles[: 1 if scored.problem.design.wedge else None]
    ]


def real_arms(*allocations):
    return np.concatenate([np.take(allocations[0].arm_of_code, each.codes) for each in allocations])


def difference(arms, one, other):
    values = VALUES[: len(arms)]
    return values[arms == one].mean() - values[arms == other].mean()


def between(arms):
    values = VALUES[: len(arms)]
    return np.std([values[arms == arm].mean() for arm in arms])


def leaves_others(arms, real, pair):
    return (arms == real)[~np.isin(real, pair)].all() and np.isin(arms, pair).sum() == np.isin(real, pair).sum()


def share_as_extreme(statistic, every, real, weights=None):
    return np.average([abs(statistic(arms)) >= abs(statistic(real)) - 1e-9 for arms in every], weights=weights)


@pytest.mark.parametrize("design", [{"ratios": (1, 1, 1)}, {"ratios": (2, 1, 1), "strata": "aaaaabbbbb"}])
def test_all_arms_are_tested_at_once_by_the_spread_of_their_means(design):
    scored, allocation = drawn(design_problem(normal(10), **design, keep=60))
    test, real = permutation_test([allocation], outcomes(allocation)), real_arms(allocation)

    assert (test.exact, test.compared, test.measure) == (True, 60, "standard deviation between the arms")
    assert (test.statistic, test.p_value) == pytest.approx(
        (between(real), share_as_extreme(between, labelled(scored), real))
    )


@pytest.mark.parametrize("design", [{"ratios": (2, 1)}, {"ratios": (1, 1), "strata": "aabbccddeeff"}])
def test_two_arms_are_compared_unasked(design):
    scored, allocation = drawn(design_problem(normal(12), **design, keep=30))
    test, real = permutation_test([allocation], outcomes(allocation)), real_arms(allocation)

    assert (test.measure, test.statistic) == ("A minus B", pytest.approx(difference(real, 0, 1)))
    assert test.p_value == pytest.approx(share_as_extreme(lambda arms: difference(arms, 0, 1), labelled(scored), real))


def test_a_wedge_is_tested_by_the_slope_on_exposure():
    def slope(steps):
        return np.polyfit((4 - steps) / 5, VALUES[:8], 1)[0]

    scored, allocation = drawn(design_problem(normal(8), wedge=4, keep=80))
    test, real = permutation_test([allocation], outcomes(allocation)), real_arms(allocation)

    assert (test.statistic, test.p_value) == pytest.approx(
        (slope(real), share_as_extreme(slope, labelled(scored), real))
    )


@pytest.mark.parametrize("pair", [(0, 1), (2, 0), (1, 2)])
@pytest.mark.parametrize(
    ("size", "design"),
    [(12, {"ratios": (1, 1, 1)}), (11, {"ratios": (1, 1, 1)}), (11, {"ratios": (4, 3, 4)}), (11, {"wedge": 3})],
)
def test_two_named_arms_are_compared_with_the_others_left_in_place(size, design, pair):
    scored, allocation = drawn(design_problem(normal(size), **design, keep_share=0.93))
    names, real = allocation.problem.design.names, real_arms(allocation)
    test = permutation_test([allocation], outcomes(allocation), compare=[names[arm].lower() for arm in pair])
    every = [arms for arms in labelled(scored) if leaves_others(arms, real, pair)]

    assert (test.exact, test.statistic) == (True, pytest.approx(difference(real, *pair)))
    assert test.p_value == pytest.approx(share_as_extreme(lambda arms: difference(arms, *pair), every, real))


def test_a_set_too_large_to_list_is_redrawn(monkeypatch):
    _, allocation = drawn(design_problem([[at % 2] for at in range(18)], (1, 1, 1)))
    exact = permutation_test([allocation], outcomes(allocation), compare="AB")
    monkeypatch.setattr(limits, "MAX_KEEP", 1000)
    redrawn = permutation_test([allocation], outcomes(allocation))

    assert (exact.exact, exact.compared, redrawn.exact, redrawn.compared) == (True, 200, False, 10_000)


@pytest.mark.parametrize("pair", [None, (0, 1)])
def test_later_sets_are_rebuilt_for_each_redraw(pair):
    scored, first = drawn(design_problem(normal(9, 2), (1, 1, 1), keep=120 if pair else 4))
    later = replace(first.problem, block=block_of(2, normal(7, 2, seed=3)), earlier=first.blocks, labels=first.labels)
    later = replace(later, options=Options(keep=90))
    second = drawn(toss_size_coin(later, SEEDS))[1]
    real, every, weights = real_arms(first, second), [], []
    for arms in labelled(scored):
        if pair is None or leaves_others(arms, real[:9], pair):
            for sizes in ((3, 2, 2), (2, 3, 2), (2, 2, 3)):
                following = listed(score(replace(later, earlier=[block_of(1, normal(9, 2), arms)], sizes=sizes)))
                usable = [
                    both
                    for codes in following
                    if leaves_others(both := np.append(arms, codes), real, pair or (0, 1, 2))
                ]
                every += usable
                weights += [1 / len(following)] * len(usable)
    statistic = (lambda arms: difference(arms, *pair)) if pair else between
    test = permutation_test([first, second], outcomes(first, second), compare="AB" if pair else (), redraws=20_000)

    assert (test.exact, test.statistic) == (False, pytest.approx(statistic(real)))
    assert test.p_value == pytest.approx(share_as_extreme(statistic, every, real, weights), abs=0.015)


def test_a_stratified_block_may_follow_an_even_split():
    first = drawn(design_problem(normal(8), (1, 1)))[1]
    later = design_problem(normal(8, seed=1), (1, 1), earlier=[(normal(8), first.codes)], strata="aabb" * 4)
    second = drawn(replace(later, intervention_code=first.intervention_code))[1]
    test = permutation_test([first, second], outcomes(first, second), redraws=200)

    assert (test.compared, test.statistic) == (200, pytest.approx(difference(real_arms(first, second), 0, 1)))


def test_a_set_too_small_to_test_is_refused_with_what_would_help():
    small, usual = (drawn(design_problem(normal(12), (1, 1, 1), keep=keep))[1] for keep in (20, 100))

    with pytest.raises(ClusterError, match=r"too small to test: it has only 20 allocations.*a larger set"):
        check_permutation_test([small])
    with pytest.raises(ClusterError, match="only 15 allocations, mirror images counted once"):
        check_permutation_test([drawn(design_problem(normal(8), wedge=4, keep=30))[1]])
    with pytest.raises(ClusterError, match=r"too small to compare A with C.*Test all arms at once instead"):
        permutation_test([usual], outcomes(usual), compare=["A", "C"])


@pytest.mark.parametrize("names", [["A"], ["A", "A"], ["A", "D"], ["A", "B", "C"]])
def test_the_arms_to_compare_must_be_two_of_the_trials(names):
    with pytest.raises(ClusterError, match="Name two of these to compare: A, B, C"):
        check_permutation_test([drawn(design_problem(normal(12), (1, 1, 1)))[1]], compare=names)
