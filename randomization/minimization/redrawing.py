"""Follows a run's history as `Recount` does, but for whichever arm each participant may get in a redraw."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from randomization.allocation.method import Redrawer, Redrawn
from randomization.allocation.result import split_codes
from randomization.allocation.screening import Candidate, randomized_among, screen
from randomization.design.spec import DesignSpec
from randomization.methods.simulation import History
from randomization.minimization.cells import Cell, contenders, counted_in, judged_by
from randomization.minimization.engine import rule_of
from randomization.minimization.settings import counts_current_values
from randomization.minimization.virtual_arms import VirtualArm, carried_over, named_in
from randomization.models import Allocation, Randomization
from trials.dictionary.record import RecordValues
from trials.errors import Refusal


@dataclass
class _Counted:
    participant: int
    then: RecordValues
    now: RecordValues
    arms: Sequence[str]
    """The real arm of each option."""
    options: Sequence[str | VirtualArm]
    imported: bool
    offered: Sequence[str]


class MinimizationRedrawer(Redrawer):
    def __init__(self, randomization: Randomization, history: History) -> None:
        super().__init__(randomization, history)
        self._counted: dict[str, _Counted] = {}
        self._first = 1
        self._design: DesignSpec | None = None
        self._sizes: Counter[Cell] = Counter()
        """The sizes of the strata and the initial groups, which are the same in every redraw."""
        self._stale = False
        """The counts are rebuilt only when somebody is next minimized, however many amendments come between."""
        self._has_virtual_imports = False

    @property
    def design(self) -> DesignSpec:
        assert self._design
        return self._design

    def follow_design(self, design: DesignSpec, counts_from: int, records: Mapping[str, RecordValues]) -> None:
        if counts_from != self._first:
            self._first, self._counted = counts_from, {}
        modes = carried_over(self._design, design) if self._design else set()
        for each in self._counted.values():
            if isinstance(each.options[0], VirtualArm) and each.options[0].mode not in modes:
                each.options = each.arms
        self._design, self._stale = design, True

    def follow_edit(self, record: str, before: RecordValues, after: RecordValues) -> None:
        if each := self._counted.get(record):
            edited = self._counted[record] = replace(each, now=after)
            if self._cells(each) != self._cells(edited):
                self._count(each, -1)
                self._count(edited, 1)

    def redraw(self, design: DesignSpec, allocation: Allocation, values: RecordValues) -> Redrawn | None:
        # Eligibility has no bearing on the arm.
        candidate = screen(replace(design, eligibility=""), values)
        if not isinstance(candidate, Candidate):
            return None
        mode, imported = candidate.offered(design), allocation.source == Allocation.Source.IMPORTED
        if allocation.arm not in mode.codes:
            raise Refusal("An import has an arm that its mode did not have, so this design did not make the imports.")
        if self._has_virtual_imports and not imported:
            self._forget_virtual_imports()
        if self._stale:
            self._recount()
        cells, rule = judged_by(design, candidate), rule_of(design, mode)
        initial = self._sizes[cells.initial_group_size] < design.settings.initial_random
        participant = self.history.minimize(mode.codes, rule, cells.by_arm_and_variable, initial)
        self._has_virtual_imports |= imported and design.settings.preserve_ratio
        return Redrawn(participant, [mode.codes[owner] for owner in rule.owners], contenders(design, mode))

    def follow_allocation(self, allocation: Allocation, values: RecordValues, redrawn: Redrawn) -> None:
        participant, arms, options = redrawn
        imported = allocation.source == Allocation.Source.IMPORTED
        if allocation.same_arm_as and not named_in(allocation.diagnostics):
            options = arms
        offered = randomized_among(self.design, values, split_codes(allocation.available_arms))
        counted = self._counted[allocation.record.name] = _Counted(
            participant, values, values, arms, options or arms, imported, offered
        )
        self._count(counted, 1)

    def _forget_virtual_imports(self) -> None:
        """Drop the imports' virtual arms. They counted among themselves, but not toward allocations made here."""
        for each in self._counted.values():
            each.options = each.arms if each.imported else each.options
        self._has_virtual_imports, self._stale = False, True

    def _recount(self) -> None:
        self.history.clear_counts()
        self._sizes, self._stale = Counter(), False
        for each in self._counted.values():
            self._count(each, 1)

    def _cells(self, counted: _Counted) -> list[list[Cell]]:
        values = counted.now if counts_current_values(self.design) else counted.then
        return [counted_in(self.design, values, option, counted.offered) for option in counted.options]

    def _count(self, counted: _Counted, change: int) -> None:
        if self._stale:
            return
        by_option = self._cells(counted)
        self._sizes.update({cell: change for cell in by_option[0] if not cell.arm})
        totals = [[cell for cell in cells if cell.arm] for cells in by_option]
        if totals[0]:
            self.history.count(counted.participant, totals, change)
