"""A manual allocation has already happened, so only what decides its arms, or its place in a list, must be known."""

from datetime import datetime

from randomization.allocation.earlier import values_to_judge
from randomization.allocation.reasons import reason
from randomization.allocation.screening import Failure, available_to, is_ineligible, mode_of, needed, unknowns_of
from randomization.design.freezing import live_allocator
from randomization.models import Randomization
from trials.models import Record, schema_of


def unknown_answers(randomization: Randomization, record: Record, at: datetime, *, took_list_place: bool) -> list[str]:
    """A problem for each question that a calculated mode or stratum, or an arm's availability, is waiting for."""
    if record.erased:
        return []  # What was calculated from its identifiers stays as it was, and they cannot be entered again.
    allocator, schema = live_allocator(randomization), schema_of(randomization.project)
    design = allocator.design
    deciding = needed(design, None, allocator.factors) if took_list_place else [design.mode_field]
    unknowns = unknowns_of(design, schema, record.name, values_to_judge(randomization, record, at), at)
    problems = [
        f"{schema.title(doubt.question)} has {'no answer' if doubt.is_unanswered else 'an unusable answer'}, "
        f"and {schema.title(reference)} depends on it. Enter it first."
        for reference in deciding
        if (doubt := unknowns.doubt_about(reference))
    ]
    available = available_to(design, mode_of(design, unknowns.values) or 0, unknowns.values, unknowns)
    return problems or ([reason(schema, available)] if isinstance(available, Failure) else [])


def is_ruled_out(randomization: Randomization, record: Record, at: datetime) -> bool:
    """Whether they were known to be ineligible, and so may be left out of one of several that are made together."""
    design, schema = randomization.required_version().spec, schema_of(randomization.project)
    unknowns = unknowns_of(design, schema, record.name, values_to_judge(randomization, record, at), at)
    return bool(design.eligibility) and is_ineligible(design, unknowns)
