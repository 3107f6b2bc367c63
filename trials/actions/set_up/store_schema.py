"""Puts a new dictionary in place of a project's present one, losing no values."""

from dataclasses import replace
from typing import Any

from django.db import models

from trials.actions.set_up.configuration import references_in_use
from trials.dictionary.calculations import calculations
from trials.dictionary.schema import Schema, split_reference
from trials.models import Event, EventArm, Field, Form, Project, schema_of
from trials.models.dictionary import SPEC_ATTRIBUTES


def keep_fields_with_values(project: Project, schema: Schema) -> tuple[Schema, list[str]]:
    """Add back to the schema the old fields that it lacks but that hold values. Also returns a warning about them."""
    old = schema_of(project)
    if old.columns.keys() <= schema.columns.keys():
        return schema, []
    # Only what a formula here has calculated can be worked out again.
    filled = {split_reference(reference)[1] for reference in references_in_use(project) - calculations(old).keys()}
    owners = [
        old.fields.get(column.owner, column)
        for name, column in old.columns.items()
        if name in filled and name not in schema.columns
    ]
    kept = {field.name: field for field in owners if field.name not in schema.fields}
    forms = {field.form: old.forms[field.form] for field in kept.values() if field.form not in schema.forms}
    events = tuple(
        replace(each, forms=(*each.forms, *(form for form in old.events[each.name].forms if form in forms)))
        if each.name in old.events
        else each
        for each in schema.named_events
    )
    fields = {name: field for name, field in kept.items() if name in old.fields}
    warnings = [f"Not in the new dictionary, but kept because records hold values there: {', '.join(kept)}."]
    merged = replace(schema, forms=schema.forms | forms, fields=schema.fields | fields, named_events=events)
    return merged, warnings if kept else []


def store_schema(project: Project, schema: Schema) -> None:
    """Replace the project's forms, fields, events and arms. Call it inside `configuring`."""
    forms = _store_parts(Form, project, {name: {"label": label} for name, label in schema.forms.items()})
    rows = {
        name: {key: getattr(field, key) for key in SPEC_ATTRIBUTES if key != "name"} | {"form_id": forms[field.form].pk}
        for name, field in schema.fields.items()
    }
    _store_parts(Field, project, rows)
    rows = {each.name: {"label": each.label} | each.extras for each in schema.named_events}
    events = _store_parts(Event, project, rows)
    for event in schema.named_events:
        events[event.name].forms.set(forms[form] for form in event.forms)
    project.event_arms.all().delete()
    EventArm.objects.bulk_create(EventArm(project=project, number=at, name=name) for at, name in schema.arms.items())


def _store_parts(model: type[models.Model], project: Project, rows: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Leaves exactly these rows, in this order; those that stay keep their ids, and so their admin pages."""
    stored = model._default_manager.filter(project=project)
    for gone in [part for part in stored if str(part) not in rows]:
        gone.delete()
    if rows:
        model._default_manager.bulk_create(
            [model(project=project, name=name, position=10 * at, **rows[name]) for at, name in enumerate(rows, 1)],
            update_conflicts=True,
            unique_fields=["project", "name"],
            update_fields=["position", *next(iter(rows.values()))],
        )
    return {str(part): part for part in stored.all()}
