"""Whether a record's values let it be randomized, and which of them would be used."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from randomization.design.availability import only_if
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from trials.canonical import canonical_json
from trials.dictionary.asking import is_waiting
from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.schema import SITE, Schema, split_reference
from trials.dictionary.unknowns import Unknowns
from trials.logic import parse
from trials.logic.possible import Doubt


class Code(StrEnum):
    """Why a record was refused, in the order checked."""

    ALREADY_RANDOMIZED = "already_randomized"
    LEFT_OUT = "left_out"
    PROJECT_PAUSED = "project_paused"
    PROJECT_LOCKED = "project_locked"
    CONSENT_WITHDRAWN = "consent_withdrawn"
    MANUAL_PENDING = "manual_pending"
    NOT_IN_REDCAP = "not_in_redcap"
    RANDOMIZED_IN_REDCAP = "randomized_in_redcap"
    LIKELY_RENAMED = "likely_renamed"
    REDCAP_UNFIT = "redcap_unfit"
    EARLIER_NOT_MADE = "earlier_not_made"
    TARGET_MET = "target_met"
    NOT_ELIGIBLE = "not_eligible"
    STRATA_VALUE_MISSING = "strata_value_missing"
    MODE_NOT_FOUND = "mode_not_found"
    AVAILABILITY_UNKNOWN = "availability_unknown"
    TOO_FEW_ARMS = "too_few_arms"
    MINIMIZATION_VALUE_MISSING = "minimization_value_missing"
    VALUE_UNUSABLE = "value_unusable"
    LEADER_UNANSWERED = "same_arm_unanswered"
    LEADER_NOT_FOUND = "same_arm_not_found"
    LEADER_UNBLINDED = "same_arm_code_broken"
    LEADER_HAD_OTHER_ARMS = "same_arm_unavailable"
    CLUSTER_NOT_DRAWN = "cluster_not_drawn"
    LIST_EXHAUSTED = "list_exhausted"
    SUPERBLOCK_HELD = "superblock_held"
    VISIT_VALUE_MISSING = "visit_value_missing"
    NO_KIT = "no_kit"
    LIKELY_DUPLICATE = "likely_duplicate"
    VALUES_CHANGED = "values_changed"


@dataclass(frozen=True)
class Failure:
    code: Code
    field: str | None = None
    detail: str = ""
    """Sentences that follow the reason, where the code and the field do not say it all."""
    randomization: str = ""
    """Which of several made together refused, or which must be made first."""

    def as_json(self) -> dict[str, Any]:
        """As the audit trail, a batch's tally, the command and the API all give it."""
        optional = {"detail": self.detail, "because_of": self.randomization}
        return {"failure": str(self.code), "field": self.field} | {key: it for key, it in optional.items() if it}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Failure":
        return cls(Code(stored["failure"]), stored["field"], stored.get("detail", ""), stored.get("because_of", ""))


@dataclass(frozen=True)
class Candidate:
    mode: int
    """Its position in the design's modes, from 0."""
    inputs: dict[str, str]
    available: tuple[str, ...] = ()
    """The codes of the arms that they can have, in the design's order. Empty if the design has no `available_if`."""

    def offered(self, design: DesignSpec) -> ModeSpec:
        """Their mode, less the arms that they cannot have."""
        return design.modes[self.mode].among(self.available)


def screen(
    design: DesignSpec, values: RecordValues, factors: Sequence[str] = (), unknowns: Unknowns | None = None
) -> Candidate | Failure:
    """`factors` are what the method needs besides the design's own fields, such as those of the open lists.

    With `unknowns`, it also refuses a record whose outcome depends on one. That never changes a candidate, so a replay
    leaves them out and judges the stored values alone, as release 0.2.0 did.
    """
    if design.eligibility:
        rule = parse(design.eligibility)
        eligible = unknowns.condition(rule, design.event) if unknowns else rule.holds(values.lookup(design.event))
        if isinstance(eligible, Doubt):
            return _failure(eligible, Code.NOT_ELIGIBLE)
        if not eligible:
            return Failure(Code.NOT_ELIGIBLE)
    strata = (*design.strata, *design.counted_by, *factors)
    if failure := _first_missing(strata, values, unknowns, Code.STRATA_VALUE_MISSING):
        return failure
    if design.mode_field and (failure := _first_missing([design.mode_field], values, unknowns, Code.MODE_NOT_FOUND)):
        return failure
    mode = mode_of(design, values)
    if mode is None:
        return Failure(Code.MODE_NOT_FOUND, design.mode_field)
    available = available_to(design, mode, values, unknowns)
    if isinstance(available, Failure):
        return available
    if design.has_availability and len(available) < 2:
        out = [arm for arm in design.modes[mode].arms if arm.code not in available]
        why = [only_if(design, unknowns.schema, arm, unknowns) for arm in out] if unknowns else []
        return Failure(Code.TOO_FEW_ARMS, detail=" ".join(why))
    inputs = {reference: values.get(reference) for reference in needed(design, mode, factors)}
    if unknowns or not all(inputs.values()):
        variables = [each for each in inputs if each not in strata and each != design.mode_field]
        if failure := _first_missing(variables, values, unknowns, Code.MINIMIZATION_VALUE_MISSING):
            return failure
    if unknowns and design.same_arm_as:
        # Most people leave it blank, so a blank is an answer unless the form insists on one.
        question = design.same_arm_as
        if unknowns.schema.references[question].required and is_waiting(unknowns, question):
            return Failure(Code.LEADER_UNANSWERED, question)
    return Candidate(mode, inputs, available)


def available_to(
    design: DesignSpec, mode: int, values: RecordValues, unknowns: Unknowns | None = None
) -> tuple[str, ...] | Failure:
    """As `Candidate.available`. With `unknowns` it may refuse instead, but it never gives other arms."""
    if not design.has_availability:
        return ()
    verdicts = {arm.code: is_available(design, arm, values, unknowns) for arm in design.modes[mode].arms}
    undecided = (each for each in verdicts.values() if isinstance(each, Failure))
    return next(undecided, None) or tuple(code for code, verdict in verdicts.items() if verdict)


def available_by_values(design: DesignSpec, mode: int, values: RecordValues) -> tuple[str, ...] | None:
    """The arms whose rules hold for the stored values, or None if the design has no such rules."""
    if not design.has_availability:
        return None
    return tuple(arm.code for arm in design.modes[mode].arms if is_available(design, arm, values))


def is_available(
    design: DesignSpec, arm: ArmSpec, values: RecordValues, unknowns: Unknowns | None = None
) -> bool | Failure:
    if not arm.available_if:
        return True
    rule = parse(arm.available_if)
    holds = rule.holds(values.lookup(design.event))
    verdict = unknowns.condition(rule, design.event) if unknowns else holds
    if isinstance(verdict, Doubt):
        return _failure(verdict, Code.AVAILABILITY_UNKNOWN)
    if verdict != holds:
        # It holds only while a question is unanswered.
        asked = (qualify(used, design.event) for used in rule.references)
        return Failure(Code.AVAILABILITY_UNKNOWN, next((each for each in asked if not values.get(each)), None))
    return holds


def is_ineligible(design: DesignSpec, unknowns: Unknowns) -> bool:
    """Whatever the unknown answers are, and also by the stored values alone, which are all that a replay judges."""
    rule = parse(design.eligibility)
    return unknowns.condition(rule, design.event) is False and not rule.holds(unknowns.values.lookup(design.event))


def _first_missing(
    references: Iterable[str], values: RecordValues, unknowns: Unknowns | None, code: Code
) -> Failure | None:
    for reference in references:
        if unknowns and (doubt := unknowns.doubt_about(reference)):
            return _failure(doubt, code)
        if not values.get(reference):
            return Failure(code, reference)
    return None


def _failure(doubt: Doubt, if_unanswered: Code) -> Failure:
    if not doubt.question:
        return Failure(if_unanswered)
    return Failure(if_unanswered if doubt.is_unanswered else Code.VALUE_UNUSABLE, doubt.question)


def unknowns_of(
    design: DesignSpec, schema: Schema, name: str, values: RecordValues, at: datetime | None = None
) -> Unknowns:
    """For the record with this name. `at` is what "now" means, if not the present."""
    # Branching logic may use the allocation and its time. They are blank, but nobody can answer them.
    context = {split_reference(filled)[1]: "" for filled in design.filled_fields} | {schema.record_field: name}
    context |= {split_reference(reference)[1]: values.get(reference) for reference in design.earlier}
    return Unknowns(schema, values, schema.wall_time(values.site, at) if at else schema.now(values.site), context)


def mode_of(design: DesignSpec, values: RecordValues) -> int | None:
    if not design.mode_field:
        return 0
    level = design.level(design.mode_field, values.get(design.mode_field))
    return next(
        (at for at, mode in enumerate(design.modes) if design.level(design.mode_field, mode.value) == level), None
    )


def randomized_among(design: DesignSpec, values: RecordValues, kept: Sequence[str]) -> Sequence[str]:
    """The arms that an allocation under this design kept as available, or else its mode's, if that is known."""
    if kept or not design.modes:
        return kept
    mode = mode_of(design, values)
    return () if mode is None else design.modes[mode].codes


def needed(design: DesignSpec, mode: int | None, factors: Sequence[str]) -> list[str]:
    """The references that must not be blank, as far as the mode is known."""
    variables = design.modes[mode].variables if design.settings.has_modes and mode is not None else factors
    return list(
        dict.fromkeys(
            filter(None, [*design.strata, *design.counted_by, design.mode_field, *variables, *design.earlier_times])
        )
    )


def to_confirm(design: DesignSpec, values: RecordValues, factors: Sequence[str]) -> dict[str, str]:
    """What a person is shown, and vouches for, before they randomize."""
    mode = mode_of(design, values)
    rules_read = [*design.eligibility_references, *design.availability_references(mode), design.same_arm_as]
    references = [SITE, *needed(design, mode, factors), *filter(None, rules_read)]
    references += design.visits[0].references(design.event) if design.visits else []
    return design.public({reference: values.get(reference) for reference in references})


def fingerprint(design_version: int, confirmed: dict[str, str]) -> str:
    return hashlib.sha256(canonical_json([design_version, confirmed]).encode()).hexdigest()
