"""The module's entries in a participant's timeline. Site staff read it, so it tells of no arm, nor of who saw one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from randomization.allocation import reasons
from randomization.allocation.screening import Code, Failure
from randomization.audit import Kind
from randomization.conduct.corrections import references_used
from randomization.models import Allocation, Randomization, name_in
from trials.extensions import TimelineEvent
from trials.models import Project, schema_of

Details = Mapping[str, Any]
Wording = Callable[[Project, Details], TimelineEvent | None]


def _randomized(project: Project, details: Details) -> TimelineEvent:
    source = Allocation.Source(details["source"])
    lines = [source.label]
    if source in (Allocation.Source.MANUAL, Allocation.Source.IMPORTED):
        made = datetime.fromisoformat(details["randomized_at"])
        local = made.astimezone(project.zone(project.sites.filter(code=details["site"]).first()))
        lines.append(f"It was made on {local.day} {local:%b %Y, %H:%M %Z}")
    design = Randomization(project, name_in(details)).design_versions.get(number=details["design_version"]).spec
    if available := details.get("available_arms"):
        lines.append(f"Available arms: {', '.join(map(design.arm_title, available))}")
    if leader := details.get("same_arm_as"):
        lines.append(f"Given the same arm as participant {leader}")
    uses = references_used(design, schema_of(project), details["inputs"])
    return TimelineEvent(f"Randomized as number {details['number']}", lines, uses=uses)


def _refused(project: Project, details: Details) -> TimelineEvent | None:
    failure = Failure.from_json(details)
    if failure.code == Code.ALREADY_RANDOMIZED:
        return None  # Most often a double click.
    return TimelineEvent("Randomization refused", [reasons.reason(schema_of(project), failure)])


def _kit_given(project: Project, details: Details) -> TimelineEvent:
    instead = f" in place of {details['replaces']}" if details["replaces"] else ""
    return TimelineEvent(f"Kit {details['kit']} given{instead}")


def _dispensed(project: Project, details: Details) -> TimelineEvent:
    lines = [", ".join(details["kits"]) or "No kit", *([] if details["drawn"] else [f"Given on {details['day']}"])]
    return TimelineEvent(f"Dispensed: {details['visit'] or details['follows']}", lines)


def _flagged(project: Project, details: Details) -> TimelineEvent:
    if details["in_error"]:
        return TimelineEvent("Flagged as randomized in error", is_alarm=True)
    return TimelineEvent("Error flag removed")


def _named(wording: Wording) -> Wording:
    def with_name(project: Project, details: Details) -> TimelineEvent | None:
        event = wording(project, details)
        return event and replace(event, title=Randomization(project, name_in(details)).titled(event.title))

    return with_name


_WORDINGS: dict[str, Wording] = {
    Kind.RANDOMIZED: _randomized,
    Kind.REFUSED: _refused,
    Kind.LEFT_OUT: lambda project, details: TimelineEvent("Left out, as not eligible"),
    Kind.KIT_GIVEN: _kit_given,
    Kind.DISPENSED: _dispensed,
    Kind.KIT_RETURNED: lambda project, details: TimelineEvent(
        f"Kit {details['kit']} returned", [f"Units left: {details['units']:,}"]
    ),
    Kind.TREATMENT_STOPPED: lambda project, details: TimelineEvent(
        "Treatment stopped" if details["stopped"] else "Treatment resumed"
    ),
    Kind.KIT_REFUSED: lambda project, details: TimelineEvent("No kit was given", [details["what"]]),
    Kind.REDCAP_WRITTEN: lambda project, details: TimelineEvent(
        "Written to REDCap", [", ".join(map(schema_of(project).title, details["fields"]))]
    ),
    Kind.FLAGGED: _flagged,
    Kind.CODE_BROKEN: lambda project, details: TimelineEvent("Code broken, in an emergency", is_alarm=True),
    Kind.DUPLICATE_DISMISSED: lambda project, details: TimelineEvent(
        "Confirmed as a different person from somebody with the same details"
    ),
}
EVENTS = {kind: _named(wording) for kind, wording in _WORDINGS.items()}
