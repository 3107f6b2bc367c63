"""A whole dictionary, and the references by which its values are named.

A reference is `field`, or `event.field` in a project with events, or `SITE`. A project without events keeps its
values under the event named "".
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import field as default
from datetime import UTC, datetime
from functools import cached_property
from zoneinfo import ZoneInfo

from trials.dictionary.fields import FieldSpec, status_field
from trials.grouping import grouped

SITE = "redcap_data_access_group"
EVENT_COLUMN = "redcap_event_name"

_SITE_FIELD = FieldSpec(SITE, form="", label="Site")
EVENT_EXTRAS = ("day_offset", "offset_min", "offset_max", "custom_label")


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
    # These four have no effect, and are kept for those who read them through the API.
    day_offset: str = ""
    offset_min: str = ""
    offset_max: str = ""
    custom_label: str = ""

    @property
    def arm(self) -> int:
        """REDCap's arms are series of events, and have nothing to do with the allocation."""
        ending = re.search(r"_arm_([0-9]{1,4})[a-z]?$", self.name)
        return int(ending[1]) if ending else 1

    @property
    def offsets(self) -> tuple[str, str, str]:
        return self.day_offset, self.offset_min, self.offset_max

    @property
    def extras(self) -> dict[str, str]:
        return {name: getattr(self, name) for name in EVENT_EXTRAS}


@dataclass(frozen=True, eq=False)
class Schema:
    forms: dict[str, str]
    """Labels by name, in order."""
    fields: dict[str, FieldSpec]
    named_events: tuple[EventSpec, ...] = ()
    arms: Mapping[int, str] = default(default_factory=dict)
    """The names of those arms that have one, by number."""
    time_zones: Mapping[str, str] = default(default_factory=dict)
    """By site code, with the project's own under ""."""
    site_names: Mapping[str, str] = default(default_factory=dict)
    """By code."""

    def now(self, site: str) -> str:
        """What "now" means in an expression: the time on the site's wall."""
        return self.wall_time(site, datetime.now(UTC))

    def zone(self, site: str) -> ZoneInfo:
        return ZoneInfo(self.time_zones.get(site) or self.time_zones.get("") or "UTC")

    def wall_time(self, site: str, moment: datetime) -> str:
        return moment.astimezone(self.zone(site)).isoformat(" ")[: len("YYYY-MM-DD HH:MM:SS")]

    @cached_property
    def arm_names(self) -> dict[int, str]:
        numbers = sorted({*self.arms, *(event.arm for event in self.named_events)})
        return {number: self.arms.get(number) or f"Arm {number}" for number in numbers}

    @cached_property
    def events(self) -> dict[str, EventSpec]:
        return {event.name: event for event in self.named_events or [EventSpec("", "", tuple(self.forms))]}

    @property
    def record_field(self) -> str:
        """The first field, which names the record and is not among its values."""
        return next(iter(self.fields), "")

    @cached_property
    def fields_by_form(self) -> dict[str, list[FieldSpec]]:
        by_form = grouped((field.form, field) for field in self.fields.values() if field.name != self.record_field)
        return {form: by_form.get(form, []) for form in self.forms}

    @cached_property
    def columns(self) -> dict[str, FieldSpec]:
        """Whatever holds a value, in export order: each form's fields, then its status."""
        return {
            column.name: column
            for form, fields in self.fields_by_form.items()
            for field in [*fields, status_field(form, self.forms[form])]
            for column in field.columns
        }

    @cached_property
    def columns_by_form(self) -> dict[str, list[FieldSpec]]:
        """Every form has at least its status."""
        return grouped((column.form, column) for column in self.columns.values())

    @cached_property
    def places(self) -> dict[str, FieldSpec]:
        """Every reference at which a value can be stored."""
        return {
            join_reference(event.name, column.name): column
            for event in self.events.values()
            for form, columns in self.columns_by_form.items()
            if form in event.forms
            for column in columns
        }

    @cached_property
    def references(self) -> dict[str, FieldSpec]:
        """The site, and the places that a design may use. Every identifier is here, so that it is always erased."""
        usable = {place: each for place, each in self.places.items() if not each.is_only_kept or each.identifier}
        return {SITE: _SITE_FIELD} | usable

    def question(self, reference: str) -> FieldSpec | None:
        """As in `references`, but the site has the project's sites as its choices."""
        return self._site_question if reference == SITE and self.site_names else self.references.get(reference)

    @cached_property
    def _site_question(self) -> FieldSpec:
        choices = " | ".join(f"{code}, {name.replace('|', '/')}" for code, name in self.site_names.items())
        return FieldSpec(SITE, form="", type="radio", label=_SITE_FIELD.label, choices_or_formula=choices)

    def has_field(self, name: str) -> bool:
        """Whether an expression may name it."""
        return name in self.fields or name in self.columns or name == SITE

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
        return f"{title} ({self.event_title(event)})" if event else title

    def display(self, reference: str, value: str) -> str:
        return self.references[reference].display(value) if reference in self.references else value

    def form_title(self, event: str, form: str) -> str:
        return f"{self.forms[form]} ({self.event_title(event)})" if event else self.forms[form]

    def event_title(self, name: str) -> str:
        """As REDCap's labeled exports have it. Two arms often have events with one label."""
        event = self.events[name]
        if len(self.arm_names) < 2:
            return event.label
        return f"{event.label} (Arm {event.arm}: {self.arm_names[event.arm]})"
