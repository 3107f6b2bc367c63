"""Scores every allowed allocation, a cache-sized tile of a join's beginnings by its endings at a time.

As for two arms, a tile's matrix product only bins the scores and points out those near the cut-off or the maximum,
which are then scored directly.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..distribution import EDGE_NUDGE, Tally
from ..keeper import BestAllocations, Kept
from ..score_all import ONE_THREAD, product_factors, rounding_margin
from .graph import Graph, Paths
from .space import ArmSpace

_TILE_CELLS = 2**16
_TILE_COLUMNS = 1024
_RESCORED_AT_ONCE = 2_000
# Once fewer than this share of a tile is left, the remaining limits are checked on those cells alone.
_SPARSE = 1 / 8


class Table(NamedTuple):
    """A join's beginnings or endings. Paths with equal sums make one bundle, so that ties are counted, not listed."""

    sums: Ints
    paths: Ints
    """The paths' numbers, bundle by bundle."""
    starts: Ints
    """Where each bundle starts in `paths`."""
    ways: Ints

    @property
    def heads(self) -> Ints:
        return self.paths[self.starts]


def table_of(space: ArmSpace, paths: Paths, node: int) -> Table:
    """With limits, its rows are in rising order of the first bound's difference."""
    sums = paths.sums(node)
    # Equal sums have equal hashes. A chance collision could only split a bundle, which does no harm.
    hashes = sums @ _multipliers(sums.shape[1])
    in_order = np.sort(hashes)
    is_worth_bundling = 4 * np.count_nonzero(in_order[1:] == in_order[:-1]) > len(sums)
    keys = [hashes] if is_worth_bundling else []
    keys += [bound.difference(sums[:, space.terms :]) for bound in space.gaps.bounds[:1]]
    order = starts = np.arange(len(sums))
    if keys:
        order = np.lexsort(keys)
        sums = sums[order]
    if is_worth_bundling:
        starts = np.flatnonzero(np.concatenate([[True], (sums[1:] != sums[:-1]).any(axis=1)]))
        sums = sums[starts]
    return Table(sums, order, starts, np.diff(starts, append=len(order)))


@cache
def _multipliers(count: int) -> Ints:
    odd: Ints = np.frombuffer(hashlib.shake_256(b"bundles").digest(8 * count), "<i8") | 1
    return odd


def search(
    space: ArmSpace,
    graph: Graph,
    keeper: BestAllocations,
    tally: Tally,
    width: float,
    part: tuple[int, int],
    report: Callable[[float], None],
) -> None:
    """`part` is (i, n): the i-th of n equal stretches of the work. The tiles themselves are the same for any n."""
    start, end = (space.within_strata * at // part[1] for at in (part[0], part[0] + 1))
    done = 0
    for node, pairings in graph.joins:
        if done < end and start < done + pairings:
            scan = _Scan(_Pairings(space, graph, node), keeper, tally, width)
            for rows in scan.pairings.strips():
                place = done + pairings * rows.start // len(scan.pairings.left.ways)
                if start <= place < end:
                    report((place - start) / (end - start))
                    scan.strip(rows)
            scan.offer_near()
        done += pairings


def allows_any(space: ArmSpace, graph: Graph) -> bool:
    joins = (_Pairings(space, graph, join.node) for join in graph.joins)
    return any(True for pairings in joins for rows in pairings.strips() for _ in pairings.tiles(rows))


class _Pairings:
    """A join's two tables, and which of their pairings the limits allow."""

    def __init__(self, space: ArmSpace, graph: Graph, node: int) -> None:
        self.space, self.node = space, node
        self.left, self.right = table_of(space, graph.beginnings, node), table_of(space, graph.endings, node)
        self._columns = min(len(self.right.ways), _TILE_COLUMNS)
        # Shifted so that a pairing is allowed if the two sides add up to between 0 and the span.
        self._bounds = [
            (
                bound.difference(self.left.sums[:, space.terms :]) + (bound.carried + bound.most),
                bound.difference(self.right.sums[:, space.terms :]),
                2 * bound.most,
            )
            for bound in space.gaps.bounds
        ]
        # Where the numbers fit 32 bits, a tile is checked in half the time.
        if all(max(span, np.abs(left).max(), np.abs(right).max()) < 2**30 for left, right, span in self._bounds):
            self._bounds = [(left.astype(np.int32), right.astype(np.int32), span) for left, right, span in self._bounds]

    def strips(self) -> Iterator[slice]:
        height = _TILE_CELLS // self._columns
        return (slice(top, top + height) for top in range(0, len(self.left.ways), height))

    def tiles(self, rows: slice) -> Iterator[tuple[slice, Ints | None]]:
        """The columns of each tile that has allowed cells, and those cells. None stands for all of them."""
        first, last = 0, len(self.right.ways)
        if self._bounds:
            # Both tables are sorted by this bound, so it leaves each strip one band of columns.
            left, right, span = self._bounds[0]
            first, last = np.searchsorted(right, [-left[rows][-1], span - left[rows][0] + 1]).tolist()
        for at in range(first, last, self._columns):
            columns = slice(at, min(at + self._columns, last))
            cells = self._allowed(rows, columns)
            if cells is None or len(cells):
                yield columns, cells

    def _allowed(self, rows: slice, columns: slice) -> Ints | None:
        mask, bounds = None, iter(self._bounds)
        for left, right, span in bounds:
            within = _up_to(left[rows, None] + right[columns], span)
            mask = within if mask is None else mask & within
            if np.count_nonzero(mask) < _SPARSE * mask.size:
                break
        if mask is None:
            return None
        cells = mask.ravel().nonzero()[0]
        for left, right, span in bounds:
            if len(cells):
                row, column = np.divmod(cells, mask.shape[1])
                cells = cells[_up_to(left[rows][row] + right[columns][column], span)]
        return cells


class _Scan:
    """Scores a join's pairings. Its tiles hold scores in units of a bin's width, nudged off the bins' edges."""

    def __init__(self, pairings: _Pairings, keeper: BestAllocations, tally: Tally, width: float) -> None:
        self.pairings, self._keeper, self._tally, self._width = pairings, keeper, tally, width
        space, left, right = pairings.space, pairings.left, pairings.right
        self._rows, self._columns = product_factors(
            space, left.sums[:, : space.terms], right.sums[:, : space.terms], width
        )
        self._margin = rounding_margin(space.longest_sum, space.l1, self._rows.shape[1], width)
        self._is_bundled = len(left.ways) < len(left.paths) or len(right.ways) < len(right.paths)
        self._heads = left.heads, right.heads
        self._scores, self._bins = np.empty(_TILE_CELLS), np.empty(_TILE_CELLS, np.intp)
        self._near: list[tuple[Ints, Ints]] = []
        self._waiting = 0

    def strip(self, rows: slice) -> None:
        for columns, cells in self.pairings.tiles(rows):
            scores = self._tile(rows, columns) if cells is None else self._tile(rows, columns).take(cells)
            bins = self._count(scores, rows, columns, cells)
            near = (scores <= self._keeper.limit / self._width + EDGE_NUDGE + self._margin).nonzero()[0]
            if len(near):
                self._near.append(_places(near, rows, columns, cells))
                self._waiting += len(near)
                if self._waiting >= _RESCORED_AT_ONCE:
                    self.offer_near()
            largest = self._tally.largest / self._width - self._margin
            if bins + 1 > largest and (top := scores.max()) >= largest:
                highest = _places((scores >= top - 2 * self._margin).nonzero()[0], rows, columns, cells)
                self._tally.largest = max(self._tally.largest, float(self._exact(*highest).max()))

    def offer_near(self) -> None:
        if self._near:
            rows, columns = map(np.concatenate, zip(*self._near, strict=True))
            keys = np.column_stack(
                [np.full(len(rows), self.pairings.node), self._heads[0][rows], self._heads[1][columns]]
            )
            ways = self.pairings.left.ways[rows] * self.pairings.right.ways[columns]
            self._keeper.offer(Kept(keys, ways, self._exact(rows, columns)))
        self._near, self._waiting = [], 0

    def _exact(self, rows: Ints, columns: Ints) -> Floats:
        space, left, right = self.pairings.space, self.pairings.left, self.pairings.right
        return space.score((left.sums[rows] + right.sums[columns])[:, : space.terms])

    def _tile(self, rows: slice, columns: slice) -> Floats:
        one, other = self._rows[rows], self._columns[columns].T
        tile = self._scores[: len(one) * other.shape[1]].reshape(len(one), -1)
        if self.pairings.space.l1:
            tile.fill(EDGE_NUDGE)
            for left, right in zip(one.T, np.ascontiguousarray(other), strict=True):
                tile += np.abs(left[:, None] + right)
        else:
            height = max(1, ONE_THREAD // other.size)
            for top in range(0, len(one), height):
                np.matmul(one[top : top + height], other, out=tile[top : top + height])
        return tile.ravel()

    def _count(self, scores: Floats, rows: slice, columns: slice, cells: Ints | None) -> int:
        """Add the scores to the tally, and return the number of bins that they reach."""
        bins = self._bins[: len(scores)]
        np.copyto(bins, scores, casting="unsafe")
        if self._is_bundled:
            # Exact as floats: there are fewer than 2^53 allocations.
            ways = np.multiply.outer(self.pairings.left.ways[rows] * 1.0, self.pairings.right.ways[columns]).ravel()
            ways = ways if cells is None else ways.take(cells)
            counts, total = np.bincount(bins, ways).astype(np.int64), np.einsum("i,i", scores, ways)
        else:
            counts, total = np.bincount(bins), np.einsum("i->", scores)
        self._tally.add_counts(counts)
        self._tally.add_sum((float(total) - EDGE_NUDGE * int(counts.sum())) * self._width)
        return len(counts)


def _up_to(numbers: Ints, span: int) -> np.ndarray:
    """Which are from 0 to `span`. Read without a sign a negative number is huge, so one comparison checks both ends."""
    return np.asarray(numbers.view(f"u{numbers.itemsize}") <= span)


def _places(found: Ints, rows: slice, columns: slice, cells: Ints | None) -> tuple[Ints, Ints]:
    """The rows of the two tables for these of a tile's allowed cells."""
    row, column = np.divmod(found if cells is None else cells[found], columns.stop - columns.start)
    return row + rows.start, column + columns.start
