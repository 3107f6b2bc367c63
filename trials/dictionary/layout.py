"""REDCap's flat layout of records: which columns and rows there are, and how each cell is spelled."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches

from trials.dictionary.fields import CHECKED, INCOMPLETE, UNCHECKED, FieldSpec, OptionSpec, status_name
from trials.dictionary.record import RecordValues
from trials.dictionary.repeats import REPEAT_COLUMNS, Repeat, repeat_at
from trials.dictionary.schema import EVENT_COLUMN, SITE, Schema
from trials.errors import Refusal

OWN_LABELS = {
    EVENT_COLUMN: "Event Name",
    REPEAT_COLUMNS[0]: "Repeat Instrument",
    REPEAT_COLUMNS[1]: "Repeat Instance",
    SITE: "Data Access Group",
}


@dataclass(frozen=True)
class Selection:
    """What to export, and how. Empty `records` or `events` means all of them, and so do empty `fields` and `forms`."""

    records: Sequence[str] = ()
    fields: Sequence[str] = ()
    forms: Sequence[str] = ()
    events: Sequence[str] = ()
    condition: str = ""
    changed_from: datetime | None = None
    changed_until: datetime | None = None
    identifiers: bool = True
    sites: bool = True
    labels: bool = False
    label_headers: bool = False
    checkbox_labels: bool = False
    """With `labels`, a box has its choice's label or is blank, in place of Checked or Unchecked."""
    decimal_mark: str = ""
    """If blank, each field's own."""
    zeros_if_unopened: bool = False
    """A form that nobody has opened has 0 for its status and its boxes, and not blanks."""
    withdrawals: bool = False
    """Adds `withdrawal_column`, once somebody has withdrawn consent."""


def withdrawal_column(schema: Schema) -> str:
    """It is no part of REDCap's layout, so a field may have taken its name."""
    name = "consent_withdrawn"
    while name in schema.columns or name == schema.record_field:
        name = f"recorded_{name}"
    return name


def header_label(schema: Schema, name: str) -> str:
    if name in OWN_LABELS:
        return OWN_LABELS[name]
    spec = schema.columns.get(name) or schema.fields[name]
    return "Complete?" if name == status_name(spec.form) else spec.title


def check_names(kind: str, names: Collection[str], known: Collection[str]) -> None:
    unknown = [name[:100] for name in names if name not in known]
    if unknown:
        meant = get_close_matches(unknown[0], known, n=1) if len(unknown) == 1 else []
        hint = f" Perhaps {meant[0]} was meant." if meant else ""
        raise Refusal(f"This project has no {kind} named {', '.join(unknown[:20])}.{hint}")


class Layout:
    def __init__(self, schema: Schema, wanted: Selection, *, has_sites: bool, has_repeats: bool) -> None:
        check_names("field", wanted.fields, {*schema.fields, *schema.columns, *OWN_LABELS})
        check_names("form", wanted.forms, schema.forms)
        check_names("event", wanted.events, {event.name for event in schema.named_events})
        self._schema, self._wanted = schema, wanted
        fields, forms = set(wanted.fields), set(wanted.forms)
        self.columns = [
            column
            for column in schema.columns.values()
            if not (fields or forms) or column.form in forms or {column.name, column.owner} & fields
            if wanted.identifiers or not column.identifier
        ]
        self._events = [event for event in schema.events if event in (wanted.events or schema.events)]
        self._own = [
            *([EVENT_COLUMN] if schema.named_events else []),
            *(REPEAT_COLUMNS if has_repeats else []),
            *([SITE] if has_sites and (wanted.sites or SITE in fields) else []),
        ]
        names = [schema.record_field, *self._own, *(column.name for column in self.columns)]
        self.headers = [header_label(schema, name) for name in names] if wanted.label_headers else names
        self._respelled = [(at, spell) for at, each in enumerate(self.columns) if (spell := self._speller(each))]
        self._zeroed = [
            (at, column)
            for at, column in enumerate(self.columns)
            if isinstance(column, OptionSpec) or (wanted.zeros_if_unopened and column.name == status_name(column.form))
        ]

    def rows(self, name: str, values: RecordValues, site: str) -> Iterator[tuple[str, list[str]]]:
        """A row for each event that holds anything, with the key of its values. An empty record has the first event."""
        schema = self._schema
        repeats = sorted(filter(None, map(repeat_at, values.events)))
        held = values.events or {next(iter(schema.events)): {}}
        for event in self._events:
            if event in held:
                yield event, self._row(name, site, Repeat(event, "", 0), values, event)
            for repeat in (each for each in repeats if each.event == event):
                yield repeat.key, self._row(name, site, repeat, values, repeat.key)

    def _row(self, name: str, site: str, place: Repeat, values: RecordValues, key: str) -> list[str]:
        schema, labels = self._schema, self._wanted.labels
        held = values.events.get(key, {})
        cells = [held.get(column.name, "") for column in self.columns]
        if self._zeroed:
            opened = {schema.columns[each].form for each in held if each in schema.columns}
            everywhere = not place.instance and (self._wanted.zeros_if_unopened or not schema.named_events)
            forms = set(schema.events[place.event].forms) if everywhere else opened
            for at, column in self._zeroed:
                if not cells[at] and column.form in forms:
                    cells[at] = UNCHECKED if isinstance(column, OptionSpec) else INCOMPLETE
        for at, spell in self._respelled:
            cells[at] = cells[at] and spell(cells[at])
        own = {
            EVENT_COLUMN: schema.event_title(place.event) if labels else place.event,
            REPEAT_COLUMNS[0]: schema.forms.get(place.form, place.form) if labels else place.form,
            REPEAT_COLUMNS[1]: str(place.instance or ""),
            SITE: site,
        }
        return [name, *(own[column] for column in self._own), *cells]

    def _speller(self, column: FieldSpec) -> Callable[[str], str] | None:
        wanted = self._wanted
        if wanted.labels and wanted.checkbox_labels and isinstance(column, OptionSpec):
            label = self._schema.fields[column.field].display(column.code)
            return lambda value: label if value == CHECKED else ""
        if wanted.labels and column.choices:
            return column.display
        if column.is_numeric and (wanted.decimal_mark == "," or (column.has_decimal_comma and not wanted.decimal_mark)):
            return lambda value: value.replace(".", ",")
        return None
