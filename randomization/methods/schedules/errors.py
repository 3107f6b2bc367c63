"""Refusals, each with the place in the input that caused it."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """A cause and where it lies: a tab or file, and a row numbered as a spreadsheet shows it."""

    cause: str
    tab: str = ""
    row: int | None = None

    def __str__(self) -> str:
        where = self.tab if self.row is None else f"{self.tab}, row {self.row}"
        return f"{where}: {self.cause}" if where else self.cause


class ScheduleError(ValueError):
    """A refused request. Its message has a line for each fault.

    Args:
        faults: One sentence, or several `Fault`s. The attribute of this name always holds `Fault`s.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> print(schedules.ScheduleError([schedules.Fault("Count is blank.", tab="Schemes", row=3)]))
    Schemes, row 3: Count is blank.
    """

    def __init__(self, faults: str | Iterable[Fault]) -> None:
        self.faults = (Fault(faults),) if isinstance(faults, str) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class Findings:
    """Collects faults and warnings, so that a reader can go on and report them all at once."""

    def __init__(self) -> None:
        # Dictionaries keep the order and drop repeats.
        self._faults: dict[Fault, None] = {}
        self._warnings: dict[str, None] = {}

    def refuse(self, cause: str, tab: str = "", row: int | None = None) -> None:
        self._faults[Fault(cause, tab, row)] = None

    def warn(self, cause: str, tab: str = "", row: int | None = None) -> None:
        self._warnings[str(Fault(cause, tab, row))] = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def raise_faults(self) -> None:
        if self._faults:
            raise ScheduleError(sorted(self._faults, key=lambda fault: (fault.tab, fault.row or 0)))
