"""Records that a participant has withdrawn consent. They can then not be randomized, nor be given another kit."""

from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.capture.erasure import refuse_identifiers_in
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.database import writing
from trials.errors import Refusal
from trials.models import Project, Record
from trials.roles import Permission


def require_consent_can_change(project: Project, record: Record, withdrawn: bool) -> None:
    """A withdrawal can be recorded in a locked trial too. It can be taken back unless identifiers were erased."""
    if record.withdrawn == withdrawn:
        raise Refusal(f"Participant {record} has {'already' if withdrawn else 'not'} withdrawn consent.")
    if not withdrawn:
        refuse_when_locked(project)
        if record.erased:
            raise Refusal(f"The identifiers of participant {record} were erased, so their withdrawal stands.")


def record_withdrawal(access: Access, record: Record, *, reason: str, withdrawn: bool = True) -> None:
    reason = required_reason(reason)
    with writing(access.project) as project:
        record.refresh_from_db()
        access.require_at(Permission.ERASE_IDENTIFIERS, record.site_id)
        require_consent_can_change(project, record, withdrawn)
        refuse_identifiers_in(reason, record)
        record.withdrawn = withdrawn
        record.save(update_fields=["withdrawn"])
        details = {"withdrawn": withdrawn, "reason": reason}
        chain.append(project, access.actor, [chain.AuditEvent(Kind.CONSENT_CHANGED, details, record.name)])
