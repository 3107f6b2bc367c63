"""A statistician sets the dates of a wedge's steps, and may change those that are still to come."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from django.utils import timezone

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.clusters.server import drawn_sites, wedge_arm
from randomization.clusters.settings import stored_shape, wedge_steps
from randomization.clusters.timetable import Timetable, known_until, timetable_of
from randomization.models import Randomization, StepDates, all_of, locked
from trials.access import Access
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.canonical import iso_time
from trials.errors import Refusal
from trials.models import Project
from trials.roles import Permission
from trials.tables import header_key

MAX_NOTICE_DAYS = 365
_YEARS = range(2000, 2200)
_NOT_SET = "The dates were not set."


def drawn_steps(randomization: Randomization) -> int:
    """The number of steps of the wedge that has been drawn, or 0."""
    draw = randomization.cluster_draws.first()
    return stored_shape(draw.content["allocation"]["problem"]).steps if draw else 0


def set_dates(
    access: Access, dates: Sequence[date], *, notice_days: int, reason: str = "", tell_at_once: bool = False
) -> None:
    """A site that has been told cannot unlearn it, so dates that would tell one now need `tell_at_once`."""
    access.require(Permission.DRAW_CLUSTERS)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        old, now, known = timetable_of(randomization), timezone.now(), known_until(randomization.project)
        if problems := _faults(dates, notice_days, drawn_steps(randomization)):
            raise Refusal(_NOT_SET, problems)
        if old and not reason.strip():
            raise Refusal(_NOT_SET, ["Give a reason for the change."])
        new = _timetable(randomization, dates, notice_days, reason.strip(), old, known)
        if old and randomization.last_number() and (problems := _changes_to_the_past(old, new, known)):
            raise Refusal(_NOT_SET, problems)
        if problems := _contradicted_allocations(randomization, new):
            raise Refusal(_NOT_SET, problems)
        newly_told = [
            site for site in new.starts if new.has_told(site, now) and not (old and old.has_told(site, known))
        ]
        if newly_told and not tell_at_once:
            problem = (
                f"With these dates and {notice_days} days of notice, {len(newly_told)} of the sites would learn their "
                "date at once. Correct the dates, or confirm that this is meant."
            )
            raise Refusal(_NOT_SET, [problem])
        _put_in_force(randomization, new, access.actor)


def follow_time_zones(project: Project, actor: str, changes: Mapping[str, Any], **_: Any) -> None:
    """Hears of each change of set-up. Steps still to come move to midnight in each site's zone as it now is."""
    if not any(subject == "project" or subject.startswith("site ") for subject in changes):
        return
    now = timezone.now()
    # If that midnight has just passed, the step begins now: participants may have been given the control since.
    soonest = iso_time(now + timedelta(seconds=1))
    for randomization in all_of(project):
        if old := timetable_of(randomization):
            new = _timetable(randomization, old.step_dates, old.notice_days, "A time zone changed", old, now)
            starts = {
                site: [start if step < old.period(site, now) else max(start, soonest) for step, start in enumerate(own)]
                for site, own in new.starts.items()
            }
            if starts != old.starts:
                _put_in_force(randomization, replace(new, starts=starts), actor)


def _put_in_force(randomization: Randomization, timetable: Timetable, actor: str) -> None:
    number = randomization.step_dates.count() + 1
    StepDates.objects.create(**randomization.columns, number=number, text=timetable.text)
    seal = seal_of(randomization.secret().key, "steps", timetable.text)
    details = {"number": number, "notice_days": timetable.notice_days, "seal": seal}
    randomization.audit(actor, [chain.AuditEvent(Kind.STEPS_DATED, details)])


def _faults(dates: Sequence[date], notice_days: int, steps: int) -> list[str]:
    if not steps:
        return ["No stepped wedge has been drawn."]
    problems = [f"Give a date for each of the {steps} steps."] if len(dates) != steps else []
    if not 0 <= notice_days <= MAX_NOTICE_DAYS:
        problems.append(f"The notice must be from 0 to {MAX_NOTICE_DAYS} days.")
    problems += [
        f"Check the year of step {step}: {day.year}." for step, day in enumerate(dates, 1) if day.year not in _YEARS
    ]
    for step, (before, day) in enumerate(pairwise(dates), 2):
        if day <= before:
            problems.append(f"Step {step} must begin after step {step - 1}.")
    return problems


def _timetable(
    randomization: Randomization,
    dates: Sequence[date],
    notice_days: int,
    reason: str,
    old: Timetable | None,
    now: datetime,
) -> Timetable:
    project, texts = randomization.project, [day.isoformat() for day in dates]
    zones = {header_key(site.code): project.zone(site) for site in project.sites.all()}
    starts, told_from = {}, {}
    for key, cluster in drawn_sites(randomization).items():
        zone = zones.get(key, project.zone())
        starts[key] = [_midnight(day, zone) for day in dates]
        told_from[key] = _midnight(dates[cluster.arm] - timedelta(days=notice_days), zone)
        if old:
            # What has happened stays as it was, even if the site's time zone has been corrected since.
            for step in range(old.period(key, now)):
                starts[key][step] = old.starts[key][step] if texts[step] == old.dates[step] else starts[key][step]
            told_from[key] = old.told_from[key] if old.has_told(key, now) else told_from[key]
    return Timetable(texts, notice_days, starts, told_from, reason)


def _midnight(day: date, zone: ZoneInfo) -> str:
    return iso_time(datetime.combine(day, time(), zone))


def _changes_to_the_past(old: Timetable, new: Timetable, now: datetime) -> list[str]:
    """Participants have been given their arms by these periods, so none may move."""
    begun, would_have = (max(each.period(site, now) for site in each.starts) for each in (old, new))
    problems = [
        f"Step {step + 1} began on {old.dates[step]}, so its date cannot change."
        for step in range(begun)
        if new.dates[step] != old.dates[step]
    ]
    if not problems and any(new.period(site, now) != old.period(site, now) for site in old.starts):
        problems.append(f"Step {would_have} cannot be moved to a day that has already begun at a site.")
    return problems


def _contradicted_allocations(randomization: Randomization, new: Timetable) -> list[str]:
    """Allocations that were imported, or entered again after a restore, can lie in days whose dates are still open."""
    sites, versions = drawn_sites(randomization), randomization.project.design_versions.all()
    wedges = {version.pk: version.spec for version in versions if wedge_steps(version.spec)}
    made = randomization.allocations.filter(design_version__in=list(wedges)).order_by("number")
    columns = ("record__name", "site_code", "randomized_at", "arm", "design_version")
    for name, site, moment, arm, version in made.values_list(*columns):
        if (cluster := sites.get(header_key(site))) and arm != wedge_arm(wedges[version], cluster, new, moment):
            return [f"With these dates, participant {name} would not have the arm that {site} was on at their time."]
    return []
