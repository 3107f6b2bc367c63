"""Randomizing when a form is submitted, in projects that do so instead of by button."""

from django.urls import reverse

from randomization.allocation.allocate import randomize
from randomization.allocation.screening import Code
from randomization.audit import Kind
from randomization.models import Allocation, version_in_force
from randomization.models.allocations import is_randomized
from trials.access import Access
from trials.actions.capture.records import Edit, write_edits
from trials.database import writing
from trials.dictionary.fields import COMPLETE, INCOMPLETE, status_name
from trials.dictionary.schema import join_reference
from trials.extensions import Notice
from trials.models import AuditEntry, Record
from trials.roles import Permission


def on_form_submitted(access: Access, record: Record, event: str, form: str, status: str) -> Notice | None:
    project = access.project
    version = version_in_force(project)
    if version is None or version.spec.on_submit not in (form, join_reference(event, form)):
        return None
    if is_randomized(record):
        return None
    if version.spec.on_submit_status == "complete" and status != COMPLETE:
        return Notice(record.url(project), "Not randomized yet: that happens when this form is saved as Complete.")
    if not access.may_at(Permission.RANDOMIZE, record.site_id):
        return Notice(record.url(project), "Not randomized: that happens when site staff save this form.")
    page = reverse("randomize", args=[project.slug, record.pk])
    (outcome,) = randomize(access, [record], source=Allocation.Source.SUBMIT)
    refused = outcome.failure and outcome.failure.code != Code.ALREADY_RANDOMIZED
    if not (refused and version.spec.reset_on_refusal and status != INCOMPLETE):
        return Notice(page)
    with writing(project) as locked:
        edit = Edit(record, {join_reference(event, status_name(form)): INCOMPLETE})
        write_edits(locked, access.actor, [edit], source="refusal", reason="Randomization was refused.")
    return Notice(page, "The form has been put back to Incomplete.")


def was_submitted_as_duplicate(record: Record) -> bool:
    """Whether its form has been submitted, and only the warning of a duplicate stood in the way."""
    run = record.run
    refusals = AuditEntry.objects.filter(chain=run.project_id, run=run.number, record=record.name, kind=Kind.REFUSED)
    wanted = {"failure": Code.LIKELY_DUPLICATE, "field": None, "source": Allocation.Source.SUBMIT}
    return any(entry.details == wanted for entry in refusals)
