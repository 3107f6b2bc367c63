"""Imports a table of records: every row or none."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

from django.db import transaction

from trials.access import Access
from trials.actions import jobs
from trials.actions.import_reader import ImportOptions, Reader, refuse
from trials.actions.records import PreparedEdits
from trials.audit import chain
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.database import writing
from trials.dictionary.schema import EVENT_COLUMN, SITE
from trials.errors import Refusal
from trials.extensions import registry
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import AuditEntry, Job, Project, Site, schema_of
from trials.roles import Permission
from trials.tables import read_table

__all__ = ["ImportOptions", "ImportReport", "import_as_job", "import_records", "start_import"]

# The last transaction holds up every other writer, and those give up after 30 seconds.
MAX_ROWS = 150_000


@dataclass
class ImportReport:
    added: int
    changed: int
    unchanged: int
    new_sites: list[str]
    notes: list[str]
    check_only: bool

    def __str__(self) -> str:
        sites = f" New sites: {_some(self.new_sites)}." if self.new_sites else ""
        return f"Records: {self.added:,} added, {self.changed:,} changed, {self.unchanged:,} unchanged.{sites}"

    def as_result(self) -> dict[str, Any]:
        return {"summary": str(self), "notes": self.notes, "check_only": self.check_only}


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10:,} more" if len(names) > 10 else "")


def import_records(access: Access, data: bytes, name: str, options: ImportOptions) -> ImportReport:
    prepared = _Import(access, data, name, options)
    with writing(access.project) as project:
        return prepared.commit(project)


def start_import(access: Access, data: bytes, name: str, options: ImportOptions) -> Job:
    kind = "import_allocations" if options.with_allocations else "import_records"
    return jobs.start(access, kind, f"Import {name}", asdict(options), files={name: data})


def import_as_job(attempt: Attempt) -> None:
    attempt.report(0.05, "Checking every row")
    ((name, data),) = files.inputs(attempt.job).items()
    prepared = _Import(attempt.access, data, name, ImportOptions(**attempt.job.arguments))
    attempt.report(0.7, "Storing the records")
    with attempt.last_step() as project:
        attempt.result = prepared.commit(project).as_result()


class _Import:
    """Reads, checks and prepares with no lock held, so that randomization waits only for the writing."""

    def __init__(self, access: Access, data: bytes, name: str, options: ImportOptions) -> None:
        self._permission = Permission.IMPORT_ARMS if options.with_allocations else Permission.IMPORT_RECORDS
        access.require(self._permission)
        self._access, self._name, self._options = access, name, options
        self._sha256 = hashlib.sha256(data).hexdigest()
        schema = schema_of(access.project)
        known = [schema.record_field, *schema.columns, EVENT_COLUMN, options.site_column or SITE]
        self._table = read_table(data, name, expected=known)
        if not 0 < (rows := len(self._table.rows)) <= MAX_ROWS:
            raise Refusal(f"{name} has {rows:,} rows below its header. An import takes 1 to {MAX_ROWS:,}.")
        self._prepare(access.project)

    def commit(self, project: Project) -> ImportReport:
        """The caller holds the project's lock."""
        if self._is_stale(project):
            self._prepare(project)
        with transaction.atomic():
            report = self._store(project)
            if report.check_only:
                transaction.set_rollback(True)
        return report

    def _prepare(self, project: Project) -> None:
        self._stamp, (self._last_entry, _) = project.configuration_stamp, chain.head(project.pk)
        self._reader = Reader(self._access, self._permission, project, self._table, self._options)
        for row in self._table.rows:
            self._reader.read(row)
        refuse(self._name, self._reader.problems)
        edits = list(self._reader.edits.values())
        self._edits = PreparedEdits(project, edits, source="import", reason=self._options.reason)

    def _is_stale(self, project: Project) -> bool:
        """Whether anybody has since changed the set-up, or one of these records."""
        since = AuditEntry.objects.filter(chain=project.pk, sequence__gt=self._last_entry)
        changed = since.filter(kind__in=[*RECORD_KINDS, Kind.CONFIGURED]).values_list("record", flat=True)
        return project.configuration_stamp != self._stamp or any(
            not each or each in self._reader.edits for each in changed
        )

    def _store(self, project: Project) -> ImportReport:
        reader, options, actor = self._reader, self._options, self._access.actor
        if reader.new_sites:
            Site.objects.bulk_create(reader.new_sites)
            sites: dict[str, object] = {f"site {site.code}": [None, {}] for site in reader.new_sites}
            chain.append(project, actor, [chain.Happening(Kind.CONFIGURED, {"changes": sites, "reason": ""})])
        added = sum(edit.record.pk is None for edit in reader.edits.values())
        changes = self._edits.commit(project, actor)
        changed = len(changes) - added
        moves = [each for each in changes if each.before.site not in ("", each.after.site)]
        if moves:
            reader.notes.append(f"Moved: {_some([f'{each.record} to {each.after.site}' for each in moves])}.")
        for windows in registry.windows:
            problems, notes = windows.take(self._access, reader.window_cells, wanted=options.with_allocations)
            refuse(self._name, problems)
            reader.notes += notes
        details = {"file": self._name, "sha256": self._sha256, "reason": options.reason}
        chain.append(project, actor, [chain.Happening(Kind.IMPORTED, details | {"added": added, "changed": changed})])
        new_sites = [site.code for site in reader.new_sites]
        return ImportReport(
            added, changed, len(reader.edits) - added - changed, new_sites, reader.notes, options.check_only
        )
