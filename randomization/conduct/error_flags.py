"""Marks a participant as randomized in error, or twice. The allocation, its number and its kit stay as they are."""

from randomization.audit import Kind
from randomization.models import ErrorFlag, Randomization, locked_for
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.errors import Refusal
from trials.models import Record
from trials.roles import Permission


def require_flag_can_change(randomization: Randomization, record: Record, in_error: bool) -> None:
    refuse_when_locked(randomization.project)
    if not randomization.has_allocated(record):
        raise Refusal(f"Participant {record} has not been randomized.")
    if randomization.is_flagged(record) == in_error:
        raise Refusal(f"Participant {record} is {'already' if in_error else 'not'} flagged.")


def flag_in_error(access: Access, record: Record, *, reason: str, in_error: bool = True) -> None:
    reason = required_reason(reason)
    with locked_for(access, record, Permission.FLAG_ERRORS) as randomization:
        require_flag_can_change(randomization, record, in_error)
        if in_error:
            ErrorFlag.objects.create(**randomization.columns, record=record, reason=reason)
        else:
            randomization.error_flags.filter(record=record).delete()
        details = {"in_error": in_error, "reason": reason}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.FLAGGED, details, record.name)])
