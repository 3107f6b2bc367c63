"""The allocations that the strata allow, as the paths through a graph. Nothing else is ever listed.

Each edge gives the next cluster a code. Beginnings that leave the same choices meet in one node, so the graph is small.
It is cut across at some nodes, the joins. Every allocation is then one of a join's beginnings and one of its endings,
and these two tables are far shorter than the list of their pairings.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Ints
from .space import ArmSpace
from .strata import Counts

NO_CODE = 255
"""In a beginning or an ending, for the clusters that belong to the other."""

# What setting up a join costs, in rows of its tables.
_ROWS_PER_JOIN = 10_000

# For each arm: the clusters that it still needs, and the least and the most that it may still take in this stratum.
_State = tuple[Counts, Counts, Counts]


class Join(NamedTuple):
    node: int
    pairings: int


class Paths:
    """The paths from any node to one end of the graph. Those of a node are numbered in the order of their edges."""

    def __init__(self, space: ArmSpace, nodes: int, edges: Ints, onward: Ints) -> None:
        """`edges` has the rows from, to, cluster and code. `onward` counts the paths from each node."""
        self._space = space
        source, self._target, self._cluster, self._code = edges[:, np.argsort(edges[0], kind="stable")]
        self._first = np.searchsorted(source, np.arange(nodes + 1))
        self._degree = np.diff(self._first)
        self._before = np.concatenate([[0], np.cumsum(onward[self._target])])

    def count(self, node: int) -> int:
        return int(self._before[self._first[node + 1]] - self._before[self._first[node]]) or 1

    def sums(self, node: int) -> Ints:
        """The sums of each path from this node."""
        nodes, sums = np.array([node]), np.zeros((1, self._space.parts.shape[2]), np.int64)
        while self._degree[nodes[0]]:
            degrees = self._degree[nodes]
            ends = degrees.cumsum()
            edges = (self._first[nodes] - ends + degrees).repeat(degrees) + np.arange(ends[-1])
            sums = sums.repeat(degrees, axis=0)
            sums += self._space.parts[self._cluster[edges[0]]].take(self._code[edges], axis=0)
            nodes = self._target[edges]
        return sums

    def codes(self, nodes: Ints, numbers: Ints) -> Codes:
        """The path with this number from each of these nodes."""
        codes = np.full((len(nodes), self._space.size), NO_CODE, np.uint8)
        rows = np.arange(len(nodes))
        while (going := self._degree[nodes] > 0).any():
            rows, places = rows[going], numbers[going] + self._before[self._first[nodes[going]]]
            edges = np.searchsorted(self._before, places, side="right") - 1
            codes[rows, self._cluster[edges]] = self._code[edges]
            nodes, numbers = self._target[edges], places - self._before[edges]
        return codes


class Graph:
    def __init__(self, space: ArmSpace) -> None:
        layers = _layers(space)
        nodes = int(layers[-1][1].max()) + 1
        endings, beginnings = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
        endings[layers[-1][1]] = beginnings[0] = 1
        for source, target, _, _ in reversed(layers):
            np.add.at(endings, source, endings[target])
        layers = [layer[:, endings[layer[1]] > 0] for layer in layers]
        for source, target, _, _ in layers:
            np.add.at(beginnings, target, beginnings[source])
        edges = np.hstack(layers)
        before_cut = _best_cut(edges, beginnings, endings)
        self.beginnings = Paths(space, nodes, edges[[1, 0, 2, 3]][:, before_cut[edges[0]]], beginnings)
        self.endings = Paths(space, nodes, edges, endings)
        cut = np.unique(edges[1, before_cut[edges[0]] & ~before_cut[edges[1]]]).tolist()
        self.joins = [Join(node, self.beginnings.count(node) * int(endings[node])) for node in cut]


def _best_cut(edges: Ints, beginnings: Ints, endings: Ints) -> np.ndarray:
    """Mark the nodes before the cut: those with more endings than the number that makes the tables shortest."""

    def cost(before: np.ndarray) -> int:
        source, target = edges[:2, before[edges[0]] & ~before[edges[1]]]
        joins = np.unique(target)
        return int(beginnings[source].sum() + endings[joins].sum()) + _ROWS_PER_JOIN * len(joins)

    cuts = [endings > 2**power for power in range(int(endings[0]).bit_length())]
    for before in cuts:
        before[0] = True
    return np.asarray(min(cuts, key=cost))


def _layers(space: ArmSpace) -> list[Ints]:
    """Each cluster's edges, with the rows from, to, cluster and code. Some may lead to a dead end."""
    waits_for = {code: before for group in space.alike for before, code in pairwise(group)}
    sizes, nothing = space.sizes, (0,) * len(space.sizes)
    states: dict[_State, int] = {(sizes, nothing, nothing): 0}
    layers, nodes = [], 1
    for stratum in space.strata.strata:
        for done, cluster in enumerate(stratum.clusters):
            to_come = len(stratum.clusters) - done - 1
            following: dict[_State, int] = {}
            edges = []
            for (needs, least, most), node in states.items():
                if not done:
                    least, most = stratum.least, tuple(map(min, stratum.most, needs))
                spare = sum(least) <= to_come
                for code, room in enumerate(most):
                    if not room or not (spare or least[code]):
                        continue
                    if (before := waits_for.get(code)) is not None and needs[before] == sizes[before]:
                        continue
                    rule = (_less(least, code), _less(most, code)) if to_come else (nothing, nothing)
                    target = following.setdefault((_less(needs, code), *rule), nodes + len(following))
                    edges.append((node, target, cluster, code))
            layers.append(np.array(edges).T)
            states, nodes = following, nodes + len(following)
    return layers


def _less(counts: Counts, code: int) -> Counts:
    return (*counts[:code], counts[code] - 1, *counts[code + 1 :]) if counts[code] else counts
