"""Puts a hash of each request for approval in the audit trail. The hash is salted, as a request may hold an arm."""

import hashlib

from trials.audit.identifiers import Sealer
from trials.audit.kinds import Kind
from trials.canonical import canonical_json
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.models import AuditEntry, Project, Proposal, SealedValue


class SealedRequests:
    """The part of `verify` that checks what each request asks for, and how it ended."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._asked: dict[int, AuditEntry] = {}
        self._states: dict[int, str] = {}

    def see(self, entry: AuditEntry, changes: tuple[RecordValues, RecordValues] | None) -> None:
        if entry.kind == Kind.PROPOSED:
            self._asked[entry.details["number"]] = entry
        elif entry.kind == Kind.APPROVED:
            self._states[entry.details["number"]] = Proposal.State.APPROVED
        elif entry.kind == Kind.DECLINED:
            is_own = entry.actor == entry.details["requested_by"]
            self._states[entry.details["number"]] = Proposal.State.WITHDRAWN if is_own else Proposal.State.DECLINED

    def finish(self) -> str:
        for each in self._project.proposals.order_by("number"):
            asked = self._asked[each.number]
            if not _matches(each, asked) or each.state != self._states.get(each.number, Proposal.State.OPEN):
                raise Mismatch(f"Request {each.number}, made in audit {asked}, has been altered.")
        return f"Requests for approval: {len(self._asked):,}, each as it was made."


def seal_request(project: Project, proposal: Proposal) -> object:
    sealer = Sealer(project)
    seal = sealer.seal("", _digest(proposal))
    sealer.save()
    return seal


def _matches(proposal: Proposal, asked: AuditEntry) -> bool:
    row = SealedValue.objects.filter(digest=asked.details["seal"]["sealed"], value=_digest(proposal)).first()
    return row is not None and row.digest == row.compute_digest()


def is_unaltered(proposal: Proposal) -> bool:
    entries = AuditEntry.objects.filter(chain=proposal.project_id, record=proposal.record, kind=Kind.PROPOSED)
    return any(_matches(proposal, each) for each in entries if each.details["number"] == proposal.number)


def _digest(proposal: Proposal) -> str:
    names = ("kind", "title", "summary_json", "payload_json", "reason", "record", "site_id", "beneficiary")
    content = [proposal.number, proposal.requested_by, *(getattr(proposal, name) for name in names)]
    return hashlib.sha256(canonical_json(content).encode()).hexdigest()
