"""A superblock as a graph with a layer for each place, whose paths are its schedules with their chances.

A state is all that decides what may follow, much of which an observer cannot see: which blocks are still to come, and
what may complete the block in progress.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from math import comb, prod
from typing import NamedTuple, TypeVar

import numpy as np

from ..patterns import BlockKind, Pattern, count_orderings
from ..plan import SchemeRow
from ..procedures import Procedure

State = TypeVar("State", bound=Hashable)
# The code's index, the state's number in the next layer, and the chance.
Edge = tuple[int, int, float]
# The edges out of each state. The first layer has one state, and every edge of the last leads to state 0.
Layer = list[list[Edge]]

# Each pattern that is drawn without replacement has to be remembered, so only small kinds can be followed.
_MOST_REMEMBERED = 200


class TooCostly(Exception):
    """An exact answer would take too long."""


class Budget:
    """Counts steps, not seconds, so that which figures are exact does not depend on the machine."""

    def __init__(self, steps: int, on_step: Callable[[], None]) -> None:
        self.left, self._on_step = steps, on_step

    def spend(self, steps: int) -> None:
        self._on_step()
        self.left -= steps
        if self.left < 0:
            raise TooCostly


def superblock_graph(rows: Sequence[SchemeRow], codes: Sequence[str], budget: Budget) -> list[Layer]:
    if procedure := rows[0].procedure:
        return _procedure_graph(procedure, [codes.index(code) for code in rows[0].kind.codes], budget)
    if any(not row.replacement and row.kind.count > _MOST_REMEMBERED for row in rows):
        raise TooCostly
    if prod(map(_states_between_blocks, rows)) * sum(row.block_size for row in rows) > budget.left:
        raise TooCostly
    blocks = _Blocks(rows, codes)
    start = (tuple(row.count for row in rows), frozenset[tuple[int, int]](), 0)
    return _layers(start, sum(row.length for row in rows), lambda _, states: map(blocks.steps, states), budget)


def _states_between_blocks(row: SchemeRow) -> int:
    return 1 + (row.count if row.replacement else sum(comb(row.kind.count, used) for used in range(row.count)))


def _layers(
    start: State,
    length: int,
    steps: Callable[[int, list[State]], Iterable[dict[tuple[int, State], float]]],
    budget: Budget,
) -> list[Layer]:
    layers, states = [], [start]
    for position in range(length):
        numbers: dict[State, int] = {}
        is_last, layer = position + 1 == length, []
        for moves in steps(position, states):
            budget.spend(len(moves))
            layer.append(
                [(code, 0 if is_last else numbers.setdefault(to, len(numbers)), p) for (code, to), p in moves.items()]
            )
        layers.append(layer)
        states = list(numbers)
    return layers


def _procedure_graph(procedure: Procedure, codes: list[int], budget: Budget) -> list[Layer]:
    def steps(position: int, states: list[tuple[int, ...]]) -> Iterable[dict[tuple[int, tuple[int, ...]], float]]:
        chances = np.diff(procedure.cumulative(position, np.array(states).T), axis=0, prepend=0, append=1)
        for counts, by_code in zip(states, chances.T.tolist(), strict=True):
            yield {
                (codes[at], procedure.memory((*counts[:at], counts[at] + 1, *counts[at + 1 :]))): chance
                for at, chance in enumerate(by_code)
                if chance
            }

    return _layers((0,) * len(codes), procedure.length, steps, budget)


class Endings(NamedTuple):
    """The equally likely ways to complete a block. Like a `BlockKind`, it describes them without listing them."""

    permuted: frozenset[Pattern] = frozenset()
    excluded: frozenset[Pattern] = frozenset()
    fixed: frozenset[Pattern] = frozenset()

    @classmethod
    def of(cls, kind: BlockKind) -> "Endings":
        return cls(frozenset(kind.permuted), frozenset(kind.excluded), frozenset(kind.fixed))

    @property
    def number(self) -> int:
        return sum(map(count_orderings, self.permuted)) - len(self.excluded) + len(self.fixed)

    def after(self, code: str) -> "Endings":
        return Endings(
            frozenset(
                each[: each.index(code)] + each[each.index(code) + 1 :] for each in self.permuted if code in each
            ),
            frozenset(each[1:] for each in self.excluded if each[0] == code),
            frozenset(each[1:] for each in self.fixed if each[0] == code),
        )


# How many blocks each row has left; the (row, rank) of patterns used without replacement; and the block's endings.
_BlockState = tuple[tuple[int, ...], frozenset[tuple[int, int]], int]


class _Blocks:
    """The moves through a superblock of blocks. Each `Endings` has a number, and 0 means between two blocks."""

    def __init__(self, rows: Sequence[SchemeRow], codes: Sequence[str]) -> None:
        self._rows, self._codes = rows, codes
        self._endings, self._numbers = [Endings()], {Endings(): 0}
        self._edges: dict[int, list[Edge]] = {}
        self._starts = [self._starts_of(row.kind, row.replacement) for row in rows]

    def steps(self, state: _BlockState) -> dict[tuple[int, _BlockState], float]:
        left, used, endings = state
        if endings:
            return {(code, (left, used, to)): chance for code, to, chance in self._edges_from(endings)}
        moves: dict[tuple[int, _BlockState], float] = defaultdict(float)
        for at, row in enumerate(self._rows):
            if not left[at]:
                continue
            fewer = (*left[:at], left[at] - 1, *left[at + 1 :])
            starts = [(rank, start) for rank, start in enumerate(self._starts[at]) if (at, rank) not in used]
            for rank, start in starts:
                now_used = used if row.replacement else used | {(at, rank)}
                if not (row.replacement or fewer[at]):
                    now_used = frozenset(each for each in used if each[0] != at)
                for code, to, chance in self._edges_from(start):
                    moves[code, (fewer, now_used, to)] += chance * left[at] / sum(left) / len(starts)
        return moves

    def _starts_of(self, kind: BlockKind, replacement: bool) -> list[int]:
        if replacement:
            return [self._number(Endings.of(kind))]
        return [self._number(Endings(fixed=frozenset([kind.pattern(rank)]))) for rank in range(kind.count)]

    def _number(self, endings: Endings) -> int:
        if () in endings.permuted | endings.fixed:
            return 0
        if self._numbers.setdefault(endings, len(self._endings)) == len(self._endings):
            self._endings.append(endings)
        return self._numbers[endings]

    def _edges_from(self, number: int) -> list[Edge]:
        if number not in self._edges:
            endings = self._endings[number]
            possible = {code for each in endings.permuted | endings.fixed for code in each}
            following = ((at, endings.after(code)) for at, code in enumerate(self._codes) if code in possible)
            self._edges[number] = [
                (at, self._number(rest), rest.number / endings.number) for at, rest in following if rest.number
            ]
        return self._edges[number]
