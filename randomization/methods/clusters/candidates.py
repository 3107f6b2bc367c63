"""The candidate set, held so that billions of ties are counted and sampled without being listed.

It is a list of links. A link joins a bundle of the left side to one of the right, and stands for every allocation
that is made of a subset from each. An exact set has fewer than 2^53 members, so counts are exact as floats too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from . import limits
from .arrays import Codes, Floats, Ints
from .halves import Group, Half, Halves
from .keeper import Kept

_CELLS_AT_ONCE = 2**20
_CHOOSE = np.array([[comb(n, k) for k in range(limits.MAX_EXACT_BLOCK + 1)] for n in range(limits.MAX_EXACT_BLOCK + 1)])


@dataclass(frozen=True, eq=False)
class Side:
    groups: tuple[Group, ...]
    counts: Codes
    """A row per pattern: how many of each group take code 1."""
    bundle: Ints
    """Each pattern's bundle, counted from 0 and in rising order."""

    @cached_property
    def ways(self) -> Ints:
        return _ways(self.groups, self.counts)

    @cached_property
    def bundle_ways(self) -> Ints:
        return self.by_bundle(self.ways)

    def by_bundle(self, amounts: Ints) -> Ints:
        return np.bincount(self.bundle, amounts).astype(np.int64)

    def fill(self, codes: Codes, bundles: Ints, ranks: Ints) -> None:
        """Writes into each row the subset that has this rank within this bundle."""
        ends = np.cumsum(self.ways)
        ranks = ranks + (np.cumsum(self.bundle_ways) - self.bundle_ways)[bundles]
        patterns = np.searchsorted(ends, ranks, side="right")
        ranks -= ends[patterns] - self.ways[patterns]
        for index, group in enumerate(self.groups):
            places = self.counts[patterns, index].astype(np.int64)
            ranks, rank = np.divmod(ranks, _CHOOSE[len(group), places])
            for position, cluster in enumerate(group, 1):
                without = _CHOOSE[len(group) - position, places]
                codes[:, cluster] = taken = rank >= without
                rank -= without * taken
                places -= taken


@dataclass(frozen=True, eq=False)
class CandidateSet:
    left: Side
    right: Side
    links: Ints
    """A left and a right bundle in each row, the best score first."""
    scores: Floats

    @cached_property
    def ways(self) -> Ints:
        """The number of members in each link."""
        return self.left.bundle_ways[self.links[:, 0]] * self.right.bundle_ways[self.links[:, 1]]

    @property
    def size(self) -> int:
        return int(self.ways.sum())

    @property
    def clusters(self) -> int:
        return sum(map(len, self.left.groups + self.right.groups))

    def by_rank(self, ranks: Ints) -> tuple[Codes, Floats]:
        """The members at these ranks of score, counted from 0, and their scores."""
        ends = np.cumsum(self.ways)
        links = np.searchsorted(ends, ranks, side="right")
        left, right = self.links[links].T
        left_ranks, right_ranks = np.divmod(ranks - ends[links] + self.ways[links], self.right.bundle_ways[right])
        codes = np.empty((len(ranks), self.clusters), np.uint8)
        self.left.fill(codes, left, left_ranks)
        self.right.fill(codes, right, right_ranks)
        return codes, self.scores[links]

    def best(self, most: int = limits.MAX_LISTED) -> tuple[Codes, Floats]:
        """The best members, by score and then by their codes."""
        codes, scores = self.by_rank(np.arange(min(most, self.size)))
        order = np.lexsort([*np.packbits(codes, axis=1).T[::-1], scores])
        return codes[order], scores[order]

    def member(self, index: int) -> tuple[int, ...]:
        """The member at this place, from 0, in the dictionary order of their codes.

        That order belongs to the set, not to how it was found or stored, so the draw uses it.
        """
        if not 0 <= index < self.size:
            raise IndexError("The set has no such member.")
        sides = (self.left, self.right)
        ways = [side.ways for side in sides]
        places = [side.counts.copy() for side in sides]
        left, right = self.links.T
        codes = []
        for side, group, remaining in self._places_in_order():
            # Of the subsets that agree with the codes so far, those that give this cluster code 0.
            with_zero = ways.copy()
            with_zero[side] = ways[side] * (remaining - places[side][:, group].astype(np.int64)) // remaining
            before = int((self.left.by_bundle(with_zero[0])[left] * self.right.by_bundle(with_zero[1])[right]).sum())
            codes.append(int(index >= before))
            if codes[-1]:
                index -= before
                ways[side] = ways[side] - with_zero[side]
                places[side][:, group] -= ways[side] > 0
            else:
                ways = with_zero
        return tuple(codes)

    def both_code1(self) -> Ints:
        """For each pair of clusters, the members that give both code 1. The diagonal counts single clusters."""
        left, right = self.links.T
        groups = self.left.groups + self.right.groups
        sizes = np.array([len(group) for group in groups], np.int64)
        within, singles, totals = [], [], []
        for side, own, partners in (
            (self.left, left, self.right.bundle_ways[right]),
            (self.right, right, self.left.bundle_ways[left]),
        ):
            members = side.ways * np.bincount(own, partners).astype(np.int64)[side.bundle]
            products = np.zeros((len(side.groups), len(side.groups) + 1), np.int64)
            for rows in _slices(len(members), len(side.groups)):
                counts = side.counts[rows]
                products += _product(counts * members[rows, None], np.column_stack([counts, np.ones(len(counts), int)]))
            within.append(products[:, :-1])
            singles.append(products[:, -1])
            totals.append(_BundleCounts(side))
        across = np.zeros((len(self.left.groups), len(self.right.groups)), np.int64)
        if across.size:
            for rows in _slices(len(left), len(groups)):
                across += _product(totals[0].of(left[rows]), totals[1].of(right[rows]))
        # Within a group every cluster, and every pair, has an equal part.
        single = np.concatenate(singles)
        pairs = np.block([[within[0], across], [across.T, within[1]]]) - np.diag(single)
        pairs //= np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
        group_of = np.repeat(np.arange(len(groups)), sizes)[np.argsort(np.concatenate(groups))]
        both: Ints = pairs[np.ix_(group_of, group_of)]
        np.fill_diagonal(both, (single // sizes)[group_of])
        return both

    def _places_in_order(self) -> list[tuple[int, int, int]]:
        """For each cluster: its side, its group, and how many of that group come no earlier than it."""
        found = {
            cluster: (number, index, len(group) - position)
            for number, side in enumerate((self.left, self.right))
            for index, group in enumerate(side.groups)
            for position, cluster in enumerate(group)
        }
        return [found[cluster] for cluster in range(len(found))]


class _BundleCounts:
    """Each group's count, summed over all the subsets of a bundle."""

    def __init__(self, side: Side) -> None:
        self._side = side
        self._lengths = np.bincount(side.bundle)
        self._starts = np.cumsum(self._lengths) - self._lengths

    def of(self, bundles: Ints) -> Ints:
        distinct, position = np.unique(bundles, return_inverse=True)
        lengths = self._lengths[distinct]
        starts = np.cumsum(lengths) - lengths
        rows = np.repeat(self._starts[distinct] - starts, lengths) + np.arange(lengths.sum())
        ways = self._side.ways[rows]
        sums = [np.add.reduceat(column[rows] * ways, starts) for column in self._side.counts.T]
        return np.column_stack(sums)[position]


def set_of_links(halves: Halves, kept: Kept) -> CandidateSet | None:
    """Build the candidate set of an exact search. Returns None if a side would need more than MAX_STORED patterns."""
    kept = kept.take(np.lexsort([kept.keys[:, 1], kept.keys[:, 0], kept.scores]))
    both = (halves.left, halves.right)
    heads, links = zip(*(np.unique(column, return_inverse=True) for column in kept.keys.T), strict=True)
    counts = [half.counts(numbers) for half, numbers in zip(both, heads, strict=True)]
    own = [_ways(half.groups, rows)[link] for half, rows, link in zip(both, counts, links, strict=True)]
    # Only where a link has more ways than its two first patterns must a table be built again.
    bundled = own[0] * own[1] != kept.ways
    sides = []
    for half, numbers, rows, link in zip(both, heads, counts, links, strict=True):
        if (side := _side(half, numbers, np.unique(rows.sum(axis=1)[link[bundled]]).tolist())) is None:
            return None
        sides.append(side)
    return CandidateSet(sides[0], sides[1], np.column_stack(links), kept.scores)


def set_of_sample(clusters: int, kept: Kept) -> CandidateSet:
    """Build the candidate set of a sample. An allocation that was sampled twice counts once."""
    packed, first = np.unique(kept.keys, axis=0, return_index=True)
    order = np.argsort(kept.scores[first], kind="stable")
    singles = tuple((cluster,) for cluster in range(clusters))
    left = Side(singles, np.unpackbits(packed, axis=1, count=clusters), np.arange(len(packed)))
    right = Side((), np.zeros((1, 0), np.uint8), np.zeros(1, np.int64))
    return CandidateSet(left, right, np.column_stack([order, np.zeros_like(order)]), kept.scores[first][order])


def _side(half: Half, heads: Ints, bundled_sizes: list[int]) -> Side | None:
    found = [(heads, heads)]
    for size in bundled_sizes:
        found.append(half.bundled_with(size, heads))
        if sum(len(numbers) for numbers, _ in found) > limits.MAX_STORED:
            return None
    numbers, bundles = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort([numbers, bundles])
    return Side(half.groups, half.counts(numbers[order]), np.searchsorted(heads, bundles[order]))


def _ways(groups: tuple[Group, ...], counts: Codes) -> Ints:
    ways = np.ones(len(counts), np.int64)
    for index, group in enumerate(groups):
        if len(group) > 1:
            ways *= _CHOOSE[len(group)][counts[:, index]]
    return ways


def _slices(rows: int, columns: int) -> Iterator[slice]:
    step = _CELLS_AT_ONCE // (columns + 1)
    return (slice(start, start + step) for start in range(0, rows, step))


def _product(one: Ints, other: Ints) -> Ints:
    """The exact product of `one` transposed and `other`, by BLAS where no sum can be rounded."""
    if int(one.max(initial=0)) * int(other.max(initial=0)) * len(one) < 2**53:
        return (one.T.astype(np.float64) @ other.astype(np.float64)).astype(np.int64)
    return one.T @ other
