"""Which arms a participant can have, and why each of the others is out, for the confirmation page."""

from dataclasses import dataclass
from enum import StrEnum

from randomization.allocation.screening import Failure, is_available, mode_of, unknowns_of
from randomization.design.availability import rule_in_words
from randomization.design.spec import DesignSpec
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import Schema


class State(StrEnum):
    AVAILABLE = "Available"
    OUT = "Ruled out"
    UNKNOWN = "Not known"


@dataclass(frozen=True)
class ArmLine:
    title: str
    state: State
    only_if: str
    """Its rule in words or, if it is ruled out, the part that does so. Blank if everybody can have it."""


def arm_lines(design: DesignSpec, schema: Schema, record: str, values: RecordValues) -> list[ArmLine]:
    """Empty if everybody can have every arm, or until the participant's mode is known."""
    if not design.has_availability or (mode := mode_of(design, values)) is None:
        return []
    unknowns, lines = unknowns_of(design, schema, record, values), []
    for arm in design.modes[mode].arms:
        verdict = is_available(design, arm, values, unknowns)
        state = State.UNKNOWN if isinstance(verdict, Failure) else State.AVAILABLE if verdict else State.OUT
        only_if = arm.available_if and rule_in_words(design, schema, arm, unknowns)
        lines.append(ArmLine(design.arm_title(arm.code), state, only_if))
    return lines
