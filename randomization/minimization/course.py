"""Follows a run's history as `Recount` does, but for whichever arm each participant may get in a redraw."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from randomization.allocation.screening import Candidate, screen
from randomization.design.spec import DesignSpec
from randomization.methods.simulation import History, SchemeList
from randomization.minimization.cells import Cell, contenders, counted_in, judged_by
from randomization.minimization.engine import rule_of
from randomization.minimization.virtual_arms import VirtualArm, carried_over
from trials.dictionary.record import RecordValues


@dataclass
class _Counted:
    participant: int
    then: RecordValues
    now: RecordValues
    arms: Sequence[str]
    """The real arm of each option."""
    options: Sequence[str | VirtualArm]
    imported: bool


class Course:
    """Tell it everything in the order of the audit trail, beginning with a design."""

    def __init__(self) -> None:
        self.history = History()
        self._counted: dict[str, _Counted] = {}
        self._first = 1
        self._design: DesignSpec | None = None
        self._sizes: Counter[Cell] = Counter()
        """Of the strata and the initial groups, which are the same in every redraw."""
        self._stale = False
        """The counts are rebuilt only when somebody is next minimized, however many amendments come between."""
        self._has_virtual_imports = False

    @property
    def design(self) -> DesignSpec:
        assert self._design
        return self._design

    def follow_design(self, design: DesignSpec, counts_from: int) -> None:
        if counts_from != self._first:
            self._first, self._counted = counts_from, {}
        modes = carried_over(self._design, design) if self._design else set()
        for each in self._counted.values():
            if isinstance(each.options[0], VirtualArm) and each.options[0].mode not in modes:
                each.options = each.arms
        self._design, self._stale = design, True

    def follow_edit(self, record: str, after: RecordValues) -> None:
        if each := self._counted.get(record):
            edited = self._counted[record] = replace(each, now=after)
            if self._cells(each) != self._cells(edited):
                self._count(each, -1)
                self._count(edited, 1)

    def keep(self, record: str, values: RecordValues, arm: str, open_arms: Collection[str]) -> None:
        self._add(record, _Counted(self.history.keep(arm, open_arms), values, values, [arm], [arm], imported=False))

    def take_place(self, record: str, values: RecordValues, key: str, of: SchemeList, position: int) -> None:
        participant = self.history.take_place(key, of, position - 1)
        self._add(record, _Counted(participant, values, values, of.arms, of.arms, imported=False))

    def candidate(self, values: RecordValues) -> Candidate | None:
        """None if minimization could not have allocated these values. Eligibility has no bearing on the arm."""
        screened = screen(replace(self.design, eligibility=""), values) if self.design.minimizes else None
        return screened if isinstance(screened, Candidate) else None

    def minimize(self, record: str, values: RecordValues, candidate: Candidate, *, imported: bool) -> None:
        if self._has_virtual_imports and not imported:
            self._forget_virtual_imports()
        if self._stale:
            self._recount()
        design, mode = self.design, self.design.modes[candidate.mode]
        cells, rule = judged_by(design, candidate), rule_of(design, mode)
        initial = self._sizes[cells.initial_group_size] < design.initial_random
        participant = self.history.minimize(mode.codes, rule, cells.by_arm_and_variable, initial)
        arms = [mode.codes[owner] for owner in rule.owners]
        self._add(record, _Counted(participant, values, values, arms, contenders(design, candidate.mode), imported))
        self._has_virtual_imports |= imported and design.preserve_ratio

    def _forget_virtual_imports(self) -> None:
        """Wherever they were made, they were counted among themselves. Here they have no virtual arm."""
        for each in self._counted.values():
            each.options = each.arms if each.imported else each.options
        self._has_virtual_imports, self._stale = False, True

    def _recount(self) -> None:
        self.history.clear_counts()
        self._sizes, self._stale = Counter(), False
        for each in self._counted.values():
            self._count(each, 1)

    def _add(self, record: str, counted: _Counted) -> None:
        self._counted[record] = counted
        self._count(counted, 1)

    def _cells(self, counted: _Counted) -> list[list[Cell]]:
        values = counted.now if self.design.earlier_values == "current" else counted.then
        return [counted_in(self.design, values, option) for option in counted.options]

    def _count(self, counted: _Counted, change: int) -> None:
        if self._stale:
            return
        by_option = self._cells(counted)
        self._sizes.update({cell: change for cell in by_option[0] if not cell.arm})
        totals = [[cell for cell in cells if cell.arm] for cells in by_option]
        if totals[0]:
            self.history.count(counted.participant, totals, change)
