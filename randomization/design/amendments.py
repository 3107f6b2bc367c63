"""How a design goes live, and how it changes afterwards."""

from django.core.exceptions import PermissionDenied
from django.urls import reverse

from randomization.allocation.method import Occasion, method_of
from randomization.audit import AMENDMENT
from randomization.design import freezing
from randomization.design.differences import differences
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json, to_json
from randomization.design.words import in_words
from trials import mail
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import ProposalKind, Readiness
from trials.models import Project, schema_of
from trials.models.proposals import Proposal
from trials.roles import Permission, Role


def readiness(project: Project) -> Readiness:
    found = freezing.review(project)
    if found.errors or not found.in_force:
        return Readiness(found.errors or ["There is no randomization design yet."], {})
    design = found.in_force.spec
    first = list(method_of(design).duties(design, Occasion.GOING_LIVE))
    if design.kits:
        first.append("A pharmacist or statistician loads the kits and sends them to the sites.")
    summary = in_words(design, schema_of(project))
    summary |= {"Worth a second look": found.warnings, "Once live, before anybody can be randomized": first}
    return Readiness(freezing.errors_for_real_use(project, design), summary)


def may_amend(access: Access) -> bool:
    return access.may_everywhere(Permission.READ_DESIGN) and access.may_everywhere(Permission.GOVERN)


def obstacles(project: Project) -> list[str]:
    found = freezing.review(project)
    if not project.run.is_live:
        return ["The project is in development, where a draft takes effect by itself."]
    if project.status == Project.Status.LOCKED:
        return ["The trial is locked."]
    if found.errors or found.draft is None:
        return found.errors or ["There is no draft."]
    if found.is_in_force:
        return ["The draft is the design in force. Change the draft first, in the set-up or with import_project."]
    return freezing.errors_for_real_use(project, found.draft)


def draft_differences(project: Project) -> dict[str, list[str]]:
    found = freezing.review(project)
    if found.errors or not (found.draft and found.in_force):
        return {}
    summary = differences(found.in_force.spec, found.draft, schema_of(project))
    return summary | {"Worth a second look": found.warnings + _effect_on_kits(found.in_force.spec, found.draft)}


def propose(signer: Signer, *, restart_counts: bool, reason: str) -> Proposal:
    if not may_amend(signer.access):
        raise PermissionDenied(f"{signer.access.actor} cannot amend the design: that takes a designer or statistician.")
    with writing(signer.access.project) as project:
        if problems := obstacles(project):
            raise Refusal("No amendment can be asked for.", problems)
        found = freezing.review(project)
        assert found.draft
        assert found.in_force
        effects = [
            "Everybody randomized so far keeps their arm, even one that is dropped.",
            "Enter any allocation made by hand first: it must fit the design in force when it is approved.",
        ]
        counted = None if restart_counts else freezing.counted_designs(project)
        effects += method_of(found.draft).amendment_effects(found.in_force.spec, found.draft, counted)
        payload = {"from": found.in_force.number, "design": to_json(found.draft), "restart_counts": restart_counts}
        summary = draft_differences(project) | {"Earlier participants": effects}
        title = f"Amend the design to version {found.in_force.number + 1}"
        return proposals.submit(signer, proposals.draft(AMENDMENT, title, summary, payload), reason)


def _effect_on_kits(old: DesignSpec, new: DesignSpec) -> list[str]:
    stocked = {code for mode in old.modes for code in mode.codes if old.kits}
    added = dict.fromkeys(new.arm_title(code) for mode in new.modes for code in mode.codes if code not in stocked)
    needed = f"Sites will need kits of {', '.join(added)}, and are refused without. Send them first, mixed with others."
    return [needed] if new.kits and added else []


def _obstacles(project: Project, proposal: Proposal) -> list[str]:
    found, payload = freezing.review(project), proposal.payload
    if problems := obstacles(project):
        return problems
    if (in_force := freezing.required_version(project).number) != payload["from"]:
        return [f"The design in force has changed since this was asked for: it is now version {in_force}."]
    if found.draft != spec_from_json(payload["design"]):
        return ["The draft has changed since this was asked for."]
    if found.draft and not payload["restart_counts"] and (why := freezing.why_restart(project, found.draft)):
        return [why]
    return []


def _amend(project: Project, proposal: Proposal) -> None:
    design = spec_from_json(proposal.payload["design"])
    version = freezing.freeze(project, proposal.decided_by, design, restart_counts=proposal.payload["restart_counts"])
    lines = [f"Version {version.number} of the randomization design is in force, approved by {proposal.decided_by}."]
    # What changed is left to those who may read the design: a new ratio helps in guessing the next arm.
    told = mail.audience(project, Role.values)
    mail.notify(project, told, "the design is amended", lines, reverse("project", args=[project.slug]))


PROPOSAL = ProposalKind(_obstacles, _amend)
