"""Limits on the gap between two arms' means, as comparisons of whole numbers, so that a gap on the limit is allowed."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from math import floor, lcm
from statistics import pstdev
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..balance import measured
from ..inputs import UncheckedProblem

# A sum of 1,000 such values, times an arm's size, fits 64 bits.
_LARGEST_VALUE = 2**40


class Measure(NamedTuple):
    """A limited covariate, or one level of a nominal one. Each value is `unit` times a whole number, from 0."""

    name: str
    limit: str
    values: tuple[int, ...]
    unit: Fraction


class Bound(NamedTuple):
    """One measure in two arms: |sums[one] * other_size - sums[other] * one_size + carried| may not pass `most`."""

    one: int
    other: int
    one_size: int
    other_size: int
    carried: int
    most: int

    def difference(self, sums: Ints) -> Ints:
        return sums[:, self.one] * self.other_size - sums[:, self.other] * self.one_size


class Gaps:
    """A problem's limits. They hold for the means of the whole trial so far.

    `sums` has a row for each allocation, and a column for each measure in each arm.
    """

    def __init__(self, problem: UncheckedProblem, earlier_codes: Sequence[int], sizes: Sequence[int]) -> None:
        # The tightest first, since the search narrows on the first bound.
        self.measures = sorted(_measures(problem), key=_looseness)
        arms = len(sizes)
        values = np.array([each.values for each in self.measures], np.int64)
        values = values.reshape(-1, len(earlier_codes) + problem.size).T
        self.values = values[len(earlier_codes) :]
        self._block_sizes = sizes
        self._sizes = [size + earlier_codes.count(code) for code, size in enumerate(sizes)]
        self._carried = np.zeros((arms, len(self.measures)), np.int64)
        np.add.at(self._carried, np.array(earlier_codes, np.intp), values[: len(earlier_codes)])
        # Pairs that share no arm come first: they rule out the most between them.
        pairs = sorted(combinations(range(arms), 2), key=lambda pair: (pair[1] - pair[0], pair[0] % 2))
        self.bounds = [self._bound(at, *pair) for pair in pairs for at in range(len(self.measures))]

    def allowed(self, sums: Ints) -> Ints:
        """The numbers of the rows that keep every limit."""
        rows = np.arange(len(sums))
        for bound in self.bounds:
            kept = np.abs(bound.difference(sums) + bound.carried) <= bound.most
            if not kept.all():
                rows, sums = rows[kept], sums[kept]
        return rows

    def widest(self, sums: Ints) -> Floats:
        """For each row and measure, the largest gap between two arms' means, in the covariate's own units."""
        means = (sums.reshape(len(sums), *self._carried.shape) + self._carried) / np.array(self._sizes)[:, None]
        gaps: Floats = np.ptp(means, axis=1) * [float(each.unit) for each in self.measures]
        return gaps

    def are_out_of_reach(self) -> bool:
        """Whether the most extreme clusters alone break a limit, wherever they go. If not, only a search can tell."""
        return any(
            (self._least_top_mean(at, 1) + self._least_top_mean(at, -1)) * each.unit > Fraction(Decimal(each.limit))
            for at, each in enumerate(self.measures)
        )

    def _least_top_mean(self, at: int, sign: int) -> Fraction:
        """A lower bound on the highest of the arms' means of `sign` times a measure."""
        values, carried = sorted((sign * self.values[:, at]).tolist()), (sign * self._carried[:, at]).tolist()
        # Some arm takes the largest value, at best with the smallest ones, and some arm is no lower than the whole.
        with_largest = min(
            Fraction(before + values[-1] + sum(values[: takes - 1]), size)
            for before, takes, size in zip(carried, self._block_sizes, self._sizes, strict=True)
            if takes
        )
        return max(with_largest, Fraction(sum(carried) + sum(values), sum(self._sizes)))

    def _bound(self, at: int, one: int, other: int) -> Bound:
        measure, width = self.measures[at], len(self.measures)
        one_size, other_size = self._sizes[one], self._sizes[other]
        carried = int(self._carried[one, at]) * other_size - int(self._carried[other, at]) * one_size
        gap = min(Fraction(Decimal(measure.limit)) / measure.unit, Fraction(_LARGEST_VALUE))
        return Bound(
            one * width + at, other * width + at, one_size, other_size, carried, floor(gap * one_size * other_size)
        )


def _measures(problem: UncheckedProblem) -> Iterator[Measure]:
    clusters = (*problem.earlier_clusters, *problem.block.clusters)
    gaps = dict(problem.design.limits)
    for index, covariate in enumerate(problem.covariates):
        if covariate.name not in gaps:
            continue
        for level in covariate.levels if covariate.kind == "nominal" else [None]:
            values = [Fraction(measured(covariate, level, each.values[index])) for each in clusters]
            lowest = min(values)
            unit = max(
                Fraction(1, lcm(*(each.denominator for each in values))), (max(values) - lowest) / _LARGEST_VALUE
            )
            yield Measure(
                covariate.name, gaps[covariate.name], tuple(round((each - lowest) / unit) for each in values), unit
            )


def _looseness(measure: Measure) -> Fraction:
    return Fraction(Decimal(measure.limit)) / measure.unit / Fraction(pstdev(measure.values) or 1e-30)
