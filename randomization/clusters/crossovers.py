"""The one way for anybody but a statistician to learn a site's step or date: from the day on which it is told."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from django.urls import reverse
from django.utils import timezone

from randomization.allocation.gate import VisibleAllocation
from randomization.audit import Kind
from randomization.clusters.server import drawn_sites
from randomization.clusters.settings import arm_codes, wedge_steps
from randomization.clusters.timetable import Timetable, known_until, timetable_of
from randomization.models import Randomization, version_shown
from trials.access import Access
from trials.audit import chain
from trials.extensions import Link
from trials.models import Site
from trials.roles import Permission
from trials.tables import header_key

AT_A_SITE = (Permission.READ_RECORDS, Permission.LIST_ALLOCATIONS)


@dataclass(frozen=True)
class Crossover:
    site: Site
    date: date | None
    """None until the site is told."""
    has_begun: bool


def has_crossovers(access: Access) -> bool:
    """Whether this is a wedge whose dates this person may learn. In a blinded one, a site's date tells its arm."""
    version = version_shown(access)
    if version is None or not wedge_steps(version.spec):
        return False
    return not version.spec.blinded or any(map(access.may, access.unblinding))


def look_at_crossovers(access: Access) -> tuple[Timetable | None, list[Crossover]]:
    """For the drawn sites at which this person may see arms. In a blinded trial the look is audited."""
    randomization = Randomization.of(access)
    if randomization.required_version().spec.blinded:
        # Whatever it shows: blinded people read the trail, and must not learn from it that a site has been told.
        randomization.note(access.actor, chain.AuditEvent(Kind.CROSSOVERS_SEEN, {}))
    timetable = timetable_of(randomization)
    return timetable, _crossovers(access, timetable)


def crossover_alert(access: Access) -> Link | None:
    """From the day on which one of this person's sites is told, until it crosses over."""
    version = version_shown(access)
    if version is None or not has_crossovers(access):
        return None
    timetable = timetable_of(Randomization.of(access))
    if timetable is None:
        needs_dates = access.may(Permission.DRAW_CLUSTERS) and drawn_sites(Randomization.of(access))
        note = "Nobody can be randomized until the wedge's steps have dates."
        return Link("Set the dates", reverse("step_dates", args=[access.address]), note) if needs_dates else None
    coming = [each for each in _crossovers(access, timetable) if each.date and not each.has_begun]
    if not coming:
        return None
    note = "Some sites cross over to the intervention soon." if len(coming) > 1 else "A site crosses over soon."
    if len(coming) == 1 and (day := coming[0].date) and not version.spec.blinded:
        note = f"{coming[0].site} crosses over to the intervention on {day.day} {day:%B %Y}."
    return Link("Crossover dates", reverse("crossovers", args=[access.address]), note)


def export_columns(access: Access) -> dict[str, Callable[[VisibleAllocation], object]]:
    """A step is blank until its site is told, except to a statistician. It and the exposure show only with the arm."""
    randomization, now = Randomization.of(access), known_until(access.project)
    sites, timetable = drawn_sites(randomization), timetable_of(randomization)
    intervention = arm_codes(randomization.required_version().spec)[0]
    sees_all = access.may_everywhere(Permission.SEE_CONCEALED) or access.project.codes_released

    def step(seen: VisibleAllocation) -> int | None:
        cluster = sites.get(header_key(seen.site_code))
        if cluster is None or seen.arm is None:
            return None
        return cluster.step if sees_all or (timetable and timetable.has_told(cluster.id, now)) else None

    def period(seen: VisibleAllocation) -> int | None:
        is_dated = timetable and header_key(seen.site_code) in sites
        return timetable.period(seen.site_code, seen.randomized_at) if timetable and is_dated else None

    def exposure(seen: VisibleAllocation) -> int | None:
        return None if seen.arm is None else int(seen.arm == intervention)

    return {"step": step, "period": period, "exposure": exposure}


def _crossovers(access: Access, timetable: Timetable | None) -> list[Crossover]:
    randomization, now, version = Randomization.of(access), timezone.now(), version_shown(access)
    # A restore may have lost a postponement, and the old dates would then tell sites too early.
    if timetable is None or version is None or (access.project.restored_from and access.project.is_paused):
        return []
    permissions = access.unblinding if version.spec.blinded else AT_A_SITE
    drawn, found = drawn_sites(randomization), []
    for site in access.project.sites.all():
        cluster = drawn.get(header_key(site.code))
        if cluster and any(access.may_at(permission, site.pk) for permission in permissions):
            day = timetable.step_dates[cluster.arm] if timetable.has_told(site.code, now) else None
            found.append(Crossover(site, day, timetable.period(site.code, now) >= cluster.step))
    # What is about to happen comes first. The order rests only on what has been told.
    return sorted(found, key=lambda each: (each.date is None, each.has_begun, each.date or date.max))
