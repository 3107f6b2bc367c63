"""The visits at which a design gives kits."""

import re
from dataclasses import dataclass

from randomization.design.settings import Holds, setting
from trials.dictionary.record import qualify
from trials.logic import parse

LONGEST_VISIT, MOST_VISITS, MOST_KITS_AT_A_VISIT, MOST_DAYS = 40, 200, 100, 10_000
VISIT_NAME = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{LONGEST_VISIT - 1}}}")
UNSCHEDULED = "unscheduled"
FIRST = ""
"""How rows and audit entries name the randomization's own visit, which a design without visits has too."""


@dataclass(frozen=True)
class VisitSpec:
    name: str = setting("", Holds.LABEL, "Name", required=True)
    kits: str = setting("1", Holds.EXPRESSION, "Kits")
    type: str = setting("", Holds.EXPRESSION, "Type")
    min_days_left: int = setting(0, Holds.COUNT, "Days left before expiry")
    """0 if nobody has stated it."""
    day: int = setting(0, Holds.COUNT, "Due on day")
    """Days after the randomization, or 0 if unknown. Only resupply uses it."""
    period: int = setting(0, Holds.COUNT, "Period")
    """Of a crossover, from 1."""
    kit_field: str = setting("", Holds.TEXT_FIELD, "Kit field")

    @property
    def margin(self) -> int:
        """No kit is given on the day that it expires."""
        return max(self.min_days_left, 1)

    @property
    def expressions(self) -> dict[str, str]:
        """By what they decide."""
        return {what: text for what, text in (("number of kits", self.kits), ("type", self.type)) if text}

    def references(self, event: str) -> list[str]:
        used = (qualify(each, event) for text in self.expressions.values() for each in parse(text).references)
        return list(dict.fromkeys(used))


def visit_in_words(visit: VisitSpec) -> str:
    parts = [
        "1 kit" if visit.kits == "1" else f"{visit.kits} kits",
        visit.type and f"of type {visit.type}",
        visit.period and f"for period {visit.period}",
        "with at least 1 day left" if visit.margin == 1 else f"with at least {visit.margin:,} days left",
        visit.day and f"due on day {visit.day:,}",
        visit.kit_field and f"shown in {visit.kit_field}",
    ]
    return ", ".join(str(each) for each in parts if each)
