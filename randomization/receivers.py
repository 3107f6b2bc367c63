"""What the module hears from data capture."""

from collections.abc import Mapping, Sequence
from typing import Any

from django.db.models.signals import post_delete
from django.dispatch import receiver

from randomization.allocation import ledger, submission
from randomization.conduct import corrections, duplicates
from randomization.design import deciding_fields, freezing
from randomization.design.removal import follow_removal, removed_by
from randomization.design.renaming import follow_renaming
from randomization.models import Design, Randomization, Secret, all_of, has_several, in_force, names_of
from trials import extensions
from trials.access import Access
from trials.actions.set_up.renaming import Renaming, parts_renamed
from trials.dictionary.schema import Schema
from trials.models import Project, Record, Site

extensions.registry.live_change_checks.append(deciding_fields.changes_to_screening)


@receiver(extensions.run_opened)
def _run_opened(project: Project, actor: str, **_: Any) -> None:
    # A draft may have been held back only by the last run's data.
    _configuration_changed(project, actor, {})


@receiver(extensions.recovered)
def _recovered(project: Project, actor: str, **_: Any) -> None:
    # Numbers that the restore lost will be used again, and under the old secret they would draw as they did before.
    # One that has been removed gets a new secret too, since it may be added again.
    with_secrets = Secret.objects.filter(run=project.run).values_list("randomization", flat=True)
    for name in dict.fromkeys([*names_of(project), *with_secrets]):
        ledger.create_secret(Randomization(project, name), actor)


@receiver(extensions.configuration_changed)
def _configuration_changed(project: Project, actor: str, changes: Mapping[str, Any], **_: Any) -> str:
    warnings = [follow_removal(Randomization(project, name), actor) for name in removed_by(changes)]
    for randomization in all_of(project):
        if not randomization.secrets.exists():
            ledger.create_secret(randomization, actor)
        warnings.append(freezing.follow_configuration(randomization, actor))
    if has_several(project):
        warnings.append(freezing.keep_those_in_force_fitting(project, actor))
    return " ".join(filter(None, warnings))


@receiver(parts_renamed)
def _parts_renamed(project: Project, renaming: Renaming, schema: Schema, **_: Any) -> None:
    for draft in Design.objects.filter(project=project):
        follow_renaming(draft, renaming, schema)


@receiver(post_delete, sender=Site)
def _site_removed(instance: Site, **_: Any) -> None:
    for draft in Design.objects.filter(project=instance.project_id):
        targets = draft.stated.get("site_targets", {})
        draft.restate(site_targets={code: target for code, target in targets.items() if code != instance.code})
        draft.save()


@receiver(extensions.values_changed)
def _values_changed(
    project: Project, changes: Sequence[extensions.RecordChange], source: str, reason: str, **_: Any
) -> None:
    if designed := in_force(project):
        corrections.require_reason(project, changes, source, reason)
    for randomization, version in designed:
        duplicates.follow_edits(randomization, version.spec, changes)


@receiver(extensions.form_submitted)
def _form_submitted(
    access: Access, record: Record, event: str, form: str, status: str, **_: Any
) -> extensions.Notice | None:
    return submission.on_form_submitted(access, record, event, form, status)
