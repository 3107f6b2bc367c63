"""How a design goes live, and how it changes afterwards."""

from django.core.exceptions import PermissionDenied

from randomization.allocation.method import Occasion, method_of
from randomization.audit import AMENDMENT
from randomization.design import availability, freezing
from randomization.design.differences import differences
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json, to_json
from randomization.design.words import in_words
from randomization.models import Randomization, all_of, locked
from trials import mail
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer
from trials.errors import Refusal
from trials.extensions import ProposalKind, Readiness
from trials.models import Project, schema_of
from trials.models.proposals import Proposal
from trials.roles import Permission


def readiness(project: Project) -> Readiness:
    errors: list[str] = []
    summary: dict[str, list[str]] = {}
    for randomization in all_of(project):
        found = _readiness(randomization)
        errors += map(randomization.about, found.errors)
        summary |= {randomization.titled(heading): lines for heading, lines in found.summary.items()}
    return Readiness(errors, summary)


def _readiness(randomization: Randomization) -> Readiness:
    project, found = randomization.project, freezing.review(randomization)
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


def obstacles(randomization: Randomization) -> list[str]:
    found = freezing.review(randomization)
    if not randomization.run.is_live:
        return ["The project is in development, where a draft takes effect by itself."]
    if randomization.project.is_locked:
        return ["The trial is locked."]
    if found.errors or found.draft is None:
        return found.errors or ["There is no draft."]
    if found.is_in_force:
        return ["The draft is the design in force. Change the draft first, in the set-up or with import_project."]
    misfits = freezing.errors_among_those_in_force(randomization, found.draft)
    return misfits or freezing.errors_for_real_use(randomization.project, found.draft)


def draft_differences(randomization: Randomization) -> dict[str, list[str]]:
    found = freezing.review(randomization)
    if found.errors or not found.draft:
        return {}
    schema, old = schema_of(randomization.project), found.in_force.spec if found.in_force else None
    summary = differences(old, found.draft, schema) if old else in_words(found.draft, schema)
    return summary | {"Worth a second look": found.warnings + _effect_on_kits(old, found.draft)}


def propose(signer: Signer, *, restart_counts: bool, reason: str) -> Proposal:
    if not may_amend(signer.access):
        raise PermissionDenied(f"{signer.access.actor} cannot amend the design: that takes a designer or statistician.")
    with locked(signer.access) as randomization:
        if problems := obstacles(randomization):
            raise Refusal("No amendment can be asked for.", problems)
        found = freezing.review(randomization)
        assert found.draft
        old, summary = found.in_force, draft_differences(randomization)
        title = f"Add the randomization {randomization.name}"
        if old:
            title = randomization.titled(f"Amend the design to version {old.number + 1}")
            counted = None if restart_counts else freezing.counted_designs(randomization)
            summary["Earlier participants"] = [
                "Everybody randomized so far keeps their arm, even one that is dropped.",
                "Enter any allocation made by hand first: it must fit the design in force when it is approved.",
                *availability.amendment_effects(old.spec, found.draft),
                *method_of(found.draft).amendment_effects(old.spec, found.draft, counted),
            ]
        payload = {"from": old.number if old else 0, "design": to_json(found.draft), "restart_counts": restart_counts}
        payload |= randomization.naming
        return proposals.submit(signer, proposals.draft(AMENDMENT, title, summary, payload), reason)


def _effect_on_kits(old: DesignSpec | None, new: DesignSpec) -> list[str]:
    stocked = old.codes if old and old.kits else []
    added = dict.fromkeys(new.arm_title(code) for code in new.codes if code not in stocked)
    needed = f"Sites will need kits of {', '.join(added)}, and are refused without. Send them first, mixed with others."
    return [needed] if new.kits and added else []


def _obstacles(project: Project, proposal: Proposal) -> list[str]:
    randomization = Randomization.asked_in(project, proposal)
    found, payload = freezing.review(randomization), proposal.payload
    if problems := obstacles(randomization):
        return problems
    if (in_force := found.in_force.number if found.in_force else 0) != payload["from"]:
        return [f"The design in force has changed since this was asked for: it is now version {in_force}."]
    if found.draft != spec_from_json(payload["design"]):
        return ["The draft has changed since this was asked for."]
    if found.draft and not payload["restart_counts"] and (why := freezing.why_restart(randomization, found.draft)):
        return [why]
    return []


def _amend(project: Project, proposal: Proposal) -> None:
    randomization, design = Randomization.asked_in(project, proposal), spec_from_json(proposal.payload["design"])
    restart_counts = proposal.payload["restart_counts"]
    version = freezing.freeze(randomization, proposal.decided_by, design, restart_counts=restart_counts)
    what = randomization.titled("the randomization design")
    news = f"Version {version.number} of {what} is in force, approved by {proposal.decided_by}."
    # What changed is left to those who may read the design: a new ratio helps in guessing the next arm.
    mail.tell_everybody(project, randomization.titled("the design is amended"), news)


PROPOSAL = ProposalKind(_obstacles, _amend)
