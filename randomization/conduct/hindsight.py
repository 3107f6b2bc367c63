"""How a participant's answers differ now from those that they were randomized on."""

from dataclasses import dataclass
from datetime import datetime

from django.db.models import Q

from randomization.allocation.earlier import AsRead
from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.screening import Failure, available_to, mode_of, unknowns_of
from randomization.audit import Kind
from randomization.conduct.corrections import references_used
from randomization.design.spec import DesignSpec
from randomization.design.words import listed
from randomization.models import Randomization, name_in
from trials.audit.kinds import RECORD_KINDS
from trials.audit.timeline import Change, ValueWords, entries_of, values_before
from trials.dictionary.calculations import calculations, moves_with_time, recalculate, sources_of
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import Schema
from trials.logic import parse
from trials.logic.possible import Doubt
from trials.models import Record, schema_of
from trials.models.records import values_of

_INELIGIBLE = "With the answers as they are now, this participant would not have been eligible."
_SET_STAYS = "Comparisons still go by the arms that they were randomized among."


@dataclass(frozen=True)
class Hindsight:
    corrections: list[Change]
    warning: str
    """Blank unless the corrections put their eligibility, or the arms that they could have, in question."""


def hindsight(randomization: Randomization, record: Record, seen: VisibleAllocation) -> Hindsight:
    """Judged by the design that made the allocation, and at its time: a time window that has closed is no error."""
    project = randomization.project
    schema, design, at = schema_of(project), seen.design, seen.randomized_at
    stored = values_of([record])[record.pk]
    if design.earlier:
        read = AsRead(randomization, Q(record=record.pk)).laid_over(record.name, stored)
        stored = stored.updated(design.public({reference: read.get(reference) for reference in design.earlier}))
    stored_then = _values_when_randomized(randomization, record, seen, stored)
    then, now = (_as_at(schema, values, at, record) for values in (stored_then, stored))
    words, used = ValueWords(project, record), references_used(design, schema, seen.inputs)
    changed = [reference for reference in used if then.get(reference) != now.get(reference)]
    changes = (words.change(reference, stored_then.get(reference), now.get(reference)) for reference in changed)
    warning = _warning(design, schema, record, then, now, at) or _about_arms(design, schema, record, now, seen)
    if design.same_arm_as in changed and now.get(design.same_arm_as) != seen.same_arm_as:
        how = f"taken from participant {seen.same_arm_as}" if seen.same_arm_as else "not taken from anybody"
        warning = f"{warning} The arm was {how}, whatever {schema.title(design.same_arm_as)} says now.".strip()
    return Hindsight(list(filter(None, changes)), warning)


def _about_arms(design: DesignSpec, schema: Schema, record: Record, now: RecordValues, seen: VisibleAllocation) -> str:
    """It is the same whichever arm they got, so blinded people may read it."""
    if not seen.available or not set(design.availability_references()) <= schema.references.keys():
        return ""
    mode = mode_of(design, RecordValues().updated(seen.inputs)) or 0
    available = available_to(design, mode, now, unknowns_of(design, schema, record.name, now, seen.randomized_at))
    if isinstance(available, Failure):
        return "" if record.erased else "With the answers as they are now, which arms were available cannot be decided."
    if out := [design.arm_title(code) for code in seen.available if code not in available]:
        return f"With the answers as they are now, {listed(out)} would not have been available. {_SET_STAYS}"
    if more := [design.arm_title(code) for code in available if code not in seen.available]:
        return f"With the answers as they are now, {listed(more)} would have been available too. {_SET_STAYS}"
    return ""


def _values_when_randomized(
    randomization: Randomization, record: Record, seen: VisibleAllocation, now: RecordValues
) -> RecordValues:
    entries = list(entries_of(randomization.project, record).filter(kind__in=[Kind.RANDOMIZED, *RECORD_KINDS]))
    made = next(
        at
        for at, each in enumerate(entries)
        if each.kind == Kind.RANDOMIZED and name_in(each.details) == randomization.name
    )
    return values_before(entries[made:], now).updated(seen.inputs)


def _as_at(schema: Schema, values: RecordValues, at: datetime, record: Record) -> RecordValues:
    """With the formulas that use "now" worked out for that moment, and without any identifier that was erased."""
    erased = {reference for reference, field in schema.references.items() if field.identifier and record.erased}
    values = values.updated(dict.fromkeys(erased, ""))
    calculated = recalculate(schema, values, at)
    moving = [reference for reference in calculations(schema) if moves_with_time(schema, reference)]
    return values.updated(
        {each: calculated.get(each) for each in moving if erased.isdisjoint(sources_of(schema, each))}
    )


def _warning(
    design: DesignSpec, schema: Schema, record: Record, then: RecordValues, now: RecordValues, at: datetime
) -> str:
    asked = design.eligibility_references
    if not design.eligibility or then == now or not set(asked) <= schema.references.keys():
        return ""
    rule = parse(design.eligibility)
    was, verdict = (
        unknowns_of(design, schema, record.name, values, at).condition(rule, design.event) for values in (then, now)
    )
    # An imported or manual allocation was never screened, so only what a correction brings about is told.
    if verdict is True or (verdict == was and all(then.get(each) == now.get(each) for each in asked)):
        return ""
    if record.erased and was is not True and verdict == was:
        return "An answer that decided eligibility has changed. It cannot be checked, since identifiers were erased."
    if isinstance(verdict, Doubt):
        cause = f": {schema.title(verdict.question)} has no usable answer" if verdict.question else ""
        return f"With the answers as they are now, eligibility cannot be decided{cause}."
    return _INELIGIBLE
