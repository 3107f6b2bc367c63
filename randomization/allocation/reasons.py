"""Why a record was refused, in words for site staff."""

from collections.abc import Mapping

from randomization.allocation.screening import Code, Failure
from trials.dictionary.schema import SITE, Schema

NO_KIT = "No kit can be given at this site at the moment. Tell the pharmacist."
_REASONS = {
    Code.ALREADY_RANDOMIZED: "This participant is already randomized.",
    Code.LEFT_OUT: "This participant was randomized without this part of the trial, and cannot be added to it now.",
    Code.PROJECT_PAUSED: "The trial is paused.",
    Code.PROJECT_LOCKED: "The trial is locked.",
    Code.CONSENT_WITHDRAWN: "This participant has withdrawn consent.",
    Code.MANUAL_PENDING: "A manual allocation of this participant is waiting for approval.",
    Code.NOT_IN_REDCAP: "This record has been deleted or renamed in REDCap, or was never there.",
    Code.RANDOMIZED_IN_REDCAP: "The record in REDCap already holds a result of randomization. Tell the data manager.",
    Code.LIKELY_RENAMED: "This may be a randomized participant under a new name. Tell the data manager.",
    Code.REDCAP_UNFIT: "Something is wrong between REDCap and Trialdraw. Tell the data manager.",
    Code.TARGET_MET: "The recruitment target has been met, for the trial or for this site.",
    Code.NOT_ELIGIBLE: "The answers do not meet the trial's eligibility rule.",
    Code.STRATA_VALUE_MISSING: "{field} has no answer.",
    Code.MODE_NOT_FOUND: "{field} has no answer, or one that this trial does not randomize.",
    Code.AVAILABILITY_UNKNOWN: "Which arms this participant can have cannot be decided.",
    Code.TOO_FEW_ARMS: "Fewer than two arms are available to this participant.",
    Code.MINIMIZATION_VALUE_MISSING: "{field} has no answer.",
    Code.VALUE_UNUSABLE: (
        "{field} has an answer that the design cannot compare or calculate with, such as words where it needs a "
        "number or a date. Correct the answer; if it is right, tell the trial's designer."
    ),
    Code.LEADER_UNANSWERED: "{field} has no answer, and it says whose arm this participant is to get.",
    Code.LEADER_NOT_FOUND: (
        "The answer to {field} names nobody who is already randomized at this site. Check it, or randomize them "
        "first. For the first of a pair or household, leave it blank."
    ),
    Code.LEADER_UNBLINDED: (
        "{field} names a participant whose arm is known from a code break, so sharing it would unblind this one too. "
        "Ask the investigator."
    ),
    Code.LEADER_HAD_OTHER_ARMS: (
        "{field} names a participant who was randomized among arms that this one cannot all have. This says nothing "
        "of which they got. Ask the investigator."
    ),
    Code.CLUSTER_NOT_DRAWN: "This site has not been given its arm yet. Tell the statistician.",
    Code.LIST_EXHAUSTED: "No place in the randomization list is open for this participant. Tell the statistician.",
    Code.SUPERBLOCK_HELD: "Randomization is on hold until a statistician or the chief investigator releases it.",
    Code.VISIT_VALUE_MISSING: "{field} has no answer, and the kits depend on it.",
    Code.NO_KIT: NO_KIT,
    Code.LIKELY_DUPLICATE: "Somebody with the same details is already randomized.",
    Code.VALUES_CHANGED: "Something changed while you were checking.",
}


def reason(schema: Schema, failure: Failure, headings: Mapping[str, str] | None = None) -> str:
    """`headings` has what a page calls each randomization, if not its name."""
    other = (headings or {}).get(failure.randomization) or f"the randomization {failure.randomization}"
    if failure.code == Code.EARLIER_NOT_MADE:
        return f"This comes after {other if failure.randomization else 'another randomization'}, which is not made yet."
    cause = _cause(schema, failure)
    return f"For {other}: {cause}" if failure.randomization else cause


def _cause(schema: Schema, failure: Failure) -> str:
    if failure.field == SITE:
        return "The record is at no site, or at one that does not randomize. A data manager can move it."
    if failure.code == Code.NOT_ELIGIBLE and failure.field:
        return f"Eligibility cannot be decided, because {schema.title(failure.field)} has no answer."
    if failure.code == Code.AVAILABILITY_UNKNOWN and failure.field:
        return f"{schema.title(failure.field)} has no answer, and it decides which arms this participant can have."
    said = _REASONS[failure.code].replace("{field}", schema.title(failure.field or ""))
    return f"{said} {failure.detail}".rstrip()
