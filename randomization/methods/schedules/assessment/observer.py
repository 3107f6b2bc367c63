"""What an observer can tell who knows the design and every earlier allocation, but not where blocks begin.

Superblocks are independent and begin at known places, so each is watched on its own. The observer's knowledge is a
column of chances over a layer's states. Histories that leave the same knowledge are followed as one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import log2
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import Budget, Layer, TooCostly

# In one layer's table of histories by states, which bounds the memory.
_MOST_CELLS = 10_000_000
# What a layer costs, in cells, however small it is.
_LAYER_CELLS = 10_000


@dataclass(frozen=True)
class Certainties:
    forced: list[float]
    """By position, the chance that only one code is possible."""
    distinct: int


def hides_nothing(graph: Sequence[Layer]) -> bool:
    """Whether the codes so far always tell the state, as with one kind of block or with a procedure."""
    return all(len({code for code, _, _ in edges}) == len(edges) for layer in graph for edges in layer)


def figures_without_hidden_state(graph: Sequence[Layer]) -> tuple[Certainties, float]:
    """The forced places, distinct schedules and entropy of a graph for which `hides_nothing` is true."""
    chances, paths, forced, entropy = {0: 1.0}, {0: 1}, [], 0.0
    for layer in graph:
        next_chances: dict[int, float] = defaultdict(float)
        next_paths: dict[int, int] = defaultdict(int)
        for state, edges in enumerate(layer):
            for _, to, step in edges:
                next_chances[to] += chances[state] * step
                next_paths[to] += paths[state]
                entropy -= chances[state] * step * log2(step)
        forced.append(sum((chances[state] for state, edges in enumerate(layer) if len(edges) == 1), 0.0))
        chances, paths = next_chances, next_paths
    return Certainties(forced, paths[0]), entropy


def certainties(graph: Sequence[Layer], budget: Budget) -> Certainties:
    """The forced places and distinct schedules. Histories that leave the same states possible are merged."""
    mass, possible, paths, forced = np.ones((1, 1)), np.ones((1, 1), np.bool_), np.array([1], object), []
    for steps in _steps(graph):
        _charge_budget(budget, steps, len(paths))
        reached = [(step != 0) @ possible for step in steps]
        options = np.array([each.any(axis=0) for each in reached])
        forced.append(float(mass[:, options.sum(axis=0) == 1].sum()))
        kept = options.ravel()
        possible = np.hstack(reached)[:, kept]
        order, starts = _group_equal_columns(np.packbits(possible, axis=0))
        mass = np.add.reduceat(np.hstack([step @ mass for step in steps])[:, kept][:, order], starts, axis=1)
        paths = np.add.reduceat(np.tile(paths, len(steps))[kept][order], starts)
        possible = possible[:, order[starts]]
    return Certainties(forced, int(paths.sum()))


def entropy(graph: Sequence[Layer], budget: Budget) -> float:
    mass, bits = np.ones((1, 1)), 0.0
    for steps in _steps(graph):
        _charge_budget(budget, steps, mass.shape[1])
        before = np.tile(mass.sum(axis=0), len(steps))
        mass = np.hstack([step @ mass for step in steps])
        after = mass.sum(axis=0)
        mass, before, after = mass[:, after > 0], before[after > 0], after[after > 0]
        bits -= float(after @ np.log2(after / before))
        # Knowledge that agrees to twelve digits is the same but for rounding.
        order, starts = _group_equal_columns((mass / after).round(12))
        mass = np.add.reduceat(mass[:, order], starts, axis=1)
    return bits


def _steps(graph: Sequence[Layer]) -> Iterator[list[Any]]:
    """For each layer, a matrix for each code, with the chance of going from each state (across) to each (down)."""
    from scipy.sparse import csr_array  # Slow to import, and most schemes hide nothing.

    for layer in graph:
        edges = np.array([(state, *edge) for state, its in enumerate(layer) for edge in its])
        source, code, target = edges[:, :3].T.astype(np.int64)
        shape = (target.max() + 1, len(layer))
        yield [
            csr_array((edges[code == each, 3], (target[code == each], source[code == each])), shape)
            for each in range(code.max() + 1)
        ]


def _charge_budget(budget: Budget, steps: list[Any], histories: int) -> None:
    cells = len(steps) * steps[0].shape[0] * histories
    if cells > _MOST_CELLS:
        raise TooCostly
    budget.spend(cells + _LAYER_CELLS)


def _group_equal_columns(columns: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An order that brings equal columns together, and where each run of them starts."""
    numbers: dict[bytes, int] = {}
    as_bytes = np.ascontiguousarray(columns.T).view(f"V{len(columns) * columns.itemsize}").ravel().tolist()
    groups = np.array([numbers.setdefault(column, len(numbers)) for column in as_bytes])
    order = np.argsort(groups, kind="stable")
    return order, np.flatnonzero(np.diff(groups[order], prepend=-1))
