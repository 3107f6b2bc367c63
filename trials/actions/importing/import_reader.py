"""Turns the rows of an imported table into edits."""

import re
from collections import Counter, defaultdict

from trials.access import Access
from trials.actions.capture.records import Edit, name_problem
from trials.actions.importing.import_columns import Columns, ImportOptions
from trials.dictionary.calculations import calculations
from trials.dictionary.cells import CellReader
from trials.dictionary.fields import INCOMPLETE, UNCHECKED, FieldSpec, OptionSpec, status_name
from trials.dictionary.missing_codes import USUAL_CODES, Missing
from trials.dictionary.moments import is_date
from trials.dictionary.record import RecordValues
from trials.dictionary.repeats import LONGEST_KEY, Repeat
from trials.dictionary.schema import join_reference
from trials.dictionary.values import BadValue, OutOfRange, by_value, loosely
from trials.extensions import ImportedCells, registry
from trials.models import Project, Record, Site, schema_of
from trials.models.projects import SiteFinder
from trials.models.records import MAX_NAME_LENGTH, values_of
from trials.roles import Permission
from trials.tables import Row, Table, header_key, looks_damaged

_YEAR_FIRST = re.compile(r"\d{4}-")
_MISSING_HINT = " If it stands for no answer, list it among the import's missing codes."


class Unmentioned(str):
    """A cell that a JSON row has no key for. Unlike a blank, it never erases."""


class RowReader:
    """Reads rows into edits. It collects every problem instead of stopping, so that one report has them all."""

    def __init__(self, access: Access, project: Project, table: Table, options: ImportOptions, source: str) -> None:
        self.edits: dict[str, Edit] = {}
        self.allocation_cells: list[ImportedCells] = []
        self.new_sites: list[Site] = []
        self.problems: list[str] = []
        self.out_of_range: list[str] = []
        self.calculated: dict[tuple[str, str], str] = {}
        """What the file has in calculated fields, by record name and reference."""
        self._access, self._project, self._table, self._options = access, project, table, options
        # The API answers only with a count, so nobody would hear that a misspelled site had been added.
        self._adds_sites = not (source == "api" and project.run.is_live)
        # As in REDCap, a member of one site adds records there through the API.
        self._default_site = _only_site(access, options.permission) if source == "api" else None
        self._schema = schema = schema_of(project)
        self._allocation_fields = registry.allocation_field_names(project)
        self._columns = columns = Columns(schema, table, options)
        self._name_at, self._site_at = columns.name, columns.site
        # Unless they are asked for, nothing about a module's cells may bear on how the rest is read, or what is said.
        unread = () if options.with_allocations else self._allocation_fields
        own = {at: spec for at, spec in columns.fields.items() if spec.name not in unread}
        self._cells = CellReader(schema, table, own, are_labels=columns.are_labels, date_order=options.date_order)
        self.notes = dict.fromkeys(columns.notes + self._cells.notes)
        self._names = names = Counter(row.cells[self._name_at] for row in table.rows)
        everyone = list(project.run.records.all())
        self._records = {record.name: record for record in everyone if record.name in names}
        self._lookalikes = {loosely(record.name): record.name for record in everyone}
        self._stored = values_of(self._records.values())
        self._first_rows: dict[tuple[str, str], int] = {}
        self._sites = SiteFinder(project)
        self._new_sites_by_key: dict[str, Site] = {}
        self._events: dict[str, set[str]] = defaultdict(set)
        for each in schema.named_events:
            for text in (each.label, schema.event_title(each.name)):
                self._events[header_key(text)].add(each.name)
        self._events |= {each.name: {each.name} for each in schema.named_events}
        self._forms = {header_key(label): name for name, label in schema.forms.items()} | {n: n for n in schema.forms}

    def read(self, row: Row) -> None:
        name = row.cells[self._name_at]
        event = self._event(row)
        key = None if event is None else self._key(row, event)
        if problem := name_problem(name):
            self._complain(row, self._name_at, problem)
        elif event is not None and key is not None:
            first = self._first_rows.setdefault((name, key), row.number)
            if first != row.number:
                self._complain(row, self._name_at, f"Record {name} is also in row {first}.")
                return
            if name not in self.edits:
                self._refuse_lookalike(row, name)
                self.edits[name] = Edit(self._records.get(name) or Record(run=self._project.run, name=name))
            self._refuse_lost_withdrawal(row, self.edits[name].record)
            if self._assign_site(row, self.edits[name]):
                self._read_values(row, event, key, self.edits[name])

    def changing_edits(self) -> list[Edit]:
        return [
            edit
            for edit in self.edits.values()
            if edit.record.pk is None
            or edit.values
            or (edit.site and edit.site.code != self._stored[edit.record.pk].site)
        ]

    def _at(self, row: Row, at: int | None, remark: str) -> str:
        return f"Row {row.number}, column {self._table.headers[at or 0]}: {remark}"

    def _complain(self, row: Row, at: int | None, problem: str) -> None:
        self.problems.append(self._at(row, at, problem))

    def _refuse_lost_withdrawal(self, row: Row, record: Record) -> None:
        """Passing over it would let this participant be randomized, or be given another kit."""
        at = self._columns.withdrawn
        if at is not None and row.cells[at] not in ("", "0") and not record.withdrawn:
            cure = "Empty the cell, import the file, and then record the withdrawal on their page."
            self._complain(row, at, f"Record {record.name} has withdrawn consent in the file, but not here. {cure}")

    def _event(self, row: Row) -> str | None:
        at = self._columns.event
        text = "" if at is None else row.cells[at]
        if not text and len(self._schema.events) == 1:
            return next(iter(self._schema.events))
        meant = sorted(self._events.get(header_key(text), ()))
        if len(meant) == 1:
            return meant[0]
        fault = f"could be {' or '.join(meant)}" if meant else "is not one of this project's events"
        self._complain(row, at, f'"{text[:100]}" {fault}.')
        return None

    def _key(self, row: Row, event: str) -> str | None:
        """What the row's values are stored under: its event, unless it is a repeat."""
        form_at, instance_at = self._columns.repeat_form, self._columns.repeat_instance
        form, instance = ("" if at is None else row.cells[at] for at in (form_at, instance_at))
        if not (form or instance):
            return event
        if form and header_key(form) not in self._forms:
            self._complain(row, form_at, f'"{form[:100]}" is not one of this project\'s forms.')
        elif not re.fullmatch(r"[1-9][0-9]{0,5}", instance):
            self._complain(row, instance_at or form_at, "A repeat needs its instance number: 1, 2, 3 and so on.")
        elif len(key := Repeat(event, self._forms.get(header_key(form), ""), int(instance)).key) > LONGEST_KEY:
            self._complain(row, instance_at, "The names of the event and the form are together too long to keep.")
        else:
            self.notes["Rows of repeating forms and events are kept for export, but are not shown or used here."] = None
            return key
        return None

    def _assign_site(self, row: Row, edit: Edit) -> bool:
        """Settles the record's site, and says whether the importer may write there."""
        text = "" if self._site_at is None else row.cells[self._site_at]
        if text:
            try:
                site = self._present_site_if_named(edit, text) or self._sites.find(text) or self._new_site(row, text)
            except BadValue as error:
                self._complain(row, self._site_at, str(error))
                return False
            if edit.site is not None and site is not edit.site:
                self._complain(row, self._site_at, f"An earlier row puts record {edit.record} at another site.")
            edit.site = site
        record = edit.record
        if record.pk is None and edit.site is None and self._default_site:
            edit.site = self._sites.by_code[self._default_site.code]
        site_ids = [record.site_id] if record.pk or not edit.site else []
        site_ids += [edit.site.pk] if edit.site else []
        if all(self._access.may_at(self._options.permission, site_id) for site_id in site_ids):
            return True
        self._complain(row, self._name_at, f"Record {record} is not at one of your sites.")
        return False

    def _present_site_if_named(self, edit: Edit, text: str) -> Site | None:
        """The record's present site, if a labeled export names it. Another site may have that name or code."""
        stored = self._stored.get(edit.record.pk) if self._columns.are_labels else None
        site = self._sites.by_code.get(stored.site) if stored else None
        return site if site and site.name == text else None

    def _refuse_lookalike(self, row: Row, name: str) -> None:
        """Refuse a new name that looks damaged, such as 1 for 001: that participant could be randomized twice."""
        twin = self._lookalikes.get(loosely(name))
        if name in self._records or self._options.allow_lookalikes:
            return
        if looks_damaged(name):
            problem = f"{name} looks like a long number that a spreadsheet has cut short, or like an error."
            self._complain(row, self._name_at, f"{problem} Restore the record's name, or allow look-alikes.")
        elif twin and twin not in self._names:
            problem = f"{name} would be a new record, but looks like {twin}."
            self._complain(row, self._name_at, f"{problem} Restore its name, or allow look-alikes.")

    def _new_site(self, row: Row, code: str) -> Site:
        if known := self._new_sites_by_key.get(header_key(code)):
            return known
        if not self._adds_sites:
            raise BadValue(f'"{code[:60]}" is not one of this project\'s sites.')
        if name_problem(code):
            problem = f"A site's code must be one line of at most {MAX_NAME_LENGTH} characters."
            self._complain(row, self._site_at, problem)
        site = Site(project=self._project, code=code)
        # By case alone: within one file, 01 and 1 are two sites.
        self._new_sites_by_key[header_key(code)] = site
        self.new_sites.append(site)
        return site

    def _read_values(self, row: Row, event: str, key: str, edit: Edit) -> None:
        stored = self._stored.get(edit.record.pk, RecordValues())
        held, formulas = stored.events.get(key, {}), calculations(self._schema)
        allocation_cells: dict[str, str] = {}
        changes: list[tuple[FieldSpec, str]] = []
        for at, spec in self._columns.fields.items():
            text, old = row.cells[at], held.get(spec.name, "")
            if not text and not (old and self._erases(text)):
                continue
            reference = join_reference(key, spec.name)
            if join_reference(event, spec.name) not in self._schema.places:
                if not (_has_zero(spec) and header_key(text) in (UNCHECKED, "unchecked", "incomplete")):
                    self._complain(row, at, f"The form {spec.form} is not part of the event {event}.")
            elif spec.name in self._allocation_fields and key != event:
                self._complain(row, at, "Randomization fills this field, so it cannot be in a repeat.")
            elif spec.name in self._allocation_fields:
                allocation_cells[reference] = self._allocation_cell(row, at)
            elif reference in formulas:
                self.calculated[edit.record.name, reference] = text
            # What is already stored passes as it is, so an export still imports after the field's rules have changed.
            elif not (old and self._cells.is_spelling_of(at, text, old)):
                empty = UNCHECKED if isinstance(spec, OptionSpec) and not isinstance(text, Missing) else ""
                value = self._value(row, at) if text else empty
                if value is not None and not _is_same(spec, value, old):
                    changes.append((spec, value))
        if key in stored.events or (edit.record.pk and not stored.events):
            # An export has 0 for a box or a status that was never stored. Alone, those are no change to a form.
            touched = {spec.form for spec, value in changes if spec.name in held or value != "0" or not _has_zero(spec)}
            changes = [(spec, value) for spec, value in changes if spec.form in touched]
        edit.values.update((join_reference(key, spec.name), value) for spec, value in changes)
        if allocation_cells:
            self.allocation_cells.append(ImportedCells(row.number, edit.record, allocation_cells))
        elif not changes and event and key == event and event not in stored.events:
            self._keep_empty_row(edit, event, is_only_row=not stored.events and self._names[edit.record.name] == 1)

    def _erases(self, blank: str) -> bool:
        return isinstance(blank, Missing) or (self._options.blanks_erase and not isinstance(blank, Unmentioned))

    def _allocation_cell(self, row: Row, at: int) -> str:
        """Read a cell of an allocation field.

        Labels and the order of dates are read as in any other column. Anything else, such as a time with an offset or a
        randomization number in place of an arm, is passed to the module unchanged.
        """
        spec, text = self._columns.fields[at], row.cells[at]
        is_choice = text in spec.choices or header_key(text) in spec.codes_by_label
        is_judged = is_choice or spec.type in ("yesno", "truefalse") or (is_date(spec) and not _YEAR_FIRST.match(text))
        return (self._value(row, at) or "") if self._options.with_allocations and text and is_judged else text

    def _keep_empty_row(self, edit: Edit, event: str, *, is_only_row: bool) -> None:
        """Store a status so that a row with no values is exported again. An empty record's first event always is."""
        forms = self._schema.events[event].forms
        if forms and not (is_only_row and event == next(iter(self._schema.events))):
            edit.values[join_reference(event, status_name(forms[0]))] = INCOMPLETE

    def _value(self, row: Row, at: int) -> str | None:
        text = row.cells[at]
        # A job keeps its messages, where an erasure would not find them.
        spec = self._columns.fields[at]
        quoted = "The value" if spec.identifier or spec.name in self._allocation_fields else f'"{text[:60]}"'
        try:
            return self._cells.read(at, text)
        except OutOfRange as doubt:
            self.out_of_range.append(self._at(row, at, f"{quoted} is outside the expected range, {doubt.expected}."))
            return doubt.value
        except BadValue as error:
            may_be_missing = text in USUAL_CODES and spec.name not in self._allocation_fields
            self._complain(row, at, f"{quoted} {error}.{_MISSING_HINT if may_be_missing else ''}")
            return None


def _only_site(access: Access, permission: Permission) -> Site | None:
    sites = [] if access.may_everywhere(permission) else list(access.sites(permission))
    return sites[0] if len(sites) == 1 else None


def _is_same(spec: FieldSpec, value: str, old: str) -> bool:
    return by_value(value) == by_value(old) if old and spec.is_numeric else value == old


def _has_zero(spec: FieldSpec) -> bool:
    return isinstance(spec, OptionSpec) or spec.name == status_name(spec.form)
