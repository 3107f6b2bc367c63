"""The patterns of a block kind, numbered in sorted order and found by number without listing them."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from math import factorial, prod

import numpy as np
from numpy.typing import NDArray

Pattern = tuple[str, ...]

# A kind whose patterns fill no more cells than this is unranked once and then looked up.
_LOOKUP_CELLS = 1 << 16
_WORKING_CELLS = 1 << 18


def count_orderings(pattern: Pattern) -> int:
    """The multinomial coefficient: how many distinct orderings the codes have."""
    return factorial(len(pattern)) // prod(map(factorial, Counter(pattern).values()))


class BlockKind:
    """Every ordering of the `permuted` patterns, less the `excluded`, and the `fixed` ones.

    Assumes what the workbook reader checks: one length throughout, each excluded pattern an ordering of a permuted
    one, no fixed pattern such an ordering, and from 1 to 2^32 patterns in all.

    >>> kind = BlockKind("2of4", permuted=[tuple("AAPP")], excluded=[tuple("AAPP")])
    >>> kind.count, kind.pattern(0)
    (5, ('A', 'P', 'A', 'P'))
    """

    def __init__(
        self,
        name: str,
        *,
        permuted: Iterable[Pattern] = (),
        fixed: Iterable[Pattern] = (),
        excluded: Iterable[Pattern] = (),
    ) -> None:
        self.name = name
        self.fixed = sorted(set(fixed))
        left_out = {pattern: tuple(sorted(pattern)) for pattern in excluded}
        orderings = {tuple(sorted(pattern)): count_orderings(pattern) for pattern in permuted}
        self.size = len(next(iter([*orderings, *self.fixed])))
        kept = Counter(orderings) - Counter(left_out.values())
        # A permuted pattern whose orderings are all excluded is no part of the kind, and neither are its codes.
        self.permuted = sorted(kept)
        self.excluded = sorted(pattern for pattern, assortment in left_out.items() if assortment in kept)
        self._orderings = [orderings[pattern] for pattern in self.permuted]

        # How many of the kind's patterns hold each assortment of codes.
        self._assortments = kept + Counter(tuple(sorted(pattern)) for pattern in self.fixed)
        self.count = self._assortments.total()
        self.codes = tuple(sorted({code for assortment in self._assortments for code in assortment}))

    @property
    def varies(self) -> bool:
        """Whether some patterns hold a code more often than others do."""
        return len(self._assortments) > 1

    @cached_property
    def mean_counts(self) -> dict[str, Fraction]:
        """How often each code is in a block, averaged over the patterns."""
        totals: Counter[str] = Counter()
        for assortment, patterns in self._assortments.items():
            for code, times in Counter(assortment).items():
                totals[code] += times * patterns
        return {code: Fraction(total, self.count) for code, total in sorted(totals.items())}

    def pattern(self, rank: int) -> Pattern:
        """The pattern of that rank, counting from 0."""
        if not 0 <= rank < self.count:
            raise IndexError(f"{self.name} has patterns 0 to {self.count - 1}.")
        return tuple(self.codes[index] for index in self.unrank(np.array([rank]))[0])

    def unrank(self, ranks: NDArray[np.int64]) -> NDArray[np.uint16]:
        """The patterns of those ranks along a new last axis, as indexes into `codes`."""
        if self.count * self.size <= _LOOKUP_CELLS:
            return self._lookup.take(ranks, axis=0)
        return self._unrank(ranks.ravel()).reshape(*ranks.shape, self.size)

    @cached_property
    def _lookup(self) -> NDArray[np.uint16]:
        return self._unrank(np.arange(self.count))

    def _unrank(self, ranks: NDArray[np.int64]) -> NDArray[np.uint16]:
        result = np.empty((len(ranks), self.size), np.uint16)
        fixed_before = np.searchsorted(self._fixed_ranks, ranks)
        is_fixed = np.append(self._fixed_ranks, -1)[fixed_before] == ranks
        result[is_fixed] = self._fixed_indexes[fixed_before[is_fixed]]

        rows = np.flatnonzero(~is_fixed)
        among_kept = (ranks - fixed_before)[rows]
        among_orderings = among_kept + np.searchsorted(self._kept_before_excluded, among_kept, side="right")
        step = _WORKING_CELLS // (len(self.permuted) + len(self.codes))
        for first in range(0, len(rows), step):
            result[rows[first : first + step]] = self._unrank_orderings(among_orderings[first : first + step])
        return result

    def _unrank_orderings(self, ranks: NDArray[np.int64]) -> NDArray[np.uint16]:
        """Unrank among all orderings of the permuted patterns, one place at a time.

        Of `ways` orderings that share a prefix and have `left` places to fill, ways * unused / left go on with a code
        of which `unused` copies remain. Each row of `ways` follows one permuted pattern.
        """
        result = np.empty((len(ranks), self.size), np.uint16)
        ranks = ranks.copy()
        ways = np.repeat(np.array(self._orderings)[:, None], len(ranks), axis=1)
        used = np.zeros((len(self.codes), len(ranks)), np.int64)
        for place in range(self.size):
            undecided = np.ones(len(ranks), np.bool_)
            next_ways = np.zeros_like(ways)
            for index, copies in self._copies.items():
                branch = ways * (copies - used[index]) // (self.size - place)
                total = branch.sum(axis=0)
                chosen = undecided & (ranks < total)
                undecided ^= chosen
                ranks -= total * undecided
                next_ways += branch * chosen
                used[index] += chosen
                result[chosen, place] = index
            ways = next_ways
        return result

    @cached_property
    def _copies(self) -> dict[int, NDArray[np.int64]]:
        """For each code that is permuted, a column of how often each permuted pattern holds it."""
        return {
            index: np.array([[pattern.count(code)] for pattern in self.permuted])
            for index, code in enumerate(self.codes)
            if any(code in pattern for pattern in self.permuted)
        }

    @cached_property
    def _fixed_indexes(self) -> NDArray[np.uint16]:
        index = {code: number for number, code in enumerate(self.codes)}
        return np.array([[index[code] for code in pattern] for pattern in self.fixed], np.uint16).reshape(-1, self.size)

    @cached_property
    def _fixed_ranks(self) -> NDArray[np.int64]:
        ranks = [
            self._orderings_before(pattern) - bisect_left(self.excluded, pattern) + earlier
            for earlier, pattern in enumerate(self.fixed)
        ]
        return np.array(ranks, np.int64)

    @cached_property
    def _kept_before_excluded(self) -> NDArray[np.int64]:
        kept = [self._orderings_before(pattern) - earlier for earlier, pattern in enumerate(self.excluded)]
        return np.array(kept, np.int64)

    def _orderings_before(self, pattern: Sequence[str]) -> int:
        """How many orderings of the permuted patterns sort before this pattern."""
        before = 0
        for permuted, ways in zip(self.permuted, self._orderings, strict=True):
            unused = Counter(permuted)
            for place, code in enumerate(pattern):
                left = self.size - place
                before += ways * sum(copies for other, copies in unused.items() if other < code) // left
                ways = ways * unused[code] // left
                if not ways:
                    break
                unused[code] -= 1
        return before
