"""A whole dictionary, and the references by which its values are named.

A reference is `field`, or `event.field` in a project with events, or `SITE`. A project without events keeps its
values under the event named "".
"""

from dataclasses import dataclass
from functools import cached_property

from trials.dictionary.fields import FieldSpec, status_field

SITE = "redcap_data_access_group"
EVENT_COLUMN = "redcap_event_name"

_SITE_FIELD = FieldSpec(SITE, form="", label="Site")


def join_reference(event: str, name: str) -> str:
    return f"{event}.{name}" if event and name != SITE else name


def split_reference(reference: str) -> tuple[str, str]:
    event, _, name = reference.rpartition(".")
    return event, name


def default_label(name: str) -> str:
    return name.replace("_", " ").capitalize()


@dataclass(frozen=True)
class EventSpec:
    name: str
    label: str
    forms: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Schema:
    forms: dict[str, str]
    """Labels by name, in order."""
    fields: dict[str, FieldSpec]
    named_events: tuple[EventSpec, ...] = ()

    @cached_property
    def events(self) -> dict[str, EventSpec]:
        return {event.name: event for event in self.named_events or [EventSpec("", "", tuple(self.forms))]}

    @property
    def record_field(self) -> str:
        """The first field, which names the record and is not among its values."""
        return next(iter(self.fields), "")

    @cached_property
    def fields_by_form(self) -> dict[str, list[FieldSpec]]:
        by_form: dict[str, list[FieldSpec]] = {form: [] for form in self.forms}
        for field in self.fields.values():
            if field.name != self.record_field:
                by_form[field.form].append(field)
        return by_form

    @cached_property
    def columns(self) -> dict[str, FieldSpec]:
        """Whatever holds a value, in export order: each form's fields, then its status."""
        return {
            field.name: field
            for form, fields in self.fields_by_form.items()
            for field in [*fields, status_field(form, self.forms[form])]
            if field.holds_value
        }

    @cached_property
    def references(self) -> dict[str, FieldSpec]:
        in_events = {
            join_reference(event.name, field.name): field
            for event in self.events.values()
            for field in self.columns.values()
            if field.form in event.forms
        }
        return {SITE: _SITE_FIELD} | in_events

    def complete_reference(self, text: str) -> str:
        """Adds the event to a bare field name that only one event holds."""
        if text in self.references or "." in text:
            return text
        matches = [full for event in self.events if (full := join_reference(event, text)) in self.references]
        return matches[0] if len(matches) == 1 else text

    def title(self, reference: str) -> str:
        """A reference in people's words."""
        if reference not in self.references:
            return reference
        event, _ = split_reference(reference)
        title = self.references[reference].title
        return f"{title} ({self.events[event].label})" if event else title

    def display(self, reference: str, value: str) -> str:
        return self.references[reference].display(value) if reference in self.references else value

    def form_title(self, event: str, form: str) -> str:
        return f"{self.forms[form]} ({self.events[event].label})" if event else self.forms[form]
