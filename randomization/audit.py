"""The module's audit entries. None holds an arm, a total, a position or a seed: monitors read them."""

from enum import StrEnum
from typing import Any

from trials.extensions import AuditKind


class Kind(StrEnum):
    SECRET_CREATED = "secret_created"
    DESIGN_FROZEN = "design_frozen"
    RANDOMIZED = "randomized"
    REFUSED = "randomization_refused"
    ARM_SEEN = "arm_seen"
    SEED_GIVEN = "seed_given"
    SCHEDULE_REQUESTED = "schedule_requested"
    SCHEDULE_GENERATED = "schedule_generated"
    LIST_ACTIVATED = "list_activated"
    LISTS_SWITCHED = "lists_switched"
    LIST_SEEN = "list_seen"
    CLUSTERS_SCORED = "clusters_scored"
    CLUSTERS_ABANDONED = "clusters_abandoned"
    CLUSTERS_DRAWN = "clusters_drawn"


def _randomized(details: dict[str, Any]) -> list[str]:
    used = ", ".join(f"{reference} = {value or '(blank)'}" for reference, value in details["inputs"].items())
    return [
        f"Number {details['number']}, source {details['source']}, design version {details['design_version']}",
        *([f"Values used: {used}"] if used else []),
    ]


def _requested(details: dict[str, Any]) -> list[str]:
    relations = [f"It {word} schedule {details[word]}" for word in ("extends", "replaces") if details[word]]
    return [f"Schedule {details['schedule']}, {details['run_type']}", *relations]


def _switched(details: dict[str, Any]) -> list[str]:
    which = ", ".join(f"{level} {name}" for level, name in details["which"].items() if name)
    return [f"{'Opened' if details['open'] else 'Closed'} {which or 'the list'}"]


KINDS = {
    Kind.CLUSTERS_SCORED: AuditKind("Clusters scored", lambda d: [f"Block {d['block']}, try {d['try']}"]),
    Kind.CLUSTERS_ABANDONED: AuditKind("Scoring abandoned", lambda d: [f"Block {d['block']}, try {d['try']}"]),
    Kind.CLUSTERS_DRAWN: AuditKind(
        "Clusters drawn", lambda d: [f"Block {d['block']}, try {d['try']}: {', '.join(d['clusters'])}"]
    ),
    Kind.SEED_GIVEN: AuditKind("Seed given", lambda d: [f"Seed {d['seed']} of schedule {d['schedule']}"]),
    Kind.SCHEDULE_REQUESTED: AuditKind("Schedule requested", _requested),
    Kind.SCHEDULE_GENERATED: AuditKind("Schedule generated", lambda d: [f"Schedule {d['schedule']}, {d['run_type']}"]),
    Kind.LIST_ACTIVATED: AuditKind(
        "Lists put in force", lambda d: [f"Version {d['version']}: {d['change']}, from {d['source']}"]
    ),
    Kind.LISTS_SWITCHED: AuditKind("Lists opened or closed", _switched),
    Kind.LIST_SEEN: AuditKind("List seen", lambda d: [f"Places of a list of version {d['version']}"]),
    Kind.SECRET_CREATED: AuditKind("Secret drawn", lambda d: [f"Its SHA-256 is {d['sha256']}"]),
    Kind.DESIGN_FROZEN: AuditKind("Design frozen", lambda d: [f"Version {d['version']} is in force"]),
    Kind.RANDOMIZED: AuditKind("Randomized", _randomized),
    Kind.REFUSED: AuditKind(
        "Randomization refused",
        lambda d: [d["failure"].replace("_", " ").capitalize() + (f": {d['field']}" if d["field"] else "")],
    ),
    Kind.ARM_SEEN: AuditKind("Arm seen", lambda d: [f"Allocation {d['numbers']}, in the {d['where']}"]),
}
