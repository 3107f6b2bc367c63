"""The histogram, mean and maximum of the scores. They describe a block and decide nothing."""

import hashlib
from dataclasses import dataclass, field
from fractions import Fraction
from math import comb, floor, log10

import numpy as np

from .arrays import Floats, Ints
from .space import Space

_BINS = 60
_CLIMBS = 512
_SUM_UNIT = 2**32
# Tied scores often fall on a bin's edge, where rounding would scatter them over two bins.
EDGE_NUDGE = 1e-7


@dataclass
class Tally:
    """Whole numbers only, so that tallies add up alike in any order."""

    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    total: int = 0
    largest: float = 0.0

    def add_counts(self, counts: Ints) -> None:
        if len(counts) > len(self.counts):
            self.counts = np.pad(self.counts, (0, len(counts) - len(self.counts)))
        self.counts[: len(counts)] += counts

    def add_sum(self, scores: float) -> None:
        self.total += round(scores * _SUM_UNIT)

    def add_scores(self, scores: Floats, width: float) -> None:
        self.add_counts(np.bincount((scores / width + EDGE_NUDGE).astype(np.intp)))
        self.add_sum(float(scores.sum()))
        self.largest = max(self.largest, float(scores.max()))

    def add(self, other: "Tally") -> None:
        self.add_counts(other.counts)
        self.total += other.total
        self.largest = max(self.largest, other.largest)

    @property
    def mean(self) -> float:
        return self.total / (_SUM_UNIT * int(self.counts.sum()))


def bin_width(largest: float) -> float:
    """Choose a round width that covers 0 to `largest` in about 60 to 150 bins."""
    if largest < 1e-9:
        return 1.0
    power = floor(log10(largest / _BINS))
    return max(width for digit in (0.5, 1, 2, 5) if (width := float(f"{digit}e{power}")) <= largest / _BINS)


def exact_l2_mean(space: Space) -> float:
    """The mean l2 score of all allocations, from the mean and variance of a sum sampled without replacement."""
    pinned = int(space.first)
    free = space.size - pinned
    total = Fraction(0)
    for column, steps in enumerate(space.steps.T.tolist()):
        scale = Fraction(space.scale[column])
        mean = Fraction(sum(steps[pinned:]), free)
        spread = sum(step * step for step in steps[pinned:]) - free * mean**2
        for taken in (size - pinned for size in space.sizes):
            center = Fraction(space.carried[column]) + (sum(steps[:pinned]) + taken * mean) * scale
            variance = spread * taken * (free - taken) / (free * (free - 1)) * scale**2
            total += comb(free, taken) * Fraction(space.weights[column]) * (center**2 + variance)
    return float(total / space.allocations)


def climb_to_largest(space: Space) -> float:
    """A score that is reached and is nearly always the maximum.

    From many directions: give code 1 to the clusters that lie furthest that way, and turn to their imbalance.
    """
    points = space.steps * space.scale * space.distance_factors
    noise = hashlib.shake_256(b"directions").digest(_CLIMBS * points.shape[1])
    directions = np.frombuffer(noise, np.uint8).reshape(_CLIMBS, -1) - 127.5
    codes = np.zeros((_CLIMBS, space.size), np.uint8)
    for _ in range(12):
        furthest = np.argsort(-np.einsum("sc,nc->sn", directions, points), axis=1, kind="stable")
        codes[:] = 0
        np.put_along_axis(codes, furthest[:, : space.sizes[0]], 1, axis=1)
        imbalance = ((codes @ space.steps) * space.scale + space.carried) * space.distance_factors
        directions = np.sign(imbalance) if space.l1 else imbalance
    return float(space.score_codes(codes).max())
