"""When each step of a wedge begins, and when each site is told."""

import json
from dataclasses import asdict, dataclass
from datetime import date, datetime

from django.utils import timezone

from randomization.models import Randomization
from trials.canonical import canonical_json, iso_time
from trials.models import Project
from trials.tables import header_key


@dataclass(frozen=True)
class Timetable:
    """As it is sealed. It holds moments, so that no later change of a time zone can move a past crossover."""

    dates: list[str]
    notice_days: int
    starts: dict[str, list[str]]
    """For each cluster, by the `header_key` of its id: the midnight there, in UTC, at which each period begins."""
    told_from: dict[str, str]
    """For each cluster, the moment from which it may know its date."""
    reason: str
    """Why the dates were changed. It can tell of a site's step, so it is kept here and not in the audit trail."""

    @classmethod
    def from_text(cls, text: str) -> "Timetable":
        return cls(**json.loads(text))

    @property
    def text(self) -> str:
        return canonical_json(asdict(self))

    @property
    def step_dates(self) -> list[date]:
        return list(map(date.fromisoformat, self.dates))

    def period(self, site: str, moment: datetime) -> int:
        """0 before the first step. A site is exposed from the period that has its step's number."""
        now = iso_time(moment)
        return sum(start <= now for start in self.starts[header_key(site)])

    def has_told(self, site: str, moment: datetime) -> bool:
        return self.told_from[header_key(site)] <= iso_time(moment)


def known_until(project: Project) -> datetime:
    """Up to when the stored dates surely held. A restore may have lost a change that was made after its backup."""
    return project.restored_from if project.restored_from and project.is_paused else timezone.now()


def timetable_of(randomization: Randomization) -> Timetable | None:
    """The one in force."""
    text = randomization.step_dates.order_by("-number").values_list("text", flat=True).first()
    return None if text is None else Timetable.from_text(text)
