"""The best allocations so far, with a running cut-off that keeps every tie."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import limits
from .arrays import Floats, Ints


class Kept(NamedTuple):
    keys: NDArray[Any]
    """A row each: the numbers of two bundles, or the packed codes of a sampled allocation."""
    ways: Ints
    scores: Floats

    def take(self, rows: NDArray[Any] | slice) -> "Kept":
        return Kept(self.keys[rows], self.ways[rows], self.scores[rows])


def kth_score(scores: Floats, ways: Ints, keep: int) -> float:
    """The `keep`-th smallest score, each counted `ways` times. Infinite if there are fewer than that."""
    order = np.argsort(scores)
    position = np.searchsorted(np.cumsum(ways[order]), keep)
    return float(scores[order[position]]) if position < len(order) else inf


class BestAllocations:
    """Collects the best allocations. The result does not depend on their order, or on how the search was split."""

    def __init__(self, keep: int) -> None:
        self.keep = keep
        self.cut = inf
        """No member of the set scores above this."""
        self.ceiling = inf
        """Scores from here up were dropped for want of room."""
        self._parts: list[Kept] = []
        self._room = keep

    @property
    def limit(self) -> float:
        """Allocations that score above this need not be offered."""
        return min(self.cut, self.ceiling)

    @property
    def overflowed(self) -> bool:
        """Once all is offered and trimmed: whether the set needs more than MAX_STORED rows."""
        return self.ceiling <= self.cut and self.ceiling < inf

    def tighten(self, kth_at_most: float) -> None:
        self.cut = min(self.cut, kth_at_most + limits.TIE)

    def offer(self, found: Kept) -> None:
        found = found.take((found.scores <= self.cut) & (found.scores < self.ceiling))
        if len(found.ways) or not self._parts:
            self._parts.append(found)
        self._room -= len(found.ways)
        if self._room <= 0:
            self.trim()

    def trim(self) -> Kept:
        """Drop what is now above the cut-off, and return the rest. Call `offer` first, if only with an empty batch."""
        kept = Kept(*map(np.concatenate, zip(*self._parts, strict=True)))
        self._parts.clear()
        self.tighten(kth_score(kept.scores, kept.ways, self.keep))
        wanted = (kept.scores <= self.cut) & (kept.scores < self.ceiling)
        if np.count_nonzero(wanted) > limits.MAX_STORED:
            self.ceiling = float(np.partition(kept.scores, limits.MAX_STORED)[limits.MAX_STORED])
            wanted &= kept.scores < self.ceiling
        self._parts.append(kept.take(wanted))
        self._room = max(64, len(self._parts[0].ways) // 2)
        return self._parts[0]
