"""The size and balance of two arms, among only the participants who could have had both."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .cohort import Floats, Ints

Pair = tuple[int, int]
"""Positions among a design's arms: an arm, and what it is compared with."""
ARM_SIZE, OTHER_SIZE, ARM_DUE, IMBALANCE, LEVEL_IMBALANCE = range(5)
"""The last axis of what `measure_comparisons` returns."""


def pairs_to_compare(ratios: Ints, control: int | None) -> tuple[Pair, ...]:
    """Each arm with the control or, if there is none, with each other. Some ratio must hold both."""
    arms = range(ratios.shape[1])
    pairs = combinations(arms, 2) if control is None else ((arm, control) for arm in arms if arm != control)
    return tuple((one, other) for one, other in pairs if ((ratios[:, one] > 0) & (ratios[:, other] > 0)).any())


def measure_comparisons(ratios: Ints, pairs: Sequence[Pair], everybody: Floats, by_level: Sequence[Floats]) -> Floats:
    """By trial, pair and figure. The tables are by outcome, trial and group, as `Tally` gives them."""
    found = np.empty((everybody.shape[1], len(pairs), 5))
    groups = np.concatenate([everybody, *by_level], axis=2)[:-1].reshape(*ratios.shape, everybody.shape[1], -1)
    for at, (one, other) in enumerate(pairs):
        rows = np.flatnonzero((ratios[:, one] > 0) & (ratios[:, other] > 0))
        share = ratios[rows, one] / (ratios[rows, one] + ratios[rows, other])
        in_arm, in_other = groups[rows, one], groups[rows, other]
        due = np.einsum("r,rtg->tg", share, in_arm + in_other)
        size = in_arm.sum(axis=0)
        # One arm's surplus is the other's shortfall, so the highest less the lowest is twice either.
        gaps = (2 * abs(size - due)).round(6)
        worst_level = gaps[:, 1:].max(axis=1) if by_level else gaps[:, 0]
        found[:, at] = np.column_stack([size[:, 0], in_other.sum(axis=0)[:, 0], due[:, 0], gaps[:, 0], worst_level])
    return found
