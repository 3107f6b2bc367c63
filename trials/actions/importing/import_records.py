"""Imports a table of records: every row or none."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from decimal import Decimal

from django.db import transaction

from trials.access import Access
from trials.actions import jobs
from trials.actions.capture.records import PreparedEdits
from trials.actions.importing.import_columns import ImportOptions, refuse
from trials.actions.importing.import_reader import RowReader
from trials.actions.importing.import_report import ImportReport, preview
from trials.audit import chain
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.database import writing
from trials.dictionary.checks import some_of
from trials.dictionary.headers import Headers
from trials.dictionary.missing_codes import without_missing_codes
from trials.errors import Refusal
from trials.extensions import JobKind, RecordChange, registry
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import AuditEntry, Job, Project, Site, schema_of
from trials.roles import Permission
from trials.tables import Table, read_table

# The last transaction holds up every other writer, and those give up after 30 seconds.
MAX_ROWS = 150_000
_MOST_WARNINGS = 50


def import_records(
    access: Access, data: bytes, name: str, options: ImportOptions, table: Table | None = None, source: str = "import"
) -> ImportReport:
    """`table` is `data` already read, as the API's JSON is. `source` is "import" or "api"."""
    prepared = _Import(access, data, name, options, table, source)
    with writing(access.project) as project:
        return prepared.commit(project)


def start_import(access: Access, data: bytes, name: str, options: ImportOptions) -> Job:
    kind = ALLOCATIONS_JOB if options.with_allocations else RECORDS_JOB
    return jobs.start(access, kind, f"Import {name}", asdict(options), files={name: data})


def import_as_job(attempt: Attempt) -> None:
    attempt.report(0.05, "Checking every row")
    ((name, data),) = files.inputs(attempt.job).items()
    prepared = _Import(attempt.access, data, name, ImportOptions(**attempt.job.arguments), None, "import")
    attempt.report(0.7, "Storing the records")
    with attempt.last_step() as project:
        attempt.result = prepared.commit(project).as_result()


class _Import:
    """Reads, checks and prepares with no lock held, so that randomization waits only for the writing."""

    def __init__(
        self, access: Access, data: bytes, name: str, options: ImportOptions, table: Table | None, source: str
    ) -> None:
        access.require(options.permission)
        self._access, self._name, self._options, self._source = access, name, options, source
        self._take_over = options.take_over()
        self._sha256 = hashlib.sha256(data).hexdigest()
        known = Headers(schema_of(access.project))
        expected = [*known.expected, options.site_column]
        self._table = table or read_table(
            data,
            name,
            expected=expected,
            repeatable=known.repeatable,
            encoding=options.encoding,
            ignores_others=options.ignore_unknown_columns,
        )
        if not 0 < (rows := len(self._table.rows)) <= MAX_ROWS:
            raise Refusal(f"{name} has {rows:,} rows below its header. An import takes 1 to {MAX_ROWS:,}.")
        self._prepare(access.project)

    def commit(self, project: Project) -> ImportReport:
        """The caller holds the project's lock."""
        if self._is_stale(project):
            self._prepare(project)
        with transaction.atomic():
            report, looks = self._store(project)
            if report.check_only:
                transaction.set_rollback(True)
        if looks:
            chain.append(project, self._access.actor, looks)
        return report

    def _prepare(self, project: Project) -> None:
        self._stamp, (self._last_entry, _) = project.configuration_stamp, chain.head(project.pk)
        # A blank allocation would let its participant be randomized again.
        codes, spared = self._options.missing_codes, registry.allocation_field_names(project)
        table, missing = without_missing_codes(schema_of(project), self._table, codes, spared=spared)
        self._reader = RowReader(self._access, project, table, self._options, self._source)
        if missing:
            self._reader.notes[f"Missing data codes that were read as blanks: {missing:,}."] = None
        for row in table.rows:
            self._reader.read(row)
        refuse(self._name, self._reader.problems)
        edits = self._reader.changing_edits()
        self._edits = PreparedEdits(project, edits, source=self._source, reason=self._options.reason)

    def _is_stale(self, project: Project) -> bool:
        """Whether anybody has since changed the set-up, or one of these records."""
        since = AuditEntry.objects.filter(chain=project.pk, sequence__gt=self._last_entry)
        changed = since.filter(kind__in=[*RECORD_KINDS, Kind.CONFIGURED]).values_list("record", flat=True)
        is_touched = any(not each or each in self._reader.edits for each in changed)
        return is_touched or project.configuration_stamp != self._stamp

    def _store(self, project: Project) -> tuple[ImportReport, list[chain.AuditEvent]]:
        """Store the import. Also returns the audit entries of a preview, to be written after its rollback."""
        reader, options, actor = self._reader, self._options, self._access.actor
        if reader.new_sites:
            Site.objects.bulk_create(reader.new_sites)
            sites: dict[str, object] = {f"site {site.code}": [None, {}] for site in reader.new_sites}
            chain.append(project, actor, [chain.AuditEvent(Kind.CONFIGURED, {"changes": sites, "reason": ""})])
        added = sum(edit.record.pk is None for edit in reader.edits.values())
        changes = self._edits.commit(project, actor)
        changed = len(changes) - added
        notes = [*reader.notes, *_warnings(reader, changes)]
        allocations, looks = None, list[chain.AuditEvent]()
        for module in registry.allocation_fields:
            taken = module.take(self._access, reader.allocation_cells, wanted=self._take_over)
            refuse(self._name, list(taken.problems))
            notes += taken.notes
            looks += taken.looks
            allocations = taken.preview or allocations
        details = {"file": self._name, "sha256": self._sha256, "reason": options.reason}
        chain.append(project, actor, [chain.AuditEvent(Kind.IMPORTED, details | {"added": added, "changed": changed})])
        shown, count = preview(schema_of(project), changes) if options.check_only else ([], 0)
        report = ImportReport(
            added=added,
            changed=changed,
            unchanged=len(reader.edits) - added - changed,
            new_sites=[site.code for site in reader.new_sites],
            notes=notes,
            check_only=options.check_only,
            changes=shown,
            change_count=count,
            records=list(reader.edits),
            allocations=allocations,
        )
        return report, looks


def _warnings(reader: RowReader, changes: Sequence[RecordChange]) -> list[str]:
    warnings = reader.out_of_range[:_MOST_WARNINGS]
    if more := len(reader.out_of_range) - len(warnings):
        warnings.append(f"{more:,} more values are outside their expected ranges.")
    if moves := [each for each in changes if each.before.site not in ("", each.after.site)]:
        warnings.append(f"Moved: {some_of([f'{each.record} to {each.after.site}' for each in moves], 10)}.")
    after = {each.record.name: each.after for each in changes}
    differing = [
        f"{reference} of {name}"
        for (name, reference), text in reader.calculated.items()
        if text and name in after and not _agree(text, after[name].get(reference))
    ]
    if differing:
        warnings.append(f"Calculated here, with another result than the file has: {some_of(differing, 10)}.")
    return warnings


def _agree(theirs: str, ours: str) -> bool:
    """Whether two results are equal to nine digits. REDCap calculates in binary, so its last digits differ."""
    try:
        return abs(Decimal(theirs.replace(",", ".")) - Decimal(ours)) <= abs(Decimal(ours)) / 10**9
    except ArithmeticError:
        return theirs == ours


RECORDS_JOB = JobKind("import_records", import_as_job, Permission.IMPORT_RECORDS, "trials/_import_report.html")
ALLOCATIONS_JOB = JobKind("import_allocations", import_as_job, Permission.IMPORT_ARMS, "trials/_import_report.html")
