"""How recruitment is going, at the reader's own sites. It reads no arm."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import accumulate

from django.db.models import QuerySet
from django.utils import timezone

from randomization.models import CodeBreak, Randomization
from trials.access import Access
from trials.roles import Permission

RECENT = timedelta(days=30)


@dataclass(frozen=True)
class AtSite:
    name: str
    randomized: int
    target: int | None
    recently: int
    latest: date | None


@dataclass(frozen=True)
class Recruitment:
    """Those randomized in error are left out of every other figure, as they are of the targets."""

    randomized: int
    in_error: int
    recently: int
    target: int | None
    running_total: list[tuple[date, int]]
    sites: list[AtSite]


def code_breaks(access: Access) -> QuerySet[CodeBreak]:
    """The code breaks at this person's sites. They are listed so that somebody with no email learns of them too."""
    rows = Randomization.of(access).code_breaks.filter(record__in=access.records(Permission.READ_REPORTS))
    return rows.select_related("record__site").order_by("-broken_at", "-pk")


def recruitment(access: Access) -> Recruitment:
    access.require(Permission.READ_REPORTS)
    project, design = access.project, Randomization.of(access).required_version().spec
    zone, sites = project.zone(), list(access.sites(Permission.READ_REPORTS))
    allocations, everywhere = Randomization.of(access).allocations.all(), access.may_everywhere(Permission.READ_REPORTS)
    if not everywhere:
        allocations = allocations.filter(site_code__in=[site.code for site in sites])
    days: dict[str, list[date]] = {}
    for site, at in allocations.exclude(Randomization.of(access).in_error).values_list("site_code", "randomized_at"):
        days.setdefault(site, []).append(at.astimezone(zone).date())
    today = timezone.now().astimezone(zone).date()

    def summed(name: str, target: int | None, when: list[date]) -> AtSite:
        return AtSite(name, len(when), target, sum(day > today - RECENT for day in when), max(when, default=None))

    by_day = Counter(day for each in days.values() for day in each)
    whole = summed("", (everywhere and design.target) or None, list(by_day.elements()))
    ordered = sorted({*by_day, min(by_day) - timedelta(days=1), today}) if by_day else []
    return Recruitment(
        whole.randomized,
        allocations.count() - whole.randomized,
        whole.recently,
        whole.target,
        list(zip(ordered, accumulate(by_day[day] for day in ordered), strict=True)),
        [summed(str(site), design.site_targets.get(site.code), days.get(site.code, [])) for site in sites],
    )
