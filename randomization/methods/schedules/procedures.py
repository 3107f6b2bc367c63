"""Procedures that allocate one participant at a time, with chances that follow the counts so far.

Issued schedules depend on every bit of these chances. Each is made of IEEE additions, multiplications and divisions
alone, in a fixed order, so that it is the same on every machine.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

# Each procedure's parameters, with the values that they take when left out.
PARAMETERS: dict[str, dict[str, Fraction]] = {
    "big_stick": {"mti": Fraction(3)},
    "efron": {"p": Fraction(2, 3)},
    "chen": {"mti": Fraction(3), "p": Fraction(2, 3)},
    "maximal": {"mti": Fraction(3)},
    "block_urn": {"lambda": Fraction(3)},
    "wei_urn": {"alpha": Fraction(0), "beta": Fraction(1)},
}


@dataclass(frozen=True)
class Procedure:
    """`length` allocations in `ratio`, which is in lowest terms and is 1:1 for all but the block urn.

    Assumes what the workbook reader checks: every parameter is given and in range, and a maximal procedure's length is
    even.

    >>> Procedure("big_stick", (("mti", Fraction(1)),), (1, 1), 4).draw(np.array([[0.2, 0.2, 0.7, 0.7]])).tolist()
    [[0, 1, 1, 0]]
    """

    name: str
    parameters: tuple[tuple[str, Fraction], ...]
    ratio: tuple[int, ...]
    length: int

    @property
    def parameters_text(self) -> str:
        return "; ".join(f"{name}={value}" for name, value in self.parameters)

    def draw(self, uniforms: Floats) -> NDArray[np.uint16]:
        """Allocate each row of numbers. A number picks the first code whose cumulative chance is above it."""
        streams, codes = len(uniforms), np.arange(len(self.ratio))[:, None]
        counts = np.zeros((len(codes), streams), np.int64)
        drawn = np.empty((self.length, streams), np.uint16)
        for position, numbers in enumerate(uniforms.T):
            drawn[position] = (self.cumulative(position, counts) <= numbers).sum(axis=0)
            counts += drawn[position] == codes
        return drawn.T

    def cumulative(self, position: int, counts: Counts) -> Floats:
        """The cumulative chances after `position` allocations, by code and stream. The last, always 1, is left out."""
        if self.name != "block_urn":
            return self._first_of_two(position, counts)[None]
        # Zhao and Weng (2011): the urn starts with lambda balanced sets, and gets each one back as it is completed.
        ratio = np.array(self.ratio)[:, None]
        balls = (ratio * (int(self._values["lambda"]) + (counts // ratio).min(axis=0)) - counts).cumsum(axis=0)
        chances: Floats = balls[:-1] / balls[-1]
        return chances

    def memory(self, counts: tuple[int, ...]) -> tuple[int, ...]:
        """Reduce the counts to the smallest that give the same chances from here on, so that equal states merge."""
        sets = 0 if self.name == "wei_urn" else min(n // share for n, share in zip(counts, self.ratio, strict=True))
        return tuple(n - sets * share for n, share in zip(counts, self.ratio, strict=True))

    @cached_property
    def _values(self) -> dict[str, Fraction]:
        return dict(self.parameters)

    def _first_of_two(self, position: int, counts: Counts) -> Floats:
        lead, limit = counts[0] - counts[1], int(self._values.get("mti", self.length))
        if self.name == "wei_urn":
            alpha, beta = float(self._values["alpha"]), float(self._values["beta"])
            return (alpha + beta * counts[1]) / (2 * alpha + beta * position) if position else np.full(len(lead), 0.5)
        if self.name == "maximal":
            ways, column = _ways_to_end(self.length, limit)[position + 1], lead + limit + 1
            up, down = ways.take(column + 1), ways.take(column - 1)
            chances: Floats = up / (up + down)
        else:
            chances = self._coin.take(2 + np.sign(lead) * (1 + (abs(lead) >= limit)))
        return chances

    @cached_property
    def _coin(self) -> Floats:
        """The first code's chance when it is behind by the limit, behind, level, ahead, and ahead by the limit."""
        bias = self._values.get("p", Fraction(1, 2))
        return np.array([1, float(bias), 0.5, float(1 - bias), 0])


@lru_cache(maxsize=4)
def _ways_to_end(length: int, limit: int) -> Floats:
    """By position and lead, in proportion to the number of ways to end level. The outer columns stay 0."""
    ways = np.zeros((length + 1, 2 * limit + 3))
    ways[-1, limit + 1] = 1
    for position in reversed(range(length)):
        ways[position, 1:-1] = ways[position + 1, :-2] + ways[position + 1, 2:]
        # A power of two keeps the numbers in range, and changes no digit of any chance.
        if ways[position].max() > 2.0**64:
            ways[position] /= 2.0**64
    return ways
