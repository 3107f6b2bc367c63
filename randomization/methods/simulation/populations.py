"""Where simulated participants come from."""

from collections.abc import Mapping, Sequence
from math import isfinite

import numpy as np

from .cohort import Cohort, Ints
from .limits import MAX_FACTORS, MAX_LEVELS, SimulationError, check_range

# Up to here, comparing with every threshold is faster than a binary search.
_MOST_LEVELS_COMPARED = 24


class Frequencies:
    """Simulated participants whose factors are independent.

    Args:
        by_factor: For up to 30 factors, the frequency of each of 1 to 1,000 levels. Frequencies are 0 or more, not all
            0, and only their proportions matter.

    Source: docs/planning.md, "Simulating".

    >>> from randomization.methods import simulation as sim
    >>> sim.Frequencies({"sex": {"F": 40, "M": 60}}).levels
    {'sex': ('F', 'M')}
    """

    def __init__(self, by_factor: Mapping[str, Mapping[str, float]]) -> None:
        self.levels = _checked({factor: tuple(by_level) for factor, by_level in by_factor.items()})
        self._thresholds = {}
        for factor, by_level in by_factor.items():
            if not (isfinite(sum(by_level.values())) and min(by_level.values()) >= 0 and any(by_level.values())):
                raise SimulationError(f"The frequencies of {factor} must be 0 or more, and not all 0.")
            totals = np.cumsum(list(by_level.values()))
            self._thresholds[factor] = (totals[:-1] / totals[-1]).astype(np.float32)

    def draw(self, generator: np.random.Generator, participants: int, trials: int) -> Cohort:
        drawn: dict[str, Ints] = {}
        for factor, thresholds in self._thresholds.items():
            numbers = generator.random((participants, trials), np.float32)
            if len(thresholds) > _MOST_LEVELS_COMPARED:
                drawn[factor] = thresholds.searchsorted(numbers, side="right").astype(np.int16)
            else:
                drawn[factor] = sum((numbers >= each for each in thresholds), np.zeros(numbers.shape, np.int16))
        return Cohort(participants, trials, self.levels, drawn)


class Sample:
    """Real participants to resample. Whole rows are drawn, with replacement, so the factors keep their correlations.

    Args:
        columns: For 1 to 30 factors, each participant's value. The columns have one length and no missing value, and
            each has at most 1,000 distinct values.

    Source: docs/planning.md, "Simulating".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Sample({"sex": ["M", "F", "M"], "age": ["old", "young", "old"]})
    >>> people.size, people.levels["sex"]
    (3, ('F', 'M'))
    """

    def __init__(self, columns: Mapping[str, Sequence[str]]) -> None:
        lengths = {len(column) for column in columns.values()}
        distinct = {factor: set(column) for factor, column in columns.items()}
        # A data frame gives None or NaN for a blank, and NaN alone differs from itself.
        has_blank = any(value is None or value != value for its in distinct.values() for value in its)
        if len(lengths) != 1 or 0 in lengths or has_blank:
            raise SimulationError("A sample needs at least one participant, with a value in every column.")
        (self.size,) = lengths
        self.levels = _checked({factor: tuple(sorted(its)) for factor, its in distinct.items()})
        self._columns: dict[str, Ints] = {}
        for factor, column in columns.items():
            positions = {level: at for at, level in enumerate(self.levels[factor])}
            self._columns[factor] = np.array([positions[value] for value in column], np.int16)

    def draw(self, generator: np.random.Generator, participants: int, trials: int) -> Cohort:
        rows = generator.integers(self.size, size=(participants, trials))
        drawn = {factor: column.take(rows) for factor, column in self._columns.items()}
        return Cohort(participants, trials, self.levels, drawn)

    def in_order(self, trials: int) -> Cohort:
        """Everybody once, in the order given, in each of the trials."""
        drawn = {name: np.broadcast_to(each[:, None], (self.size, trials)) for name, each in self._columns.items()}
        return Cohort(self.size, trials, self.levels, drawn)


Population = Frequencies | Sample


def _checked(levels: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    check_range("The number of factors", len(levels), 0, MAX_FACTORS)
    for factor, its in levels.items():
        check_range(f"The number of levels of {factor}", len(its), 1, MAX_LEVELS)
    return levels
