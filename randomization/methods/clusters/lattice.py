"""Columns with few values, such as a nominal factor's.

Their sums lie on a coarse lattice that often misses zero, and a k-d tree would then search a wide, empty ball. So the
tree is searched once for each near point of the lattice, with those columns matched exactly.
"""

from collections.abc import Iterator
from heapq import heappop, heappush

import numpy as np

from .arrays import Ints
from .space import Space

# (most steps from a column's minimum to its maximum, most columns on the lattice). Keys then fit 64 bits.
_ADMITTED = ((4, 8), (40, 3))


class Lattice:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._low = space.steps.min(axis=0)
        self._unit = np.maximum(np.gcd.reduce(space.steps - self._low, axis=0), 1)
        levels = (space.steps - self._low) // self._unit
        spans = levels.max(axis=0).tolist()
        self.varying = sorted((column for column, span in enumerate(spans) if span), key=spans.__getitem__)
        self.coarse = [
            column
            for rank, column in enumerate(self.varying)
            if any(spans[column] <= span and rank < most for span, most in _ADMITTED)
        ]
        self.fine = [column for column in self.varying if column not in self.coarse]
        self._constant = [column for column, span in enumerate(spans) if not span]
        self._radix = levels.sum(axis=0) + 1

    def keys(self, sums: Ints, size: int) -> Ints:
        """Each row's lattice point as one number. The keys of two halves add up to that of the whole."""
        keys = np.zeros(len(sums), np.int64)
        for column in self.coarse:
            keys = keys * self._radix[column] + (sums[:, column] - size * self._low[column]) // self._unit[column]
        return keys

    def nearest_points(self, size: int) -> Iterator[tuple[float, int]]:
        """The score from all but the fine columns, and the key, of each lattice point in rising order of score."""
        space = self._space
        base = sum(float(space.term(column, size * self._low[column : column + 1])[0]) for column in self._constant)
        axes = []
        for column in self.coarse:
            terms = space.term(column, size * self._low[column] + np.arange(self._radix[column]) * self._unit[column])
            axes.append(sorted((term, level) for level, term in enumerate(terms.tolist())))

        def entry(ranks: tuple[int, ...], moved: int) -> tuple[float, tuple[int, ...], int]:
            return base + sum(axis[rank][0] for axis, rank in zip(axes, ranks, strict=True)), ranks, moved

        heap = [entry((0,) * len(axes), 0)]
        while heap:
            score, ranks, moved = heappop(heap)
            key = 0
            for axis, rank in zip(axes, ranks, strict=True):
                key = key * len(axis) + axis[rank][1]
            yield score, key
            # Never going back to an earlier axis reaches each point once.
            for index in range(moved, len(axes)):
                if ranks[index] + 1 < len(axes[index]):
                    heappush(heap, entry((*ranks[:index], ranks[index] + 1, *ranks[index + 1 :]), index))
