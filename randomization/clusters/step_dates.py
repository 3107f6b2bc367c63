"""A statistician sets the dates of a wedge's steps, and may change those that are still to come."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from django.utils import timezone

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.clusters.server import drawn_sites
from randomization.clusters.settings import stored_shape
from randomization.clusters.timetable import Timetable, timetable_of
from randomization.models import Randomization, StepDates, locked
from trials.access import Access
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.canonical import iso_time
from trials.errors import Refusal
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
        old, now = timetable_of(randomization), timezone.now()
        if problems := _faults(dates, notice_days, drawn_steps(randomization)):
            raise Refusal(_NOT_SET, problems)
        if old and not reason.strip():
            raise Refusal(_NOT_SET, ["Give a reason for the change."])
        new = _timetable(randomization, dates, notice_days, reason.strip(), old, now)
        if old and randomization.last_number() and (problems := _changes_to_the_past(old, new, now)):
            raise Refusal(_NOT_SET, problems)
        newly_told = [site for site in new.starts if new.has_told(site, now) and not (old and old.has_told(site, now))]
        if newly_told and not tell_at_once:
            problem = (
                f"With these dates and {notice_days} days of notice, {len(newly_told)} of the sites would learn their "
                "date at once. Correct the dates, or confirm that this is meant."
            )
            raise Refusal(_NOT_SET, [problem])
        number = randomization.step_dates.count() + 1
        StepDates.objects.create(**randomization.columns, number=number, text=new.text)
        seal = seal_of(randomization.secret().key, "steps", new.text)
        details = {"number": number, "notice_days": notice_days, "seal": seal}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.STEPS_DATED, details)])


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
