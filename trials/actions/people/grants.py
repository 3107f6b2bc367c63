"""Roles that a live trial gives only with a second person's approval."""

from collections.abc import Collection
from dataclasses import asdict, dataclass

from django.contrib.auth.models import User

from trials.access import Access
from trials.accounts import custody
from trials.actions.approval import proposals
from trials.actions.people.members import add_member
from trials.actions.set_up.configuration import role_conflicts
from trials.audit.life_cycle import GRANT, Sites, widens
from trials.extensions import ProposalKind
from trials.models import Member, Project
from trials.models.proposals import Proposal
from trials.roles import GUARDED_ROLES, UNBLINDED_ROLES, WHOLE_PROJECT_ROLES, Role


@dataclass(frozen=True)
class Grant:
    username: str
    role: str
    sites: list[str]
    """Codes; none for all sites."""

    def __str__(self) -> str:
        return _in_words(self.username, self.role, self.sites or "all")


def _sites_of(member: Member) -> Sites:
    """The member's site codes, or "all". The list is empty if their only site was removed."""
    return "all" if member.all_sites else [site.code for site in member.sites.all()]


def _in_words(username: str, role: str, sites: Sites) -> str:
    where = "all sites" if sites == "all" else ", ".join(sites) or "no site"
    return f"{username} as {Role(role).label.lower()}, at {where}"


def needs_approval(project: Project, grant: Grant, roles: Collection[str]) -> bool:
    """Whether it would give somebody in a live trial one of these roles where they do not hold it yet."""
    if not project.run.is_live or grant.role not in roles:
        return False
    held = project.members.filter(user__username=grant.username, role=grant.role).first()
    return widens(_sites_of(held) if held else None, grant.sites or "all")


def propose(access: Access, grant: Grant, *, reason: str) -> Proposal:
    user = User.objects.get(username=grant.username)
    summary = {
        "The account": [custody.describe(user)],
        "What it reveals": ["This role sees the real arms."] if grant.role in UNBLINDED_ROLES else [],
    }
    payload = {"grant": asdict(grant), "account": custody.fingerprint(user)}
    wanted = proposals.draft(GRANT, f"Admit {grant}", summary, payload, beneficiary=grant.username)
    return proposals.submit(access, wanted, reason)


def guarded_members(project: Project) -> list[str]:
    members = project.members.filter(role__in=GUARDED_ROLES).select_related("user").prefetch_related("sites")
    return [
        _in_words(each.user.username, each.role, _sites_of(each))
        + f"{' (unblinded)' if each.role in UNBLINDED_ROLES else ''}. {custody.describe(each.user)}"
        for each in members
    ]


def _obstacles(project: Project, proposal: Proposal) -> list[str]:
    grant = Grant(**proposal.payload["grant"])
    if proposal.payload["account"] != custody.fingerprint(User.objects.get(username=grant.username)):
        return [f"The password, email address or sign-on of {grant.username} has changed since this was asked for."]
    if project.sites.filter(code__in=grant.sites).count() < len(set(grant.sites)):
        return ["One of its sites has been removed."]
    if grant.sites and grant.role in WHOLE_PROJECT_ROLES:
        return [f"A {grant.role} covers the whole project, not some sites."]
    return role_conflicts(project, (grant.username, grant.role))


def _admit(project: Project, proposal: Proposal) -> None:
    grant = Grant(**proposal.payload["grant"])
    sites = list(project.sites.filter(code__in=grant.sites))
    add_member(project, proposal.decided_by, username=grant.username, role=grant.role, sites=sites)


PROPOSALS = {GRANT: ProposalKind(_obstacles, _admit)}
