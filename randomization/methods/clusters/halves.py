"""Each half of a block's subset sums, tabulated by size.

Two things keep ties small. Clusters with equal rows form a group, and a *pattern* says only how many of each group
take code 1. Patterns of one size with equal sums form a *bundle*, which is scored once.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import comb, prod
from typing import NamedTuple

import numpy as np

from trials.grouping import grouped

from .arrays import Codes, Ints
from .space import Space

Group = tuple[int, ...]

_HASH_FACTOR = 0x9E3779B97F4A7C15


class Patterns(NamedTuple):
    numbers: Ints
    """Each pattern's counts, as the digits of one number."""
    sums: Ints
    ways: Ints
    """How many subsets of the half each row stands for."""

    def take(self, rows: Ints) -> "Patterns":
        return Patterns(self.numbers[rows], self.sums[rows], self.ways[rows])


@dataclass(frozen=True, eq=False)
class Half:
    steps: Ints
    groups: tuple[Group, ...]
    pinned: bool = False
    """The first group is a first block's first cluster, which always takes code 1."""

    @cached_property
    def pattern_counts(self) -> Counter[int]:
        """The number of patterns of each size."""
        counts = Counter({0: 1})
        for index in range(len(self.groups)):
            counts, before = Counter(), counts
            for size, number in before.items():
                for taken in self._choices(index):
                    counts[size + taken] += number
        return counts

    def patterns(self, size: int) -> Patterns:
        total = self.pattern_counts[size]
        columns = self.steps.shape[1]
        table = Patterns(np.empty(total, np.int64), np.empty((total, columns), np.int64), np.empty(total, np.int64))
        low, high = self._quarters
        start = 0
        for taken, one in low.items():
            if (other := high.get(size - taken)) is not None:
                shape = (len(one.ways), len(other.ways))
                rows = slice(start, start + prod(shape))
                np.add(one.numbers[:, None], other.numbers, out=table.numbers[rows].reshape(shape))
                np.add(one.sums[:, None], other.sums, out=table.sums[rows].reshape(*shape, columns))
                np.multiply(one.ways[:, None], other.ways, out=table.ways[rows].reshape(shape))
                start = rows.stop
        return table

    def bundles(self, size: int) -> Patterns:
        """A row per bundle, under the number of its first pattern."""
        table = self.patterns(size)
        heads = _bundle_heads(table.sums)
        if heads is None:
            return table
        ways = np.bincount(heads, table.ways, len(heads)).astype(np.int64)
        return table._replace(ways=ways).take(np.flatnonzero(ways))

    def bundled_with(self, size: int, numbers: Ints) -> tuple[Ints, Ints]:
        """Return the other patterns that belong to these bundles, and the bundle of each."""
        table = self.patterns(size)
        heads = _bundle_heads(table.sums)
        bundle = table.numbers if heads is None else table.numbers[heads]
        wanted = (bundle != table.numbers) & np.isin(bundle, numbers)
        return table.numbers[wanted], bundle[wanted]

    def counts(self, numbers: Ints) -> Codes:
        """How many of each group take code 1."""
        counts = np.empty((len(numbers), len(self.groups)), np.uint8)
        for index, group in enumerate(self.groups):
            numbers, counts[:, index] = np.divmod(numbers, len(group) + 1)
        return counts

    def _choices(self, index: int) -> range:
        return range(int(self.pinned and index == 0), len(self.groups[index]) + 1)

    @cached_property
    def _quarters(self) -> tuple[dict[int, Patterns], dict[int, Patterns]]:
        middle = len(self.groups) // 2
        return self._tabulate(range(middle)), self._tabulate(range(middle, len(self.groups)))

    def _tabulate(self, indexes: range) -> dict[int, Patterns]:
        sizes, numbers, ways = np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1, np.int64)
        sums = np.zeros((1, self.steps.shape[1]), np.int64)
        for index in indexes:
            group, choices = self.groups[index], self._choices(index)
            taken = np.array(choices, np.int64)[:, None]
            sizes = (sizes + taken).ravel()
            numbers = (numbers + taken * prod(len(each) + 1 for each in self.groups[:index])).ravel()
            ways = (ways * np.array([[comb(len(group), count)] for count in choices], np.int64)).ravel()
            sums = (sums + taken[:, None] * self.steps[group[0]]).reshape(len(sizes), -1)
        table = Patterns(numbers, sums, ways)
        return {size: table.take(np.flatnonzero(sizes == size)) for size in sorted(set(sizes.tolist()))}


@dataclass(frozen=True)
class Halves:
    left: Half
    right: Half
    size_pairs: tuple[tuple[int, int], ...]
    """How code 1 can be shared between the halves, the most numerous first."""

    def pairings(self, sizes: tuple[int, int]) -> int:
        return self.left.pattern_counts[sizes[0]] * self.right.pattern_counts[sizes[1]]

    @property
    def patterns(self) -> int:
        """The number of patterns of the whole block."""
        return sum(map(self.pairings, self.size_pairs))


def halve(space: Space) -> Halves:
    equal = grouped((tuple(space.steps[at].tolist()), at) for at in range(int(space.first), space.size))
    # Outliers go left. In the right half they would leave gaps in the k-d tree that it cannot prune.
    extremes = np.abs(space.steps * space.scale).max(axis=1).tolist()
    groups = sorted(map(tuple, equal.values()), key=lambda group: -extremes[group[0]])
    radixes = [len(group) + 1 for group in groups]
    middle = min(range(len(groups) + 1), key=lambda cut: max(prod(radixes[:cut]), prod(radixes[cut:])))
    left = Half(space.steps, tuple([(0,), *groups[:middle]] if space.first else groups[:middle]), space.first)
    right = Half(space.steps, tuple(groups[middle:]))
    pairs = [(taken, size - taken) for size in space.sizes for taken in left.pattern_counts]
    counted = {pair: left.pattern_counts[pair[0]] * right.pattern_counts[pair[1]] for pair in pairs}
    return Halves(left, right, tuple(sorted(filter(counted.get, pairs), key=lambda pair: (-counted[pair], pair))))


def _bundle_heads(sums: Ints) -> Ints | None:
    """For each row, the first that equals it; None where all differ. A clash of hashes only splits a bundle."""
    hashes = np.zeros(len(sums), np.uint64)
    for column in sums.T:
        hashes += column.view(np.uint64)
        hashes *= np.uint64(_HASH_FACTOR)
    ordered = np.sort(hashes)
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    order = np.argsort(hashes)
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    heads = np.empty(len(sums), np.int64)
    heads[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(sums)))
    for column in sums.T:
        clashes = np.flatnonzero(column != column[heads])
        heads[clashes] = clashes
    return heads
