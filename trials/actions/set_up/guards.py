"""What follows from a change of set-up once a trial holds data: what is refused, and who is told."""

from typing import Any

from django.dispatch import receiver

from trials import mail
from trials.actions.set_up.configuration import references_in_use
from trials.actions.set_up.consequences import Changes
from trials.audit.kinds import Kind
from trials.audit.life_cycle import GRANT, granted
from trials.dictionary.checks import some_of
from trials.dictionary.schema import split_reference
from trials.errors import Refusal
from trials.extensions import configuration_changed
from trials.models import AuditEntry, Project, schema_of
from trials.roles import UNBLINDED_ROLES, Permission, Role, roles_with


@receiver(configuration_changed)
def _keep_sites_with_staff(changes: Changes, **_: Any) -> None:
    """Their roles would silently shrink, perhaps to no site at all."""
    roles = {subject: old for subject, (old, _) in changes.items() if subject.startswith("role ") and old}
    for subject, (_old, new) in changes.items():
        if subject.startswith("site ") and new is None:
            code = subject.removeprefix("site ")
            held = [role for role, old in roles.items() if old["sites"] != "all" and code in old["sites"]]
            if staff := sorted({role.partition(" of ")[2] for role in held}):
                advice = "Under Members, first move them to another site or remove them."
                raise Refusal(f"The site {code} was not removed, because it has staff: {some_of(staff)}.", [advice])


@receiver(configuration_changed)
def _keep_a_designer(project: Project, changes: Changes, **_: Any) -> None:
    lost_one = any(subject.startswith(f"role {Role.DESIGNER} ") and not new for subject, (_, new) in changes.items())
    if lost_one and not project.members.filter(role=Role.DESIGNER, user__is_active=True).exists():
        raise Refusal("The project would have no designer, so nobody in it could set it up. Add another one first.")


@receiver(configuration_changed)
def _keep_identifiers_marked(project: Project, changes: Changes, **_: Any) -> None:
    """Refuse to unmark an identifier that holds values: an erasure would then miss them."""
    unmarked = {
        subject.removeprefix("field ")
        for subject, (old, new) in changes.items()
        if subject.startswith("field ") and old and new and old.get("identifier") and not new.get("identifier")
    }
    columns = schema_of(project).columns
    filled = {split_reference(reference)[1] for reference in references_in_use(project)} if unmarked else set()
    for name in sorted(unmarked & {columns[name].owner for name in filled & columns.keys()}):
        raise Refusal("The change was not made.", [f"Records hold values in {name}, so it must stay an identifier."])


@receiver(configuration_changed)
def _require_approval_of_unblinding(project: Project, changes: Changes, **_: Any) -> None:
    """A safety net for a caller that forgot to ask for approval. Without it the trail could never verify again."""
    if project.run.is_live and any(role in UNBLINDED_ROLES for role, _, _ in granted(changes)):
        before = AuditEntry.objects.filter(chain=project.pk).order_by("-sequence")[1]
        if before.kind != Kind.APPROVED or before.details["kind"] != GRANT:
            raise Refusal("In a live trial an unblinded role is granted only with a second person's approval.")


@receiver(configuration_changed)
def _tell_of_grants(project: Project, actor: str, changes: Changes, **_: Any) -> None:
    for role, username, sites in granted(changes):
        where = "all sites" if sites == "all" else ", ".join(sites)
        told = mail.addresses(project, roles_with(Permission.GOVERN), None) + list(mail.audience(project, [], username))
        line = f"{actor} has made {username} {Role(role).label.lower()}, at {where}."
        mail.notify(project, told, f"a role for {username}", [line])
