"""Changes that one person asks for and another approves."""

import json
from collections.abc import Mapping
from copy import copy
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.utils import timezone

from trials import mail
from trials.access import Access
from trials.actions.approval.request_seals import is_unaltered, seal_request
from trials.actions.approval.signatures import Signer, required_reason
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.audit.reading import Reader, errors_for
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import AuditEntry, Project
from trials.models.proposals import Proposal
from trials.roles import Permission, roles_with


def draft(kind: str, title: str, summary: Mapping[str, list[str]], payload: Mapping[str, Any], **more: Any) -> Proposal:
    said = [(heading, lines) for heading, lines in summary.items() if lines]
    return Proposal(kind=kind, title=title, summary_json=json.dumps(said), payload_json=json.dumps(payload), **more)


def submit(by: Access | Signer, proposal: Proposal, reason: str) -> Proposal:
    """Store a request and notify its approvers. The caller has checked that this person may ask for it."""
    access, signature = (by.access, by.details) if isinstance(by, Signer) else (by, {})
    kind = registry.proposal_kinds[proposal.kind]
    with writing(access.project) as project:
        proposal.project, proposal.requested_by, proposal.reason = project, access.actor, required_reason(reason)
        if problems := kind.obstacles(project, proposal):
            raise Refusal("This cannot be asked for yet.", errors_for(access, problems))
        alike = {name: getattr(proposal, name) for name in ("kind", "title", "record")}
        if waiting := project.proposals.filter(state=Proposal.State.OPEN, **alike).first():
            raise Refusal(f"This is already waiting as {waiting}. Have that decided, or withdraw it, first.")
        proposal.number = project.proposals.count() + 1
        proposal.save()
        _audit(project, access.actor, Kind.PROPOSED, proposal, reason=proposal.reason, **signature)
        approvers = mail.addresses(project, roles_with(kind.approver_needs), proposal.site_id)
        lines = [f"{access.actor} asks for a second person's approval: {proposal.title}."]
        mail.notify(project, approvers, f"{proposal} waits for approval", lines, proposal.url)
    return proposal


def approve(signer: Signer, proposal: Proposal) -> None:
    access, kind = signer.access, registry.proposal_kinds[proposal.kind]
    with writing(access.project) as project:
        require_open(proposal)
        if not is_unaltered(proposal):
            raise Refusal(f"What {proposal} asks for has been altered outside Trialdraw. Run Verify, and find out why.")
        if why_not := why_not_approver(access, proposal):
            raise Refusal(why_not)
        if problems := kind.obstacles(project, proposal):
            refusal = "This can no longer be approved as it stands. Decline it, so it can be asked anew."
            raise Refusal(refusal, errors_for(access, problems))
        # A copy, so that the caller's does not say "approved" after a refusal has rolled that back.
        approved = copy(proposal)
        _decide(approved, Proposal.State.APPROVED, access.actor)
        _audit(project, access.actor, Kind.APPROVED, approved, **signer.details)
        kind.carry_out(project, approved)
    proposal.refresh_from_db()
    access.project.refresh_from_db()


def decline(access: Access, proposal: Proposal, reason: str) -> None:
    """Decline a request or, if it is this person's own, withdraw it."""
    own = access.actor == proposal.requested_by
    if not own and not _may_decide(access, proposal):
        raise PermissionDenied
    with writing(access.project) as project:
        require_open(proposal)
        close(project, proposal, access.actor, required_reason(reason))
        if not own:
            lines = [f"{access.actor} declined {proposal}: {proposal.title}."]
            asker = mail.audience(project, [], also=proposal.requested_by)
            mail.notify(project, asker, f"{proposal} was declined", lines, proposal.url)


def close(project: Project, proposal: Proposal, actor: str, reason: str) -> None:
    """End a request without carrying it out. The caller holds the project's lock."""
    _decide(proposal, Proposal.State.WITHDRAWN if actor == proposal.requested_by else Proposal.State.DECLINED, actor)
    _audit(project, actor, Kind.DECLINED, proposal, reason=reason)
    registry.proposal_kinds[proposal.kind].drop(project, proposal)


def why_not_approver(access: Access, proposal: Proposal) -> str:
    if access.actor == proposal.requested_by:
        return f"{access.actor} asked for this, so a second person must approve it."
    if access.actor == proposal.beneficiary:
        return f"This is about {access.actor}, so somebody else must approve it."
    if not _may_decide(access, proposal):
        roles = ", ".join(roles_with(registry.proposal_kinds[proposal.kind].approver_needs)).replace("_", " ")
        where = proposal.site or "all sites"
        return f"{access.actor} cannot approve this. It takes one of these roles, at {where}: {roles}."
    return registry.proposal_kinds[proposal.kind].why_not(access, proposal)


def why_stale(access: Access, proposal: Proposal) -> list[str]:
    """What an approval would be refused for. Only the asker and those who could approve it are told."""
    if not proposal.is_open or (access.actor != proposal.requested_by and why_not_approver(access, proposal)):
        return []
    return errors_for(access, registry.proposal_kinds[proposal.kind].obstacles(access.project, proposal))


def why_closed(access: Access, proposal: Proposal) -> str:
    """The reason for which it was declined or withdrawn, as far as this person may read it."""
    if proposal.state not in (Proposal.State.DECLINED, Proposal.State.WITHDRAWN):
        return ""
    entries = AuditEntry.objects.filter(chain=proposal.project_id, record=proposal.record, kind=Kind.DECLINED)
    reasons = (Reader(access).entry(each, {}).reason for each in entries if each.details["number"] == proposal.number)
    return next(reasons, "")


def visible(access: Access, rows: QuerySet[Proposal]) -> list[Proposal]:
    if not access.may(Permission.GOVERN):
        return []
    return [each for each in rows if access.actor == each.requested_by or _may_decide(access, each)]


def _may_decide(access: Access, proposal: Proposal) -> bool:
    return access.may_at(registry.proposal_kinds[proposal.kind].approver_needs, proposal.site_id)


def require_open(proposal: Proposal) -> None:
    proposal.refresh_from_db()
    if not proposal.is_open:
        raise Refusal(f"{proposal.decided_by} has already {proposal.state} {proposal}.")


def _decide(proposal: Proposal, state: str, actor: str) -> None:
    proposal.state, proposal.decided_by, proposal.decided_at = state, actor, timezone.now()
    proposal.save()


def _audit(project: Project, actor: str, kind: Kind, proposal: Proposal, **more: str) -> None:
    details: dict[str, Any] = {name: getattr(proposal, name) for name in ("number", "kind", "title", "requested_by")}
    if kind == Kind.PROPOSED:
        details |= {"summary": proposal.summary, "seal": seal_request(project, proposal)}
    if kind != Kind.DECLINED and proposal.evidence:
        details["evidence"] = {each["title"]: each["sha256"] for each in proposal.evidence}
    chain.append(project, actor, [chain.AuditEvent(kind, details | more, proposal.record)])
