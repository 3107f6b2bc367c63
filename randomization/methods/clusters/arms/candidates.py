"""The candidate set of any design, held so that many millions of ties are counted and sampled without being listed.

As for two arms it is a list of links, each of which joins every beginning of one bundle to every ending of another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .. import limits
from ..arrays import Codes, Floats, Ints
from ..keeper import Kept
from .graph import NO_CODE, Graph, Paths
from .search import table_of
from .space import ArmSpace

_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Pieces:
    """Beginnings or endings of allocations."""

    codes: Codes
    bundle: Ints
    """Each row's bundle, counted from 0 and in rising order."""
    bundles: int

    @cached_property
    def ways(self) -> Ints:
        return np.bincount(self.bundle, minlength=self.bundles)

    def row(self, bundles: Ints, ranks: Ints) -> Codes:
        return self.codes.take(np.searchsorted(self.bundle, bundles) + ranks, axis=0)

    def only(self, rows: np.ndarray) -> "Pieces":
        return Pieces(self.codes[rows], self.bundle[rows], self.bundles)

    def by_bundle(self, code: int) -> csr_array:
        """For each bundle and cluster, the rows that give it this code."""
        rows, clusters = np.nonzero(self.codes == code)
        return csr_array(
            (np.ones(len(rows), np.int64), (self.bundle[rows], clusters)), (self.bundles, self.codes.shape[1])
        )


@dataclass(frozen=True, eq=False)
class ArmCandidates:
    left: Pieces
    right: Pieces
    links: Ints
    """A left and a right bundle in each row, the best score first."""
    scores: Floats

    @cached_property
    def ways(self) -> Ints:
        """The number of members in each link."""
        return self.left.ways[self.links[:, 0]] * self.right.ways[self.links[:, 1]]

    @property
    def size(self) -> int:
        return int(self.ways.sum())

    @property
    def clusters(self) -> int:
        return int(self.left.codes.shape[1])

    def by_rank(self, ranks: Ints) -> tuple[Codes, Floats]:
        """The members at these ranks of score, counted from 0, and their scores."""
        ends = np.cumsum(self.ways)
        links = np.searchsorted(ends, ranks, side="right")
        left, right = self.links[links].T
        left_ranks, right_ranks = np.divmod(ranks - ends[links] + self.ways[links], self.right.ways[right])
        return np.minimum(self.left.row(left, left_ranks), self.right.row(right, right_ranks)), self.scores[links]

    def best(self, most: int = limits.MAX_LISTED) -> tuple[Codes, Floats]:
        """The best members, by score and then by their codes."""
        codes, scores = self.by_rank(np.arange(min(most, self.size)))
        order = np.lexsort([*codes.T[::-1], scores])
        return codes[order], scores[order]

    def member(self, index: int) -> tuple[int, ...]:
        """The member at this place, from 0, in the dictionary order of their codes. The draw uses that order."""
        if not 0 <= index < self.size:
            raise IndexError("The set has no such member.")
        rest, cluster = self, 0
        while rest.size > 1:
            code = 0
            while (narrower := rest._with_code(cluster, code)).size <= index:
                index, code = index - narrower.size, code + 1
            rest, cluster = narrower, cluster + 1
        return tuple(rest.by_rank(np.zeros(1, np.int64))[0][0].tolist())

    def within(self, permitted: np.ndarray) -> "ArmCandidates":
        """The members that give every cluster a code that is permitted. `permitted` has a row for each cluster."""
        table = np.ones((self.clusters, NO_CODE + 1), bool)
        table[:, : permitted.shape[1]] = permitted
        left, right = (table[np.arange(self.clusters), side.codes].min(axis=1) for side in (self.left, self.right))
        return self._only(left, right)

    def pair_counts(self, arms: int) -> tuple[Ints, Ints]:
        """The members in which each pair of clusters shares a code, and those in which each cluster has each code."""
        left, right = self.links.T
        linked = csr_array((np.ones(len(left), np.int64), (left, right)), (self.left.bundles, self.right.bundles))
        partners = (linked @ self.right.ways)[self.left.bundle], (linked.T @ self.left.ways)[self.right.bundle]
        same, by_code = np.zeros((self.clusters, self.clusters), np.int64), []
        for code in range(arms):
            both = (self.left.by_bundle(code).T @ linked @ self.right.by_bundle(code)).toarray()
            both += both.T
            for side, members in zip((self.left, self.right), partners, strict=True):
                step = _CELLS_AT_ONCE // self.clusters
                for rows in (slice(at, at + step) for at in range(0, len(members), step)):
                    # Exact as floats: a set has fewer than 2^53 members.
                    has_code = (side.codes[rows] == code).astype(np.float64)
                    both += ((has_code.T * members[rows]) @ has_code).astype(np.int64)
            same += both
            by_code.append(np.diag(both))
        return same, np.column_stack(by_code)

    def _with_code(self, cluster: int, code: int) -> "ArmCandidates":
        left, right = (side.codes[:, cluster] for side in (self.left, self.right))
        return self._only((left == code) | (left == NO_CODE), (right == code) | (right == NO_CODE))

    def _only(self, left_rows: np.ndarray, right_rows: np.ndarray) -> "ArmCandidates":
        narrower = ArmCandidates(self.left.only(left_rows), self.right.only(right_rows), self.links, self.scores)
        alive = narrower.ways > 0
        return ArmCandidates(narrower.left, narrower.right, self.links[alive], self.scores[alive])


def set_of_links(space: ArmSpace, graph: Graph, kept: Kept) -> ArmCandidates | None:
    """Build the candidate set of an exact search. Returns None if a side would need more than MAX_STORED rows."""
    kept = kept.take(np.lexsort([*kept.keys.T[::-1], kept.scores]))
    bundled = set(kept.keys[kept.ways > 1, 0].tolist())
    sides, links = [], []
    for paths, heads in zip((graph.beginnings, graph.endings), kept.keys.T[1:], strict=True):
        span = int(heads.max()) + 1
        found, link = np.unique(kept.keys[:, 0] * span + heads, return_inverse=True)
        if (side := _pieces(space, paths, *np.divmod(found, span), bundled)) is None:
            return None
        sides.append(side)
        links.append(link)
    return ArmCandidates(sides[0], sides[1], np.column_stack(links), kept.scores)


def set_of_sample(kept: Kept) -> ArmCandidates:
    """Build the candidate set of a sample. An allocation that was sampled twice counts once."""
    codes, first = np.unique(kept.keys, axis=0, return_index=True)
    order = np.argsort(kept.scores[first], kind="stable")
    nothing = Pieces(np.full((1, codes.shape[1]), NO_CODE, np.uint8), np.zeros(1, np.int64), 1)
    links = np.column_stack([order, np.zeros_like(order)])
    return ArmCandidates(Pieces(codes, np.arange(len(codes)), len(codes)), nothing, links, kept.scores[first][order])


def _pieces(space: ArmSpace, paths: Paths, nodes: Ints, heads: Ints, bundled: set[int]) -> Pieces | None:
    """All the paths of the bundles that begin with these heads. Only a join that has bundles needs its table again."""
    alone = np.flatnonzero(~np.isin(nodes, list(bundled)))
    found, rows = [(alone, heads[alone])], len(alone)
    for node in sorted(bundled):
        first, last = np.searchsorted(nodes, [node, node + 1])
        table = table_of(space, paths, node)
        head_of_path = np.repeat(table.heads, table.ways)
        wanted = np.isin(head_of_path, heads[first:last])
        found.append((first + np.searchsorted(heads[first:last], head_of_path[wanted]), table.paths[wanted]))
        if (rows := rows + int(wanted.sum())) > limits.MAX_STORED:
            return None
    bundles, numbers = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort([numbers, bundles])
    return Pieces(paths.codes(nodes[bundles[order]], numbers[order]), bundles[order], len(heads))
