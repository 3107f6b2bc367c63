"""Minimization's counts, followed through a run's audit trail without the kept ones."""

from collections import Counter
from collections.abc import Mapping, Sequence

from randomization.allocation.method import Allocator, Method, Replayer
from randomization.allocation.result import Result
from randomization.allocation.screening import randomized_among
from randomization.design.spec import DesignSpec
from randomization.minimization.cells import Cell, counted_in, tally
from randomization.minimization.counts import load_all
from randomization.minimization.settings import counts_current_values
from randomization.minimization.virtual_arms import VirtualArm, carried_over, counted_as
from randomization.models import DesignVersion, Randomization
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch


class Recount(Replayer):
    def __init__(self, method: Method, randomization: Randomization) -> None:
        super().__init__(method, randomization)
        self._counts: Counter[Cell] = Counter()
        self._counted: dict[str, tuple[RecordValues, str, Sequence[str]]] = {}
        """By record: its values when it was randomized, its arm, and the arms that it was randomized among."""
        self._virtual: dict[str, VirtualArm] = {}
        """By record, while it is counted in a virtual arm."""
        self._design: DesignSpec | None = None
        self._first = 1
        self._allocator: Allocator | None = None

    def allocator(self, version: DesignVersion) -> Allocator:
        if self._allocator is None or self._allocator.version is not version:
            from randomization.minimization.replay_minimizer import ReplayMinimizer  # It imports NumPy.

            self._allocator = ReplayMinimizer(version, self._counts)
        return self._allocator

    def follow_allocation(self, design: DesignSpec, record: str, values: RecordValues, result: Result) -> None:
        offered = randomized_among(design, values, result.available)
        self._counted[record] = values, result.arm, offered
        self._design, arm = design, counted_as(design, result)
        if isinstance(arm, VirtualArm):
            self._virtual[record] = arm
        self._counts.update(counted_in(design, values, arm, offered))

    def follow_edit(self, record: str, before: RecordValues, after: RecordValues) -> None:
        if record in self._counted and self._design and counts_current_values(self._design):
            _, real_arm, offered = self._counted[record]
            arm = self._virtual.get(record) or real_arm
            self._counts.subtract(counted_in(self._design, before, arm, offered))
            self._counts.update(counted_in(self._design, after, arm, offered))

    def follow_design(self, design: DesignSpec, counts_from: int, records: Mapping[str, RecordValues]) -> None:
        """Counts only ever restart from the next allocation."""
        if counts_from != self._first:
            self._first, self._counted = counts_from, {}
        modes = carried_over(self._design, design) if self._design else set()
        self._design, self._virtual = design, {name: arm for name, arm in self._virtual.items() if arm.mode in modes}
        current = counts_current_values(design)
        counted = (
            (records[record] if current else then, self._virtual.get(record) or arm, offered)
            for record, (then, arm, offered) in self._counted.items()
        )
        self._counts, self._allocator = tally(design, counted), None

    def finish(self) -> None:
        kept, replayed = load_all(self.randomization), +self._counts
        if wrong := (kept - replayed) + (replayed - kept):
            raise Mismatch(f"The kept counts of {self.randomization} differ from a recount, for {min(wrong).variable}.")
