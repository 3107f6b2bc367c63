"""The module's audit entries. None holds an arm, a total or a random number: monitors read them."""

from enum import StrEnum
from typing import Any

from trials.extensions import AuditKind


class Kind(StrEnum):
    SECRET_CREATED = "secret_created"
    DESIGN_FROZEN = "design_frozen"
    RANDOMIZED = "randomized"
    REFUSED = "randomization_refused"
    ARM_SEEN = "arm_seen"


def _randomized(details: dict[str, Any]) -> list[str]:
    used = ", ".join(f"{reference} = {value or '(blank)'}" for reference, value in details["inputs"].items())
    return [
        f"Number {details['number']}, source {details['source']}, design version {details['design_version']}",
        *([f"Values used: {used}"] if used else []),
    ]


KINDS = {
    Kind.SECRET_CREATED: AuditKind("Secret drawn", lambda d: [f"Its SHA-256 is {d['sha256']}"]),
    Kind.DESIGN_FROZEN: AuditKind("Design frozen", lambda d: [f"Version {d['version']} is in force"]),
    Kind.RANDOMIZED: AuditKind("Randomized", _randomized),
    Kind.REFUSED: AuditKind(
        "Randomization refused",
        lambda d: [d["failure"].replace("_", " ").capitalize() + (f": {d['field']}" if d["field"] else "")],
    ),
    Kind.ARM_SEEN: AuditKind("Arm seen", lambda d: [f"Allocation {d['numbers']}, in the {d['where']}"]),
}
