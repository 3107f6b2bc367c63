"""Allocations and refusals as pages show them."""

from typing import Any

from randomization.allocation.gate import VisibleAllocation, look
from randomization.allocation.screening import Code, Failure
from trials.access import Access
from trials.dictionary.schema import SITE, Schema
from trials.models import Record

_REASONS = {
    Code.ALREADY_RANDOMIZED: "This participant is already randomized.",
    Code.PROJECT_PAUSED: "The trial is paused.",
    Code.PROJECT_LOCKED: "The trial is locked.",
    Code.CONSENT_WITHDRAWN: "This participant has withdrawn consent.",
    Code.MANUAL_PENDING: "A manual allocation of this participant is waiting for approval.",
    Code.TARGET_MET: "The recruitment target has been met, for the trial or for this site.",
    Code.NOT_ELIGIBLE: "The answers do not meet the trial's eligibility rule.",
    Code.STRATA_VALUE_MISSING: "{field} has no answer.",
    Code.MODE_NOT_FOUND: "{field} has no answer, or one that this trial does not randomize.",
    Code.MINIMIZATION_VALUE_MISSING: "{field} has no answer.",
    Code.VALUE_UNUSABLE: (
        "{field} has an answer that the design cannot compare or calculate with, such as words where it needs a "
        "number or a date. Correct the answer; if it is right, tell the trial's designer."
    ),
    Code.CLUSTER_NOT_DRAWN: "This site has not been given its arm yet. Tell the statistician.",
    Code.LIST_EXHAUSTED: "No place in the randomization list is open for this participant. Tell the statistician.",
    Code.NO_KIT: "No kit can be given at this site at the moment. Tell the pharmacist.",
    Code.LIKELY_DUPLICATE: "Somebody with the same details is already randomized.",
    Code.VALUES_CHANGED: "Something changed while you were checking.",
}


def reason(schema: Schema, failure: Failure) -> str:
    if failure.field == SITE:
        return "The record is at no site, or at one that does not randomize. A data manager can move it."
    if failure.code == Code.NOT_ELIGIBLE and failure.field:
        return f"Eligibility cannot be decided, because {schema.title(failure.field)} has no answer."
    return _REASONS[failure.code].replace("{field}", schema.title(failure.field or ""))


def allocation_of(access: Access, record: Record, where: str, *, diagnostics: bool = False) -> VisibleAllocation | None:
    return next(iter(look(access, record, where=where, diagnostics=diagnostics)), None)


def result_context(access: Access, record: Record, seen: VisibleAllocation) -> dict[str, Any]:
    return {"seen": seen, "zone": access.project.zone(record.site)}
