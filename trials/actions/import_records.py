"""Imports a table of records: every row or none."""

import hashlib
from dataclasses import dataclass, field

from django.db import transaction

from trials.access import Access
from trials.actions.records import Edit, name_problem, write_edits
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.database import writing
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import EVENT_COLUMN, SITE, join_reference
from trials.dictionary.values import BadValue, clean_value
from trials.errors import Refusal
from trials.extensions import ImportedCells, registry
from trials.models import Project, Record, Site, schema_of
from trials.models.records import MAX_NAME_LENGTH, values_of
from trials.roles import Permission
from trials.tables import Row, Table, header_key, read_table

MAX_ROWS = 250_000


@dataclass(frozen=True)
class ImportOptions:
    site_column: str = ""
    ignore_unknown_columns: bool = False
    with_allocations: bool = False
    blanks_erase: bool = False
    check_only: bool = False
    reason: str = ""


@dataclass
class ImportReport:
    added: int
    changed: int
    unchanged: int
    new_sites: list[str]
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        sites = f" New sites: {len(self.new_sites):,}." if self.new_sites else ""
        return f"Records: {self.added:,} added, {self.changed:,} changed, {self.unchanged:,} unchanged.{sites}"


def import_records(access: Access, data: bytes, name: str, options: ImportOptions) -> ImportReport:
    permission = Permission.IMPORT_ARMS if options.with_allocations else Permission.IMPORT_RECORDS
    access.require(permission)
    schema = schema_of(access.project)
    known = [schema.record_field, *schema.columns, EVENT_COLUMN, options.site_column or SITE]
    table = read_table(data, name, expected=known)
    if not 0 < len(table.rows) <= MAX_ROWS:
        raise Refusal(f"{name} has {len(table.rows):,} rows below its header. An import takes 1 to {MAX_ROWS:,}.")
    with writing(access.project) as project:
        reader = _Reader(access, permission, project, table, options)
        for row in table.rows:
            reader.read(row)
        _refuse(name, reader.problems)
        report = _store(access, project, reader, options)
        for windows in registry.windows:
            problems, notes = windows.take(access, reader.window_cells, wanted=options.with_allocations)
            _refuse(name, problems)
            report.notes += notes
        details = {"file": name, "sha256": hashlib.sha256(data).hexdigest(), "reason": options.reason}
        counts = {"added": report.added, "changed": report.changed}
        chain.append(project, access.actor, [chain.Happening(Kind.IMPORTED, details | counts)])
        if options.check_only:
            transaction.set_rollback(True)
    return report


def _refuse(name: str, problems: list[str]) -> None:
    if problems:
        raise Refusal(f"Nothing was imported from {name}. Correct these and import it again:", problems)


def _store(access: Access, project: Project, reader: "_Reader", options: ImportOptions) -> ImportReport:
    if reader.new_sites:
        Site.objects.bulk_create(reader.new_sites)
        changes: dict[str, object] = {f"site {site.code}": [None, {}] for site in reader.new_sites}
        chain.append(project, access.actor, [chain.Happening(Kind.CONFIGURED, {"changes": changes, "reason": ""})])
    edits = list(reader.edits.values())
    added = sum(edit.record.pk is None for edit in edits)
    written = len(write_edits(project, access.actor, edits, source="import", reason=options.reason))
    return ImportReport(
        added, written - added, len(edits) - written, [site.code for site in reader.new_sites], reader.notes
    )


class _Reader:
    """Turns rows into edits, noting every problem on the way."""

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
        names = {row.cells[self._name_at] for row in table.rows}
        self._records = {record.name: record for record in project.run.records.all() if record.name in names}
        self._stored = values_of(self._records.values())
        self._first_rows: dict[tuple[str, str], int] = {}
        sites = list(project.sites.all())
        self._sites = {site.code: site for site in sites}
        self._sites_loosely = {header_key(site.name): site for site in sites} | {header_key(s.code): s for s in sites}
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
        _refuse(table.name, problems)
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
            site = self._sites.get(text) or self._sites_loosely.get(header_key(text)) or self._new_site(row, text)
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

    def _new_site(self, row: Row, code: str) -> Site:
        if name_problem(code):
            self._complain(
                row, self._site_at or 0, f"A site's code must be one line of at most {MAX_NAME_LENGTH} characters."
            )
        site = self._sites_loosely[header_key(code)] = Site(project=self._project, code=code)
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
                    edit.values[reference] = clean_value(spec, text, decimal_comma=self._table.decimal_comma)
                except BadValue as error:
                    self._complain(row, at, f'"{text[:60]}" {error}.')
        if any(window_cells.values()):
            self.window_cells.append(ImportedCells(row.number, edit.record, window_cells))
