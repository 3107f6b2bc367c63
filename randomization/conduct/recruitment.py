"""How recruitment is going, at the reader's own sites. It reads no arm."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import accumulate

from django.db.models import QuerySet

from randomization.models import CodeBreak, Randomization
from trials.access import Access
from trials.grouping import grouped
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
    project, randomization = access.project, Randomization.of(access)
    design, sites = randomization.required_version().spec, list(access.sites(Permission.READ_REPORTS))
    allocations, everywhere = randomization.allocations, access.may_everywhere(Permission.READ_REPORTS)
    if not everywhere:
        allocations = allocations.filter(site_code__in=[site.code for site in sites])
    valid = allocations.exclude(randomization.in_error).values_list("site_code", "randomized_at")
    by_code = {site.code: site for site in sites}
    days = grouped((code, project.day_of(at, by_code.get(code))) for code, at in valid)
    today = project.today()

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
