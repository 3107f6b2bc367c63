"""The participants of many trials at once. In every array the first axis is the order of entry, and the second is the
trial, so that one step of all the trials reads one stretch of memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .limits import MAX_LEVELS

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]


class Groups(NamedTuple):
    numbers: Ints
    """Each participant's group, from 0 up to `size`."""
    size: int


@dataclass(frozen=True)
class Cohort:
    participants: int
    trials: int
    levels: Mapping[str, Sequence[str]]
    drawn: Mapping[str, Ints]
    """By factor, each participant's position among its `levels`."""
    follows: NDArray[np.bool_] | None = None
    """Who takes the arm of the participant before them, if anybody does."""

    def groups(self, factors: Sequence[str]) -> Groups:
        """Number the groups of participants who share the levels of all these factors.

        Up to `MAX_LEVELS` combinations are numbered alike in every trial, in the order of `itertools.product`. More are
        numbered within each trial, so that there are never many empty groups.
        """
        if not factors:
            return Groups(np.broadcast_to(np.int32(0), (self.participants, self.trials)), 1)
        first, *rest = dict.fromkeys(factors)
        numbers, size = self.drawn[first], len(self.levels[first])
        for factor in rest:
            levels = len(self.levels[factor])
            numbers, size = numbers * np.int32(levels) + self.drawn[factor], size * levels
            if size > max(MAX_LEVELS, self.participants):
                numbers, size = renumbered(numbers)
        return Groups(numbers, size)

    def of_trials(self, trials: slice) -> "Cohort":
        drawn = {factor: numbers[:, trials] for factor, numbers in self.drawn.items()}
        follows = None if self.follows is None else self.follows[:, trials]
        return Cohort(self.participants, len(range(self.trials)[trials]), self.levels, drawn, follows)


def renumbered(numbers: Ints) -> Groups:
    """Renumber each trial's groups from 0, without gaps."""
    order = np.argsort(numbers, axis=0)
    ordered = np.take_along_axis(numbers, order, axis=0)
    dense = np.empty(numbers.shape, np.int32)
    np.put_along_axis(dense, order, (np.diff(ordered, axis=0, prepend=ordered[:1]) != 0).cumsum(axis=0), axis=0)
    return Groups(dense, int(dense.max()) + 1)


def earlier_in_group(groups: Groups) -> Ints:
    """How many of each participant's group came before them."""
    trials = groups.numbers.shape[1]
    sizes, trial_indexes = np.zeros(groups.size * trials, np.int32), np.arange(trials)
    earlier = np.empty(groups.numbers.shape, np.int32)
    for position, numbers in enumerate(groups.numbers):
        cells = numbers * np.intp(trials) + trial_indexes
        earlier[position] = sizes.take(cells)
        sizes[cells] = earlier[position] + 1
    return earlier
