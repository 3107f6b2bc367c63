"""Finds the best allocations exactly without scoring all: a k-d tree finds the right halves that cancel each left.

The tree only points out what lies near the cut-off, which is then scored directly.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .arrays import Floats, Ints
from .halves import Halves, Patterns
from .keeper import BestAllocations, kth_score
from .lattice import Lattice
from .score_all import link
from .space import Space

# Each part must begin with a numerous pair of sizes, which gives it a tight cut-off.
MOST_PARTS = 6

_FIRST_BATCH = 2**11
_LARGEST_BATCH = 2**16
_MOST_NEIGHBORS_HELD = 2**19
_SLACK = 1e-12


def search_tree(
    space: Space, halves: Halves, keeper: BestAllocations, part: tuple[int, int], report: Callable[[float], None]
) -> None:
    """`part` is (i, n): the i-th of n shares of the pairs of sizes."""
    lattice = Lattice(space)
    loads = [0] * part[1]
    mine = {}
    for sizes in halves.size_pairs:
        lightest = loads.index(min(loads))
        load = halves.left.pattern_counts[sizes[0]] + halves.right.pattern_counts[sizes[1]]
        loads[lightest] += load
        if lightest == part[0]:
            mine[sizes] = load
    done = 0
    for sizes, load in mine.items():
        report(done / loads[part[0]])
        for share in _Search(space, lattice, halves, sizes, keeper).run():
            report((done + share * load) / loads[part[0]])
        done += load


class _Search:
    def __init__(
        self, space: Space, lattice: Lattice, halves: Halves, sizes: tuple[int, int], keeper: BestAllocations
    ) -> None:
        from scipy.spatial import cKDTree

        self._space, self._lattice, self._sizes, self._keeper = space, lattice, sizes, keeper
        self._left, self._right = halves.left.bundles(sizes[0]), halves.right.bundles(sizes[1])
        self._widest = 2 * space.longest_sum + 1
        self._cells, cell = self._cells_of(self._right, sizes[1])
        points = self._points(self._right.sums, cell, 1, np.zeros_like(space.carried))
        self._tree = cKDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)

    def run(self) -> Iterator[float]:
        """Yields a rough share done."""
        left_cells, cell = self._cells_of(self._left, self._sizes[0])
        order = self._neighborly_order(cell)
        lengths = np.bincount(cell)
        starts = np.cumsum(lengths) - lengths
        asked, batch = 0, _FIRST_BATCH
        for floor, key in self._lattice.nearest_points(sum(self._sizes)):
            if self._radius(floor) < 0:
                return
            partners = np.minimum(np.searchsorted(self._cells, key - left_cells), len(self._cells) - 1)
            matched = np.flatnonzero(self._cells[partners] == key - left_cells)
            counts = lengths[matched]
            rows = order[np.repeat(starts[matched] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]
            while len(rows):
                some, rows = rows[:batch], rows[batch:]
                points = self._points(self._left.sums[some], partners[cell[some]], -1, self._space.carried)
                for _ in self._ask(some, points, floor, 1):
                    yield min(1, asked / len(order))
                asked += len(some)
                batch = min(2 * batch, _LARGEST_BATCH)

    def _ask(self, rows: Ints, points: Floats, floor: float, neighbors: int) -> Iterator[None]:
        """Offers every partner within the cut-off, asking again for more neighbors where all were within it."""
        space, keeper = self._space, self._keeper
        step = max(1, _MOST_NEIGHBORS_HELD // neighbors)
        for start in range(0, len(rows), step):
            yield
            if (radius := self._radius(floor)) < 0:
                return
            some, asked = rows[start : start + step], points[start : start + step]
            answer = self._tree.query(asked, neighbors, p=1 if space.l1 else 2, distance_upper_bound=radius)
            distances, partners = (each.reshape(len(some), neighbors) for each in answer)
            row, rank = np.nonzero(np.isfinite(distances))
            found = link(space, self._left, self._right, some[row], partners[row, rank])
            keeper.tighten(kth_score(found.scores, found.ways, keeper.keep))
            unfinished = distances[:, -1] <= self._radius(floor)
            keeper.offer(found.take(~unfinished[row]))
            yield from self._ask(some[unfinished], asked[unfinished], floor, 4 * neighbors)

    def _radius(self, floor: float) -> float:
        """The most imbalance that the fine columns may add, rounded up. Negative if the cut-off is passed."""
        room = self._keeper.limit * (1 + _SLACK) - floor
        if room < 0:
            return -1
        return min(float(room if self._space.l1 else room**0.5) + _SLACK * self._widest, self._widest)

    def _cells_of(self, table: Patterns, size: int) -> tuple[Ints, Ints]:
        """The lattice points that occur, and each row's position among them."""
        keys = self._lattice.keys(table.sums, size)
        return np.unique(keys, return_inverse=True) if self._lattice.coarse else (keys[:1], keys)

    def _points(self, sums: Ints, cell: Ints, sign: int, offset: Floats) -> Floats:
        """The fine columns, and where needed one more that sets the cells further apart than any radius."""
        space, fine = self._space, self._lattice.fine
        points = np.empty((len(sums), len(fine) + bool(self._lattice.coarse or not fine)))
        points[:, -1] = cell * (2 * self._widest)
        for position, column in enumerate(fine):
            points[:, position] = (sums[:, column] * space.scale[column] + offset[column]) * (
                sign * space.distance_factors[column]
            )
        return points

    def _neighborly_order(self, cell: Ints) -> Ints:
        """The left rows by cell and then by place, so that successive queries find the tree's nodes in the cache."""
        keys = cell.copy()
        for column in self._lattice.fine[:4]:
            places = self._left.sums[:, column] * (2 * self._space.scale[column])
            keys <<= 6
            keys += places.astype(np.int64) & 63
        return np.argsort(keys)
