"""What follows from a change of set-up once a trial holds data: what is refused, and who is told."""

from typing import Any

from django.dispatch import receiver

from trials import mail
from trials.actions.set_up.configuration import references_in_use
from trials.actions.set_up.consequences import Changes
from trials.audit.kinds import Kind
from trials.audit.life_cycle import GRANT, granted
from trials.dictionary.schema import split_reference
from trials.errors import Refusal
from trials.extensions import configuration_changed
from trials.models import AuditEntry, Project, schema_of
from trials.roles import UNBLINDED_ROLES, Permission, Role, roles_with


@receiver(configuration_changed)
def _refuse_when_locked(project: Project, changes: Changes, **_: Any) -> None:
    """Members can still be changed, because somebody has to show the trial to an inspector years later."""
    if project.status == Project.Status.LOCKED and any(
        subject != "project" and not subject.startswith("role ") for subject in changes
    ):
        raise Refusal("This project is locked, so only its members can still be changed.")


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
    for name in sorted(unmarked & {name.partition("___")[0] for name in filled & columns.keys()}):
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
