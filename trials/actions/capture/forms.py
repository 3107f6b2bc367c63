"""Saving one form of one record, as a person does."""

from collections.abc import Mapping
from typing import Any

from trials.access import Access
from trials.actions.capture.records import Edit, kept_after_erasure, write_edits
from trials.database import writing
from trials.dictionary.answers import OpenForm
from trials.dictionary.branching import form_logic
from trials.dictionary.fields import FieldSpec, status_name
from trials.dictionary.schema import join_reference, split_reference
from trials.errors import Refusal
from trials.extensions import Notice, form_submitted, registry
from trials.models import Project, Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission


class EditConflict(Exception):
    """Somebody else saved the form after it was opened."""


def editable_fields(project: Project, form: str) -> list[FieldSpec]:
    """The fields that people fill in, with the form's status last."""
    allocation_fields = registry.allocation_field_names(project)
    return [
        field
        for field in schema_of(project).columns_by_form[form]
        if field.holds_value and field.name not in allocation_fields and not field.is_calculated
        if not (field.has_tag("@HIDDEN") or field.has_tag("@READONLY"))
    ]


def open_form(access: Access, record: Record, event: str, form: str) -> OpenForm:
    project, schema = access.project, schema_of(access.project)
    logic = form_logic(schema, event, form)
    context = {each: record.name for each in logic.references if split_reference(each)[1] == schema.record_field}
    for module in registry.allocation_fields:
        if logic.uses & module.names(project):
            context |= module.open_values(access, record)
    stored, editable = values_of([record])[record.pk], editable_fields(project, form)
    if record.erased:
        editable = [field for field in editable if not field.identifier]
        context |= {each: stored.get(each) for each in kept_after_erasure(schema)}
    return OpenForm(schema, event, form, stored, editable, context, is_erased=record.erased)


def save_form(
    access: Access,
    record: Record,
    *,
    event: str,
    form: str,
    values: Mapping[str, str],
    opened_with: Mapping[str, str],
    reason: str = "",
) -> list[Notice]:
    """Stores cleaned `values`, by field name, provided that the form still holds what it was `opened_with`."""
    with writing(access.project) as project:
        record.refresh_from_db(fields=["site"])
        access.require_at(Permission.ENTER_DATA, record.site_id)
        schema = schema_of(project)
        exists = event in schema.events and form in schema.events[event].forms
        if not (exists and values.keys() <= {field.name for field in editable_fields(project, form)}):
            raise Refusal("This form's fields have just been changed. Check your answers, then save again.")
        stored = values_of([record])[record.pk].events.get(event, {})
        # A value that is already what was typed is no conflict: it may be this person's own double click.
        if any(stored.get(name, "") not in (opened_with.get(name, ""), typed) for name, typed in values.items()):
            raise EditConflict
        edit = Edit(record, {join_reference(event, name): value for name, value in values.items()})
        write_edits(project, access.actor, [edit], source="form", reason=reason)
    # Sent after the commit, so that nothing a module does can lose what was typed.
    status = values.get(status_name(form), stored.get(status_name(form), ""))
    answers: Any = form_submitted.send(Record, access=access, record=record, event=event, form=form, status=status)
    return [answer for _, answer in answers if answer]
