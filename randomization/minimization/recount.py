"""Minimization's counts, followed through a run's history without the kept ones."""

from collections import Counter
from collections.abc import Mapping

from randomization.allocation.result import Result
from randomization.design.spec import DesignSpec
from randomization.minimization.cells import Cell, counted_in, tally
from randomization.minimization.virtual_arms import VirtualArm, carried_over
from trials.dictionary.record import RecordValues


class Recount:
    def __init__(self) -> None:
        self.counts: Counter[Cell] = Counter()
        self._counted: dict[str, tuple[RecordValues, str]] = {}
        """By record: its values when it was randomized, and its arm."""
        self._virtual: dict[str, VirtualArm] = {}
        """By record, while it is counted in a virtual arm."""
        self._design: DesignSpec | None = None
        self._first = 1

    def follow_allocation(self, design: DesignSpec, record: str, values: RecordValues, result: Result) -> None:
        self._counted[record] = values, result.arm
        self._design, arm = design, result.counted_as(design.has_virtual_arms)
        if isinstance(arm, VirtualArm):
            self._virtual[record] = arm
        self.counts.update(counted_in(design, values, arm))

    def follow_edit(self, design: DesignSpec, record: str, before: RecordValues, after: RecordValues) -> None:
        if design.earlier_values == "current" and record in self._counted:
            arm = self._virtual.get(record) or self._counted[record][1]
            self.counts.subtract(counted_in(design, before, arm))
            self.counts.update(counted_in(design, after, arm))

    def follow_design(self, design: DesignSpec, counts_from: int, now: Mapping[str, RecordValues]) -> None:
        """Counts only ever restart from the next allocation."""
        if counts_from != self._first:
            self._first, self._counted = counts_from, {}
        modes = carried_over(self._design, design) if self._design else set()
        self._design, self._virtual = design, {name: arm for name, arm in self._virtual.items() if arm.mode in modes}
        current = design.earlier_values == "current"
        counted = (
            (now[record] if current else then, self._virtual.get(record) or arm)
            for record, (then, arm) in self._counted.items()
        )
        self.counts = tally(design, counted)
