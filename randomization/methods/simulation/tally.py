"""Counts the participants of many trials by their outcomes and their levels."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from .cohort import Cohort, Floats, Ints

_MOST_FACTORS, _MOST_COMBINATIONS = 8, 256


class Tally:
    """`outcome_of` has each participant's number from `Outcomes`, of which there are `outcomes`.

    Where the factors have few combinations, participants are counted once, by combination, and every table is a sum of
    those counts.
    """

    def __init__(self, cohort: Cohort, outcome_of: Ints, outcomes: int) -> None:
        self._cohort, self._outcomes = cohort, outcomes
        self._rows = outcome_of * cohort.trials + np.arange(cohort.trials)
        self._served = None if outcome_of.max() < outcomes - 1 else (outcome_of < outcomes - 1).ravel()
        self._joint: Floats | None = None
        sizes = list(map(len, cohort.levels.values()))
        if len(sizes) <= _MOST_FACTORS and prod(sizes) <= min(_MOST_COMBINATIONS, cohort.participants):
            by_combination = np.moveaxis(self.of(list(cohort.levels)), -1, 0)
            self._joint = np.ascontiguousarray(by_combination).reshape(*sizes, outcomes, cohort.trials)

    def of(self, factors: Sequence[str]) -> Floats:
        """By outcome, trial and group."""
        if self._joint is not None:
            kept = [list(self._cohort.levels).index(factor) for factor in factors]
            first = np.moveaxis(self._joint, kept, range(len(kept)))
            summed: Floats = first.sum(axis=tuple(range(len(kept), first.ndim - 2)))
            return np.moveaxis(summed.reshape(-1, self._outcomes, self._cohort.trials), 0, -1)
        numbers, size = self._cohort.groups(factors)
        return _counted(self._rows * size + numbers, (self._outcomes, self._cohort.trials, size))

    def crossed(self, one: str, other: str) -> Floats:
        """Those who were served, by trial and by the levels of the two factors."""
        cohort = self._cohort
        shape = cohort.trials, len(cohort.levels[one]), len(cohort.levels[other])
        if self._joint is not None:
            served: Floats = self.of([one, other])[:-1].sum(axis=0)
            return served.reshape(shape)
        cells = (np.arange(cohort.trials) * shape[1] + cohort.drawn[one]) * shape[2] + cohort.drawn[other]
        return _counted(cells, shape, self._served)


def _counted(cells: Ints, shape: tuple[int, ...], weights: NDArray[np.bool_] | None = None) -> Floats:
    return np.bincount(cells.ravel(), weights, prod(shape)).reshape(shape).astype(np.float64)
