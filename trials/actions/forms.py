"""Saving one form of one record, as a person does."""

from collections.abc import Mapping
from typing import Any

from trials.access import Access
from trials.actions.records import Edit, write_edits
from trials.database import writing
from trials.dictionary.fields import FieldSpec, status_name
from trials.dictionary.schema import join_reference
from trials.errors import Refusal
from trials.extensions import Notice, form_submitted, registry
from trials.models import Project, Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission


class EditConflict(Exception):
    """Somebody else saved the form after it was opened."""

    def __init__(self, current: dict[str, str]) -> None:
        self.current = current


def editable_fields(project: Project, form: str) -> list[FieldSpec]:
    """The fields that people fill in, with the form's status last."""
    windows = registry.window_names(project)
    return [
        field
        for field in schema_of(project).columns.values()
        if field.form == form
        and not (field.name in windows or field.is_calculated or field.has_tag("@HIDDEN") or field.has_tag("@READONLY"))
    ]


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
        editable = {field.name for field in editable_fields(project, form)}
        if not all(
            name in editable and join_reference(event, name) in schema_of(project).references for name in values
        ):
            raise Refusal("This form's fields have just been changed. Check your answers, then save again.")
        stored = values_of([record])[record.pk].events.get(event, {})
        current = {name: stored.get(name, "") for name in values}
        # A value that is already what was typed is no conflict: it may be this person's own double click.
        if any(current[name] not in (opened_with.get(name, ""), typed) for name, typed in values.items()):
            raise EditConflict(current)
        edit = Edit(record, {join_reference(event, name): value for name, value in values.items()})
        write_edits(project, access.actor, [edit], source="form", reason=reason)
    # Sent after the commit, so that nothing a module does can lose what was typed.
    status = values.get(status_name(form), stored.get(status_name(form), ""))
    answers: Any = form_submitted.send(Record, access=access, record=record, event=event, form=form, status=status)
    return [answer for _, answer in answers if answer]
