"""From development to live, paused and locked, and the release of the codes."""

import hashlib
from dataclasses import asdict

from django.core.exceptions import PermissionDenied
from django.db import transaction

from trials import database_log, mail
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer, required_reason
from trials.actions.people import grants
from trials.actions.set_up.configuration import role_conflicts, snapshot
from trials.actions.set_up.projects import open_run
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.audit.life_cycle import GO_LIVE, UNLOCK
from trials.audit.refusals import note_refusal
from trials.canonical import canonical_json
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import ProposalKind, Readiness, recovered, registry
from trials.grouping import grouped
from trials.models import Project, Run
from trials.models.proposals import Proposal
from trials.roles import RANDOMIZING_ROLES, Permission, Role, roles_with

Status = Project.Status
NEXT: dict[str, tuple[str, ...]] = {
    Status.DEVELOPMENT: (Status.LIVE,),
    Status.LIVE: (Status.PAUSED, Status.LOCKED),
    Status.PAUSED: (Status.LIVE, Status.LOCKED),
    Status.LOCKED: (Status.PAUSED,),
}
_STATUS_MESSAGES: dict[str, str] = {
    Status.LIVE: "The trial is live: participants can be randomized.",
    Status.PAUSED: "The trial is paused: nobody can be randomized, but data can be entered.",
    Status.LOCKED: "The trial is locked: nobody can be randomized, and no record can be changed.",
}


def needs_approval(project: Project) -> bool:
    """Stopping takes one signature, so that it is never held up; going live and unlocking take two."""
    return project.status in (Status.DEVELOPMENT, Status.LOCKED)


def next_statuses(project: Project) -> tuple[str, ...]:
    return () if project.codes_released else NEXT[project.status]


def refuse_when_locked(project: Project) -> None:
    if project.status == Status.LOCKED:
        raise Refusal("The trial is locked, so this can no longer be done.")


def set_status(signer: Signer, status: str, *, reason: str, approver: Signer | None = None) -> Proposal | None:
    """Change the status or, if that takes a second person, return the request. An `approver` approves it at once."""
    access = signer.access
    _require_governing(access)
    reason = required_reason(reason)
    prepare_checks(access.project)
    with transaction.atomic():
        with writing(access.project) as project:
            proposal = None
            if project.restored_from and status == project.status == Status.DEVELOPMENT:
                _recover(project, access.actor, reason, signer.details)
            elif status not in next_statuses(project):
                raise Refusal(_why_not(project, status))
            elif not needs_approval(project):
                if status == Status.LOCKED:
                    _refuse_while_undecided(project, "The trial cannot be locked yet. It can be paused meanwhile.")
                elif status == Status.LIVE:
                    database_log.require_no_leaks("The trial cannot resume yet.")
                    if project.restored_from:
                        _recover(project, access.actor, reason, signer.details)
                _change(project, access.actor, status, reason, signer.details)
            else:
                wanted = _go_live_request(project) if status == Status.LIVE else _unlock_request()
                proposal = proposals.submit(signer, wanted, reason)
        if proposal and approver:
            proposals.approve(approver, proposal)
    access.project.refresh_from_db()
    return proposal


def release_codes(signer: Signer, *, reason: str) -> None:
    access = signer.access
    if not access.may_everywhere(Permission.RELEASE_CODES):
        note_refusal(access, "the release of the codes")
        raise PermissionDenied(f"{access.actor} cannot release the codes: that takes a statistician.")
    with writing(access.project) as project:
        if project.codes_released:
            raise Refusal("The codes have been released already.")
        if project.status == Status.LOCKED:
            Project.objects.filter(pk=project.pk).update(codes_released=True)
            details = {"reason": required_reason(reason), **signer.details}
            chain.append(project, access.actor, [chain.AuditEvent(Kind.CODES_RELEASED, details)])
            news = f"{access.actor} has released the codes to data managers."
            mail.tell_everybody(project, "the codes are released", news)
    access.project.refresh_from_db()
    if not access.project.codes_released:
        note_refusal(access, "the release of the codes, before the trial was locked")
        raise Refusal("The codes can be released only once the trial is locked.")


def prepare_checks(project: Project) -> None:
    """Call it before `readiness`, and outside any transaction."""
    for prepare in () if project.run.is_live else registry.before_go_live_checks:
        prepare(project)


def readiness(project: Project) -> Readiness:
    """What stands in the way of going live, and what the two signers vouch for."""
    found = [check(project) for check in registry.go_live_checks]
    summary = {heading: lines for each in found for heading, lines in each.summary.items()}
    summary["Roles that are approved afresh"] = grants.guarded_members(project)
    summary["Designers who also randomize"] = _designers_who_randomize(project)
    errors = [error for each in found for error in each.errors] + role_conflicts(project) + database_log.leaks()
    return Readiness(errors, summary, [document for each in found for document in each.evidence])


def _designers_who_randomize(project: Project) -> list[str]:
    """New trial gives its maker such roles, for testing."""
    designers = project.members.filter(role=Role.DESIGNER).values("user")
    both = project.members.filter(role__in=RANDOMIZING_ROLES, user__in=designers).order_by("user__username", "role")
    roles = grouped((name, Role(role).label.lower()) for name, role in both.values_list("user__username", "role"))
    return [
        f"{name} stays {' and '.join(held)}, and so can randomize real participants. If that was only for testing, "
        f"remove it under Members first. {name} could read every setting while testing, and may remember those that "
        "help to guess the next arm. Once live, they cannot read or change these."
        for name, held in roles.items()
    ]


def _require_governing(access: Access) -> None:
    if not access.may_everywhere(Permission.GOVERN):
        roles = ", ".join(roles_with(Permission.GOVERN))
        raise PermissionDenied(
            f"{access.actor} cannot change the status. It takes one of these, at all sites: {roles}."
        )


def _why_not(project: Project, status: str) -> str:
    if project.codes_released:
        return "The codes have been released, so the trial stays locked for good."
    if status == project.status:
        return f"The project is {status} already."
    if project.status == Status.DEVELOPMENT:
        return f"The project is in development, so it cannot be {status}. It must go live first."
    return f"A {project.status} trial can only become {' or '.join(NEXT[project.status])}."


def _refuse_while_undecided(project: Project, refusal: str) -> None:
    if waiting := project.proposals.filter(state=Proposal.State.OPEN).exclude(record="").order_by("number"):
        raise Refusal(refusal, [f"Request {each.number}, about a participant, is not decided." for each in waiting])


def _recover(project: Project, actor: str, reason: str, signature: dict[str, str]) -> None:
    """Ends the pause that follows a restore."""
    if project.run.is_live:
        _refuse_while_undecided(project, "The trial cannot resume until every lost allocation is approved.")
    project.restored_from = None
    project.save(update_fields=["restored_from"])
    chain.append(project, actor, [chain.AuditEvent(Kind.RECOVERED, {"reason": reason, **signature})])
    recovered.send(Project, project=project, actor=actor)


def _change(project: Project, actor: str, status: str, reason: str, signature: dict[str, str]) -> None:
    details = {"from": str(project.status), "to": str(status), "reason": reason, **signature}
    project.status = status
    project.save(update_fields=["status"])
    chain.append(project, actor, [chain.AuditEvent(Kind.STATUS_CHANGED, details)])
    mail.tell_everybody(project, f"now {status}", _STATUS_MESSAGES[status])


def set_up_digest(project: Project) -> str:
    """A hash of the set-up and the trusted members' accounts: whoever controls an address can reset a password."""
    return hashlib.sha256(canonical_json([snapshot(project), grants.guarded_members(project)]).encode()).hexdigest()


def what_is_signed(project: Project, ready: Readiness) -> dict[str, object]:
    return {"set_up": set_up_digest(project), "evidence": list(map(asdict, ready.evidence))}


def _go_live_request(project: Project) -> Proposal:
    ready = readiness(project)
    return proposals.draft(GO_LIVE, "Go live", ready.summary, what_is_signed(project, ready))


def _go_live_obstacles(project: Project, proposal: Proposal) -> list[str]:
    if project.run.is_live:
        return ["The project has gone live already."]
    if proposal.payload["set_up"] != set_up_digest(project):
        return ["The set-up, or the account of somebody named here, has changed since this was asked for."]
    ready = readiness(project)
    if not ready.errors and proposal.evidence != list(map(asdict, ready.evidence)):
        return ["An acceptance report has been made, or has gone out of date, since this was asked for."]
    return ready.errors


def _go_live(project: Project, proposal: Proposal) -> None:
    if project.restored_from:
        _recover(project, proposal.decided_by, proposal.reason, {})
    open_run(project, proposal.decided_by, kind=Run.Kind.LIVE, reason=proposal.reason)
    mail.tell_everybody(project, "now live", _STATUS_MESSAGES[Status.LIVE])


def _unlock_request() -> Proposal:
    summary = {"What it does": ["Records can be changed again. The trial is paused, so nobody can be randomized."]}
    return proposals.draft(UNLOCK, "Unlock the trial", summary, {})


def _unlock_obstacles(project: Project, proposal: Proposal) -> list[str]:
    locked = project.status == Status.LOCKED and not project.codes_released
    return [] if locked else [_why_not(project, Status.PAUSED)]


def _unlock(project: Project, proposal: Proposal) -> None:
    _change(project, proposal.decided_by, Status.PAUSED, proposal.reason, {})


PROPOSALS = {GO_LIVE: ProposalKind(_go_live_obstacles, _go_live), UNLOCK: ProposalKind(_unlock_obstacles, _unlock)}
