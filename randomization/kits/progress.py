"""Where a participant stands among the design's visits. Nothing here tells of an arm."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST, UNSCHEDULED, VisitSpec
from randomization.kits.handovers import kits_had
from randomization.models import Dispensing, Randomization
from trials.errors import Refusal
from trials.models import Record


@dataclass(frozen=True)
class PendingVisit:
    """A visit that has not been dispensed."""

    key: str
    """As rows and audit entries name it."""
    visit: VisitSpec
    """The design's visit that it is, or repeats."""
    irregularity: str
    """Why it takes a reason, if it does."""

    def __str__(self) -> str:
        return self.key or self.visit.name


@dataclass(frozen=True)
class VisitProgress:
    design: DesignSpec
    done: Mapping[str, Any]
    """Its keys are the visits that have been dispensed. The values are the caller's own."""

    @classmethod
    def of(cls, randomization: Randomization, design: DesignSpec, record: Record) -> "VisitProgress":
        # Not by run as well, or SQLite would read all of the run's.
        own = Dispensing.objects.filter(record=record.pk, randomization=randomization.name)
        rows = {each.visit: each for each in own.order_by("pk")}
        # Their kit may be from before an amendment gave the design visits.
        if FIRST not in rows and kits_had(randomization, record).filter(visit=FIRST).exists():
            return cls(design, {FIRST: None, **rows})
        return cls(design, rows)

    @property
    def keys(self) -> list[str]:
        return [FIRST, *(visit.name for visit in self.design.visits[1:])]

    @property
    def reached(self) -> int:
        """The position of the furthest visit that has been dispensed, or -1."""
        return max((at for at, key in enumerate(self.keys) if key in self.done), default=-1)

    @property
    def ahead(self) -> tuple[VisitSpec, ...]:
        return self.design.visits[self.reached + 1 :]

    @property
    def next_unscheduled(self) -> str:
        return f"{UNSCHEDULED}_{sum(key.startswith(UNSCHEDULED) for key in self.done) + 1}"

    def key_of(self, name: str) -> str:
        return FIRST if name == self.design.visits[0].name else name

    def pending(self, name: str) -> PendingVisit:
        visits, reached, key = self.design.visits, self.reached, self.key_of(name)
        if name == self.next_unscheduled:
            if reached < 0:
                raise Refusal(f"An unscheduled visit repeats the last one, so dispense {visits[0].name} first.")
            return PendingVisit(key, visits[reached], f"This visit is unscheduled. It repeats {visits[reached].name}.")
        if not name or key not in self.keys:
            names = ", ".join([*(visit.name for visit in visits), self.next_unscheduled])
            raise Refusal(f'There is no visit "{name[:60]}". For this participant there are: {names}.')
        at = self.keys.index(key)
        if at > reached + 1:
            return PendingVisit(
                key, visits[at], f"This is out of order: {visits[reached + 1].name} has not been dispensed."
            )
        if at <= reached:
            return PendingVisit(
                key, visits[at], f"This is out of order: {visits[reached].name} has been dispensed already."
            )
        return PendingVisit(key, visits[at], "")
