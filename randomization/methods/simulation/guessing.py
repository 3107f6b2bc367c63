"""Counting correct guesses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .cohort import Floats, Groups, Ints
from .design import REFUSED

# Looking one place ahead is Blackwell and Hodges's strategy. Looking without end is always naming the largest arm.
_PLACES_AHEAD = (1, 3, 5, 8, 13, 1_000_000)


def credit(scores: Floats | Ints, given: Ints) -> Floats:
    """Score a guess of the arm with the highest of `scores`, which is by arm and trial. An n-way tie scores 1/n."""
    return credit_for(scores >= scores.max(axis=0) - 1e-9, given)


def credit_for(named: NDArray[np.bool_], given: Ints) -> Floats:
    right = named & (given == np.arange(len(named), dtype=given.dtype)[:, None])
    earned: Floats = right.any(axis=0) / named.view(np.uint8).sum(axis=0, dtype=np.uint8)
    return earned


def convergence_guesses(watched: Groups, arms: Ints, ratios: Ints, ratio_rows: Ints) -> Floats:
    """By trial, how many are guessed by naming the arm that is furthest behind its share among those watched together
    (Blackwell and Hodges, 1957). One ratio must hold within each group.

    At an unequal ratio that can do worse than not watching at all. So there the guesser names the arm that is owed the
    most some places ahead, and looks as far ahead as pays best.
    """
    horizons = _PLACES_AHEAD if _is_unequal(ratios) else _PLACES_AHEAD[:1]
    trials = arms.shape[1]
    counts = np.zeros((ratios.shape[1], watched.size * trials), np.int32)
    guessed, trial_indexes = np.zeros((len(horizons), trials)), np.arange(trials)
    for numbers, arm, rows in zip(watched.numbers, arms, ratio_rows, strict=True):
        cells, terms = numbers * np.intp(trials) + trial_indexes, ratios.T.take(rows, axis=1)
        held = counts.take(cells, axis=1)
        owed = terms * held.sum(axis=0) - held * terms.sum(axis=0)
        for so_far, ahead in zip(guessed, horizons, strict=True):
            # An arm that is not in the ratio scores 0, and the others add up to more than that.
            so_far += credit(owed + terms * ahead, arm)
        counts.ravel()[cells + np.maximum(arm, 0) * np.intp(counts.shape[1])] += arm != REFUSED
    return _best(list(guessed))


def or_the_largest_arm(guessed: Floats, arms: Ints, ratios: Ints, ratio_rows: Ints) -> Floats:
    """Return these counts of correct guesses, or those of always naming the largest arm if that does better."""
    if not _is_unequal(ratios):
        return guessed
    each = (credit(ratios.T.take(rows, axis=1), arm) for arm, rows in zip(arms, ratio_rows, strict=True))
    return _best([guessed, sum(each, np.zeros_like(guessed))])


def _is_unequal(ratios: Ints) -> bool:
    return bool(ratios.max() > 1)


def _best(strategies: Sequence[Floats]) -> Floats:
    """Pick the strategy that does best over all trials. Picking one for each trial would use hindsight."""
    return max(strategies, key=np.sum)
