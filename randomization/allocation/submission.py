"""Randomizing when a form is submitted, in projects that do so instead of by button."""

from django.urls import reverse

from randomization.allocation.allocate import randomize
from randomization.allocation.screening import Code
from randomization.audit import Kind
from randomization.design.relations import earliest_first
from randomization.design.spec import DesignSpec
from randomization.models import Allocation, Randomization, designs_in_force
from trials.access import Access
from trials.actions.capture.records import Edit, write_edits
from trials.database import writing
from trials.dictionary.fields import COMPLETE, INCOMPLETE, status_name
from trials.dictionary.schema import Schema, join_reference, split_reference
from trials.extensions import Notice
from trials.models import Project, Record
from trials.roles import Permission


def has_button(project: Project, design: DesignSpec) -> bool:
    """Where forms are saved in REDCap, the button serves whoever a save does not randomize."""
    return not design.on_submit or project.kept_in_redcap


def is_trigger(design: DesignSpec, event: str, form: str) -> bool:
    """A further randomization has no trigger of its own: it is made with its lead."""
    return not design.together_with and design.on_submit in (form, join_reference(event, form))


def randomizing_form(design: DesignSpec, schema: Schema) -> tuple[str, str]:
    """The event and the form that has the button, or whose saving randomizes."""
    if not design.on_submit:
        return design.event, schema.references[design.field].form
    event, form = split_reference(design.on_submit)
    # A form that is named without an event randomizes in any.
    preferred = [event] if event else [design.event, *schema.events]
    return next(each for each in preferred if form in schema.events[each].forms), form


def on_form_submitted(access: Access, record: Record, event: str, form: str, status: str) -> Notice | None:
    """Makes each randomization that this form triggers, and leads to the first that has something to say."""
    designs = designs_in_force(access.project)
    notices = [
        _submit(access.about(name), designs[name], record, event, form, status)
        for name in earliest_first(designs)
        if is_trigger(designs[name], event, form) and not Randomization(access.project, name).has_allocated(record)
    ]
    return next(iter(notices), None)


def _submit(access: Access, design: DesignSpec, record: Record, event: str, form: str, status: str) -> Notice:
    project = access.project
    if design.needs_complete and status != COMPLETE:
        return Notice(record.url(project), "Not randomized yet: that happens when this form is saved as Complete.")
    if not access.may_at(Permission.RANDOMIZE, record.site_id):
        return Notice(record.url(project), "Not randomized: that happens when site staff save this form.")
    page = reverse("randomize", args=[access.address, record.pk])
    (outcome,) = randomize(access, [record], source=Allocation.Source.SUBMIT)
    refused = outcome.failure and outcome.failure.code != Code.ALREADY_RANDOMIZED
    if not (refused and design.reset_on_refusal and status != INCOMPLETE):
        return Notice(page)
    with writing(project) as locked:
        edit = Edit(record, {join_reference(event, status_name(form)): INCOMPLETE})
        write_edits(locked, access.actor, [edit], source="refusal", reason="Randomization was refused.")
    return Notice(page, "The form has been put back to Incomplete.")


def was_submitted_as_duplicate(access: Access, record: Record) -> bool:
    """Whether its form has been submitted, and only the warning of a duplicate stood in the way."""
    randomization = Randomization.of(access)
    refusals = randomization.entries_in_run(record=record.name, kind=Kind.REFUSED)
    wanted = (Code.LIKELY_DUPLICATE, Allocation.Source.SUBMIT)
    return any((entry.details["failure"], entry.details["source"]) == wanted for entry in refusals)
