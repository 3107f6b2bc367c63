"""Scores every allocation, a cache-sized tile of left by right bundles at a time.

A tile's matrix product only bins the scores and points out those near the cut-off, which are then scored directly.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Ints
from .distribution import EDGE_NUDGE, Tally
from .halves import Halves, Patterns
from .keeper import BestAllocations, Kept
from .space import Scorer, Space

_TILE_COLUMNS = 1024
_TILE_ROWS = 40
# OpenBLAS keeps a product of fewer multiplications on one thread, so workers do not fight over cores.
ONE_THREAD = 2**18 - 1


def link(space: Space, left: Patterns, right: Patterns, rows: Ints, columns: Ints) -> Kept:
    """These pairs of bundles, with their deciding scores."""
    return Kept(
        np.column_stack([left.numbers[rows], right.numbers[columns]]),
        left.ways[rows] * right.ways[columns],
        space.score(left.sums[rows] + right.sums[columns]),
    )


def product_factors(scorer: Scorer, left: Ints, right: Ints, width: float) -> tuple[Floats, Floats]:
    """A row for each of these sums. The product of two rows, or for l1 the size of their sum, is a score in bins."""
    distance_factors = scorer.distance_factors / (width if scorer.l1 else width**0.5)
    one = (left * scorer.scale + scorer.carried) * distance_factors
    other = right * scorer.scale * distance_factors
    if not scorer.l1:
        # |a + b|² = 2 a·b + |a|² + |b|², in one product.
        one = np.column_stack([2 * one, (one * one).sum(axis=1) + EDGE_NUDGE, np.ones(len(one))])
        other = np.column_stack([other, np.ones(len(other)), (other * other).sum(axis=1)])
    return one, other


def rounding_margin(longest_sum: float, l1: bool, terms: int, width: float) -> float:
    """In bins, some hundred times the worst rounding error of any order of summation."""
    return 5e-14 * (terms + 8) * ((longest_sum if l1 else longest_sum**2) / width + 1)


def score_all(
    space: Space,
    halves: Halves,
    keeper: BestAllocations,
    tally: Tally | None,
    width: float,
    part: tuple[int, int],
    report: Callable[[float], None],
) -> None:
    """`part` is (i, n): the i-th of every n strips. The tiles themselves are the same for any n."""
    height = min(_TILE_ROWS, ONE_THREAD // (_TILE_COLUMNS * (space.steps.shape[1] + 2)))
    strip, done, total = 0, 0, halves.patterns
    for sizes in halves.size_pairs:
        join = _Join(space, _by_ways(halves.left.bundles(sizes[0])), _by_ways(halves.right.bundles(sizes[1])), width)
        rows = len(join.left.ways)
        for top in range(0, rows, height):
            if strip % part[1] == part[0]:
                report((done + halves.pairings(sizes) * top / rows) / total)
                join.scan(slice(top, top + height), keeper, tally)
            strip += 1
        done += halves.pairings(sizes)


def _by_ways(table: Patterns) -> Patterns:
    """In this order most tiles have one multiplicity, and need no weighted count."""
    return table.take(np.argsort(table.ways, kind="stable"))


class _Join:
    """Its tiles hold scores in units of a bin's width, nudged off the bins' edges."""

    def __init__(self, space: Space, left: Patterns, right: Patterns, width: float) -> None:
        self.space, self.left, self.right, self._width = space, left, right, width
        one, other = product_factors(space, left.sums, right.sums, width)
        self._rows = one
        self._panels = [other[at : at + _TILE_COLUMNS].T.copy() for at in range(0, len(other), _TILE_COLUMNS)]
        self._margin = rounding_margin(space.longest_sum, space.l1, one.shape[1], width)
        cells = min(len(one), _TILE_ROWS) * min(len(other), _TILE_COLUMNS)
        self._scores, self._spare, self._bins = np.empty(cells), np.empty(cells), np.empty(cells, np.intp)

    def scan(self, rows: slice, keeper: BestAllocations, tally: Tally | None) -> None:
        for index, panel in enumerate(self._panels):
            first = index * _TILE_COLUMNS
            tile = self._tile(self._rows[rows], panel)
            limit = keeper.limit / self._width + EDGE_NUDGE + self._margin
            if tile.min() <= limit:
                keeper.offer(self._link(np.flatnonzero(tile <= limit), rows.start, first, panel.shape[1]))
            if tally is None:
                continue
            counts = self._count(tile, self.left.ways[rows], self.right.ways[first : first + _TILE_COLUMNS], tally)
            if (len(counts) + 1) * self._width > tally.largest:
                highest = np.flatnonzero(tile >= tile.max() - 2 * self._margin)
                scores = self._link(highest, rows.start, first, panel.shape[1]).scores
                tally.largest = max(tally.largest, float(scores.max()))

    def _link(self, cells: Ints, top: int, first: int, columns: int) -> Kept:
        row, column = np.divmod(cells, columns)
        return link(self.space, self.left, self.right, row + top, column + first)

    def _tile(self, rows: Floats, panel: Floats) -> Floats:
        cells = len(rows) * panel.shape[1]
        tile = self._scores[:cells].reshape(len(rows), -1)
        if self.space.l1:
            spare = self._spare[:cells].reshape(tile.shape)
            tile.fill(EDGE_NUDGE)
            for one, other in zip(rows.T, panel, strict=True):
                tile += np.abs(np.add(one[:, None], other, out=spare), out=spare)
        else:
            np.matmul(rows, panel, out=tile)
        return tile.ravel()

    def _count(self, tile: Floats, row_ways: Ints, column_ways: Ints, tally: Tally) -> Ints:
        bins = self._bins[: len(tile)]
        np.copyto(bins, tile, casting="unsafe")
        ways: Floats | int
        if row_ways[0] == row_ways[-1] and column_ways[0] == column_ways[-1]:
            ways = int(row_ways[0] * column_ways[0])
            counts = np.bincount(bins) * ways
        else:
            # Exact: 50 clusters have fewer than 2^53 allocations.
            ways = np.multiply.outer(row_ways.astype(float), column_ways.astype(float)).ravel()
            counts = np.bincount(bins, ways).astype(np.int64)
        tally.add_counts(counts)
        if self.space.l1:
            tally.add_sum((float((tile * ways).sum()) - EDGE_NUDGE * int(counts.sum())) * self._width)
        return counts
