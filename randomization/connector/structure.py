"""A REDCap project's set-up: its settings, dictionary, events and data access groups."""

import csv
import io
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from randomization.connector.client import Client, Row
from randomization.connector.errors import Forbidden, RedcapError, Rejected
from trials.dictionary.fields import FieldSpec, parse_choices
from trials.dictionary.file import API_HEADERS, read_dictionary
from trials.dictionary.schema import EventSpec, default_label

DICTIONARY = "REDCap's dictionary"


@dataclass(frozen=True)
class Structure:
    settings: Row
    metadata: list[Row]
    event_rows: list[Row]
    mapping: list[Row]
    repeating: list[Row]
    groups: dict[str, str] | None
    """Labels by unique name; None if the token may not list them."""

    @classmethod
    def read(cls, client: Client) -> "Structure":
        settings = client.project()
        metadata = client.table("metadata", "read the dictionary")
        if not metadata:
            raise RedcapError("REDCap's dictionary came back empty.")
        events, mapping, repeating = [], [], []
        # A classic project answers these with an error.
        if _is_on(settings, "is_longitudinal"):
            events = client.table("event", "read the events")
            mapping = client.table("formEventMapping", "read the events' forms")
        if _is_on(settings, "has_repeating_instruments_or_events"):
            repeating = _if_allowed(client, "repeatingFormsEvents", "read which forms repeat") or []
        rows = _if_allowed(client, "dag", "read the data access groups")
        groups = {text(row, "unique_group_name"): text(row, "data_access_group_name") for row in rows or ()}
        return cls(settings, metadata, events, mapping, repeating, None if rows is None else groups)

    @property
    def project_id(self) -> str:
        return text(self.settings, "project_id")

    @property
    def title(self) -> str:
        return one_line(text(self.settings, "project_title"), 200)

    @property
    def in_production(self) -> bool:
        return _is_on(self.settings, "in_production")

    @property
    def randomizes_itself(self) -> bool:
        return _is_on(self.settings, "randomization_enabled")

    @property
    def missing_codes(self) -> list[str]:
        return [code for code, _ in parse_choices(text(self.settings, "missing_data_codes"))]

    @cached_property
    def forms_by_field(self) -> dict[str, str]:
        return {text(row, "field_name"): text(row, "form_name") for row in self.metadata}

    @cached_property
    def events(self) -> tuple[EventSpec, ...]:
        designated = {(text(row, "unique_event_name"), text(row, "form")) for row in self.mapping}
        forms = dict.fromkeys(self.forms_by_field.values())
        return tuple(
            EventSpec(
                name := text(row, "unique_event_name"),
                text(row, "event_name") or default_label(name),
                tuple(form for form in forms if (name, form) in designated),
                *(text(row, key) for key in ("day_offset", "offset_min", "offset_max", "custom_event_label")),
            )
            for row in self.event_rows
        )

    @property
    def event_names_by_id(self) -> dict[str, str]:
        return {text(row, "event_id"): text(row, "unique_event_name") for row in self.event_rows}

    def has_form(self, event: str, form: str) -> bool:
        if not self.events:
            return not event and form in self.forms_by_field.values()
        return any(each.name == event and form in each.forms for each in self.events)

    def repeats(self, event: str, form: str) -> bool:
        return any(
            text(row, "form_name") in ("", form) and (not event or text(row, "event_name") == event)
            for row in self.repeating
        )

    def fields(self, only: Collection[str] | None = None) -> dict[str, FieldSpec]:
        """With `only`, a fault in any other field does not matter."""
        rows = [row for row in self.metadata if only is None or text(row, "field_name") in only]
        return {field.name: field for field in read_dictionary(_as_csv(rows), DICTIONARY)} if rows else {}


def text(row: Row, key: str) -> str:
    """REDCap gives numbers as text or as numbers, and a blank as text or as null."""
    value = row.get(key)
    return "" if value is None else str(value)


def one_line(said: str, longest: int) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in said).split())[:longest]


def _is_on(settings: Row, key: str) -> bool:
    return text(settings, key).lower() in ("1", "true")


def _if_allowed(client: Client, content: str, purpose: str) -> list[Row] | None:
    """These take privileges of their own, and the connector can do without them."""
    try:
        return client.table(content, purpose)
    except (Forbidden, Rejected):
        return None


def _as_csv(metadata: Iterable[Row]) -> bytes:
    stream = io.StringIO()
    csv.writer(stream).writerows([API_HEADERS, *([text(row, key) for key in API_HEADERS] for row in metadata)])
    return stream.getvalue().encode(errors="replace")
