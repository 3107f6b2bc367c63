"""Turns the rows of an imported table into edits."""

from dataclasses import dataclass

from trials.access import Access
from trials.actions.records import Edit, name_problem
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import EVENT_COLUMN, SITE, join_reference
from trials.dictionary.values import BadValue, clean_value, could_be_thousands, loosely
from trials.errors import Refusal
from trials.extensions import ImportedCells, registry
from trials.models import Project, Record, Site, schema_of
from trials.models.projects import SiteFinder
from trials.models.records import MAX_NAME_LENGTH, values_of
from trials.roles import Permission
from trials.tables import Row, Table, header_key


@dataclass(frozen=True)
class ImportOptions:
    site_column: str = ""
    ignore_unknown_columns: bool = False
    with_allocations: bool = False
    blanks_erase: bool = False
    allow_lookalikes: bool = False
    check_only: bool = False
    reason: str = ""


def refuse(name: str, problems: list[str]) -> None:
    if problems:
        raise Refusal(f"Nothing was imported from {name}. Correct these and import it again:", problems)


class Reader:
    """Notes every problem on the way, so that one report has them all."""

    def __init__(
        self, access: Access, permission: Permission, project: Project, table: Table, options: ImportOptions
    ) -> None:
        self.edits: dict[str, Edit] = {}
        self.window_cells: list[ImportedCells] = []
        self.new_sites: list[Site] = []
        self.problems: list[str] = []
        self.notes: list[str] = []
        self._access, self._permission, self._project = access, permission, project
        self._table, self._options = table, options
        self._schema = schema_of(project)
        self._windows = registry.window_names(project)
        self._find_columns()
        self._names = names = {row.cells[self._name_at] for row in table.rows}
        everyone = list(project.run.records.all())
        self._records = {record.name: record for record in everyone if record.name in names}
        self._lookalikes = {loosely(record.name): record.name for record in everyone}
        self._stored = values_of(self._records.values())
        self._first_rows: dict[tuple[str, str], int] = {}
        self._sites = SiteFinder(project)
        self._new_sites_by_key: dict[str, Site] = {}
        numbers = [at for at, spec in self._fields.items() if spec.is_numeric]
        self._writes_commas = table.decimal_comma and any("," in row.cells[at] for row in table.rows for at in numbers)
        self._events = {
            header_key(text): each.name for each in self._schema.named_events for text in (each.label, each.name)
        }

    def _find_columns(self) -> None:
        table, schema, options = self._table, self._schema, self._options
        name_at = table.column(schema.record_field)
        self._site_at, self._event_at = table.column(options.site_column or SITE), table.column(EVENT_COLUMN)
        self._fields: dict[int, FieldSpec] = {}
        unknown: list[str] = []
        unsupported: list[str] = []
        for at, header in enumerate(table.headers):
            key = header_key(header)
            if key in schema.columns:
                self._fields[at] = schema.columns[key]
            elif at not in (name_at, self._site_at, self._event_at):
                (unsupported if key.partition("___")[0] in schema.fields else unknown).append(header)
        problems = []
        if name_at is None:
            problems.append(f'There is no column "{schema.record_field}", which names the record.')
        if options.site_column and self._site_at is None:
            problems.append(f'There is no column "{options.site_column}", which was given as the site column.')
        if len(schema.named_events) > 1 and self._event_at is None:
            problems.append(f'This project has events, so the file needs a column "{EVENT_COLUMN}".')
        if table.column("redcap_repeat_instance") is not None:
            problems.append("Repeating forms and events (redcap_repeat_instance) cannot be imported.")
        for columns, why in ((unknown, "not in the dictionary"), (unsupported, "of a field type that takes no values")):
            if columns and options.ignore_unknown_columns:
                self.notes.append(f"Left out, as {why}: {', '.join(columns)}.")
            elif columns:
                problems.append(
                    f"These columns are {why}: {', '.join(columns)}. Correct them, or ignore unknown columns."
                )
        refuse(table.name, problems)
        self._name_at = name_at or 0

    def read(self, row: Row) -> None:
        name = row.cells[self._name_at]
        event = self._event(row)
        if problem := name_problem(name):
            self._complain(row, self._name_at, problem)
        elif event is not None:
            first = self._first_rows.setdefault((name, event), row.number)
            if first != row.number:
                self._complain(row, self._name_at, f"Record {name} is also in row {first}.")
                return
            if name not in self.edits:
                self._refuse_lookalike(row, name)
                self.edits[name] = Edit(self._records.get(name) or Record(run=self._project.run, name=name))
            if self._place(row, self.edits[name]):
                self._read_values(row, event, self.edits[name])

    def _complain(self, row: Row, at: int, problem: str) -> None:
        self.problems.append(f"Row {row.number}, column {self._table.headers[at]}: {problem}")

    def _event(self, row: Row) -> str | None:
        text = "" if self._event_at is None else row.cells[self._event_at]
        if not text and len(self._schema.events) == 1:
            return next(iter(self._schema.events))
        if header_key(text) not in self._events:
            self._complain(row, self._event_at or 0, f'"{text}" is not one of this project\'s events.')
        return self._events.get(header_key(text))

    def _place(self, row: Row, edit: Edit) -> bool:
        """Settles the record's site, and says whether the importer may write there."""
        text = "" if self._site_at is None else row.cells[self._site_at]
        if text:
            try:
                site = self._sites.find(text) or self._new_site(row, text)
            except BadValue as error:
                self._complain(row, self._site_at or 0, str(error))
                return False
            if edit.site is not None and site is not edit.site:
                self._complain(row, self._site_at or 0, f"An earlier row puts record {edit.record} at another site.")
            edit.site = site
        record = edit.record
        site_ids = [record.site_id] if record.pk or not edit.site else []
        site_ids += [edit.site.pk] if edit.site else []
        if all(self._access.may_at(self._permission, site_id) for site_id in site_ids):
            return True
        self._complain(row, self._name_at, f"Record {record} is not at one of your sites.")
        return False

    def _refuse_lookalike(self, row: Row, name: str) -> None:
        """A spreadsheet turns 001 into 1. Taken as somebody new, that participant could be randomized twice."""
        twin = self._lookalikes.get(loosely(name))
        if twin and name not in self._records and twin not in self._names and not self._options.allow_lookalikes:
            self._complain(
                row,
                self._name_at,
                f"{name} would be a new record, but looks like {twin}. Restore its name, or allow look-alikes.",
            )

    def _new_site(self, row: Row, code: str) -> Site:
        if known := self._new_sites_by_key.get(header_key(code)):
            return known
        if name_problem(code):
            self._complain(
                row, self._site_at or 0, f"A site's code must be one line of at most {MAX_NAME_LENGTH} characters."
            )
        site = Site(project=self._project, code=code)
        # By case alone: within one file, 01 and 1 are two sites.
        self._new_sites_by_key[header_key(code)] = site
        self.new_sites.append(site)
        return site

    def _read_values(self, row: Row, event: str, edit: Edit) -> None:
        stored = self._stored.get(edit.record.pk)
        window_cells = {}
        for at, spec in self._fields.items():
            text, reference = row.cells[at], join_reference(event, spec.name)
            if spec.is_calculated or not (text or self._options.blanks_erase):
                continue
            if reference not in self._schema.references:
                if text:
                    self._complain(row, at, f"The form {spec.form} is not part of the event {event}.")
            elif spec.name in self._windows:
                window_cells[reference] = text
            # What is already stored passes as it is, so an export still imports after the field's rules have changed.
            elif stored is None or text != stored.get(reference):
                try:
                    if self._writes_commas and spec.is_numeric and "." in text and could_be_thousands(text):
                        raise BadValue("could have a thousands separator, since this file has decimal commas")
                    edit.values[reference] = clean_value(spec, text, decimal_comma=self._table.decimal_comma)
                except BadValue as error:
                    self._complain(row, at, f'"{text[:60]}" {error}.')
        if any(window_cells.values()):
            self.window_cells.append(ImportedCells(row.number, edit.record, window_cells))
