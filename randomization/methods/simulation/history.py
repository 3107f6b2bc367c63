"""A real trial's course, as steps that can be taken again with other random numbers, many times at once.

Who entered when, what was corrected and when the design changed are the same in every redraw. Only each participant's
*option* differs: the contender that they drew, or their code in a list.
"""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..minimization import Rule, minimize
from .cohort import Ints
from .lists import SchemeList, beginning, draw_beginning
from .minimizing import Numbers, numbers_from

Cells = Sequence[Sequence[Hashable]]
"""For each option, the keys of the counts that it reads or adds to."""


class _Minimize(NamedTuple):
    participant: int
    rule: Rule
    rows: Ints
    initial: bool


class _Follow(NamedTuple):
    participant: int
    leader: int


class _Count(NamedTuple):
    participant: int
    rows: Ints
    change: int


class History:
    """The steps of a real trial, to redraw. Participants are numbered from 0 as they are allocated."""

    def __init__(self) -> None:
        self.arms: list[str] = []
        self.redrawn: list[bool] = []
        self.open_arms: list[Collection[str]] = []
        """The arms that each participant could have had."""
        self._options: list[Ints] = []
        self._steps: list[_Minimize | _Follow | _Count | None] = []
        self._rows: dict[Hashable, int] = {}
        self._lists: dict[Hashable, tuple[SchemeList, dict[int, int]]] = {}

    @property
    def work(self) -> int:
        """How many allocations or changes of count one redraw makes."""
        drawn = sum(
            beginning(each.scheme, max(participants_served) + 1).length
            for each, participants_served in self._lists.values()
        )
        return max(len(self.redrawn), drawn, len(self._steps) // 2)

    @property
    def width(self) -> int:
        """How many numbers one redraw holds in memory."""
        return len(self.redrawn) + len(self._rows)

    def keep(self, arm: str, open_arms: Collection[str]) -> int:
        """Add a participant whose arm is the same in every redraw, and return their number."""
        return self._enter([arm], open_arms, redrawn=False)

    def minimize(self, arms: Sequence[str], rule: Rule, cells: Cells, initial: bool) -> int:
        participant = self._enter([arms[owner] for owner in rule.owners], arms, redrawn=True)
        self._steps.append(_Minimize(participant, rule, self._rows_of(cells), initial))
        return participant

    def take_place(self, key: Hashable, of: SchemeList, place: int) -> int:
        """Add a participant who took `place`, counted from 0, in the list that `key` names, and return their number."""
        participant = self._enter(of.arms, of.open_arms(place), redrawn=True)
        self._lists.setdefault(key, (of, {}))[1][place] = participant
        return participant

    def follow(self, leader: int) -> int:
        """Add a participant who takes the leader's option in every redraw, and return their number."""
        options = [self.arms[arm] for arm in self._options[leader]]
        participant = self._enter(options, self.open_arms[leader], redrawn=self.redrawn[leader])
        self._steps.append(_Follow(participant, leader))
        return participant

    def count(self, participant: int, cells: Cells, change: int) -> None:
        self._steps.append(_Count(participant, self._rows_of(cells), change))

    def clear_counts(self) -> None:
        self._steps.append(None)

    def redraw(self, generator: np.random.Generator, draws: int, numbers: Numbers | None = None) -> Ints:
        """By participant and redraw, a position in `arms`. `numbers` stands in for the generator in minimization."""
        numbers = numbers or numbers_from(generator)
        taken = np.zeros((len(self._options), draws), np.int16)
        for each, participants_served in self._lists.values():
            codes = draw_beginning(each.scheme, max(participants_served) + 1, generator, draws)
            taken[list(participants_served.values())] = codes.T[list(participants_served)]
        counts = np.zeros((len(self._rows), draws), np.int32)
        for step in self._steps:
            match step:
                case _Minimize(participant, rule, rows, initial):
                    uniforms = numbers(participant, rule, draws)
                    taken[participant] = minimize(rule, counts[rows].transpose(2, 0, 1), uniforms, initial).contender
                case _Follow(participant, leader):
                    taken[participant] = taken[leader]
                case _Count(participant, rows, change):
                    for option, its in enumerate(rows):
                        counts[its] += (taken[participant] == option) * np.int32(change)
                case None:
                    counts[:] = 0
        for participant, options in enumerate(self._options):
            taken[participant] = options.take(taken[participant])
        return taken

    def _enter(self, options: Sequence[str], open_arms: Collection[str], *, redrawn: bool) -> int:
        self.arms += [arm for arm in dict.fromkeys(options) if arm not in self.arms]
        self._options.append(np.array([self.arms.index(arm) for arm in options], np.int16))
        self.redrawn.append(redrawn)
        self.open_arms.append(open_arms)
        return len(self.redrawn) - 1

    def _rows_of(self, cells: Cells) -> Ints:
        return np.array([[self._rows.setdefault(cell, len(self._rows)) for cell in its] for its in cells], np.intp)
