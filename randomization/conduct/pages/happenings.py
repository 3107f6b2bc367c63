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
from trials.extensions import Happening
from trials.models import Project, schema_of

Details = Mapping[str, Any]
Telling = Callable[[Project, Details], Happening | None]


def _randomized(project: Project, details: Details) -> Happening:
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
    return Happening(f"Randomized as number {details['number']}", lines, uses=uses)


def _refused(project: Project, details: Details) -> Happening | None:
    failure = Failure.from_json(details)
    if failure.code == Code.ALREADY_RANDOMIZED:
        return None  # Most often a double click.
    return Happening("Randomization refused", [reasons.reason(schema_of(project), failure)])


def _kit_given(project: Project, details: Details) -> Happening:
    instead = f" in place of {details['replaces']}" if details["replaces"] else ""
    return Happening(f"Kit {details['kit']} given{instead}")


def _dispensed(project: Project, details: Details) -> Happening:
    lines = [", ".join(details["kits"]) or "No kit", *([] if details["drawn"] else [f"Given on {details['day']}"])]
    return Happening(f"Dispensed: {details['visit'] or details['follows']}", lines)


def _flagged(project: Project, details: Details) -> Happening:
    if details["in_error"]:
        return Happening("Flagged as randomized in error", is_alarm=True)
    return Happening("Error flag removed")


def _named(tell: Telling) -> Telling:
    def told(project: Project, details: Details) -> Happening | None:
        happening = tell(project, details)
        return happening and replace(happening, title=Randomization(project, name_in(details)).titled(happening.title))

    return told


_TELLINGS: dict[str, Telling] = {
    Kind.RANDOMIZED: _randomized,
    Kind.REFUSED: _refused,
    Kind.LEFT_OUT: lambda project, details: Happening("Left out, as not eligible"),
    Kind.KIT_GIVEN: _kit_given,
    Kind.DISPENSED: _dispensed,
    Kind.KIT_RETURNED: lambda project, details: Happening(
        f"Kit {details['kit']} returned", [f"Units left: {details['units']:,}"]
    ),
    Kind.TREATMENT_STOPPED: lambda project, details: Happening(
        "Treatment stopped" if details["stopped"] else "Treatment resumed"
    ),
    Kind.KIT_REFUSED: lambda project, details: Happening("No kit was given", [details["what"]]),
    Kind.REDCAP_WRITTEN: lambda project, details: Happening(
        "Written to REDCap", [", ".join(map(schema_of(project).title, details["fields"]))]
    ),
    Kind.FLAGGED: _flagged,
    Kind.CODE_BROKEN: lambda project, details: Happening("Code broken, in an emergency", is_alarm=True),
    Kind.DUPLICATE_DISMISSED: lambda project, details: Happening(
        "Confirmed as a different person from somebody with the same details"
    ),
}
HAPPENINGS = {kind: _named(tell) for kind, tell in _TELLINGS.items()}
