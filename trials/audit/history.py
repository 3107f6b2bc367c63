"""Rebuilds records from the trail alone."""

from collections import defaultdict

from trials.audit.identifiers import ERASED, changed_values, digests_in
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.models import AuditEntry, Project, SealedValue


class RecordHistory:
    def __init__(self, project: Project) -> None:
        self.runs: defaultdict[int, dict[str, RecordValues]] = defaultdict(dict)
        self.erased: set[tuple[int, str]] = set()
        self.withdrawn: set[tuple[int, str]] = set()
        self.lacking_identifiers: set[tuple[int, str]] = set()
        """Each by run and record name."""
        self._sealed: dict[str, str] = {}
        for row in SealedValue.objects.filter(chain=project.pk):
            if row.digest != row.compute_digest():
                what = f"An identifier of record {row.record}" if row.record else "A reason or a request"
                raise Mismatch(f"{what} in the audit trail has been altered.")
            self._sealed[row.digest] = row.value

    def apply(self, entry: AuditEntry) -> tuple[RecordValues, RecordValues] | None:
        """Returns the record before and after the entry, if it changed one."""
        has_seals = '"sealed"' in entry.data
        if has_seals and entry.reason_digest and entry.reason_digest not in self._sealed:
            raise Mismatch(f"The reason of audit {entry} is missing.")
        if entry.kind == Kind.ERASED:
            self.erased.add((entry.run, entry.record))
            self.withdrawn.add((entry.run, entry.record))
        elif entry.kind == Kind.CONSENT_CHANGED:
            (self.withdrawn.add if entry.details["withdrawn"] else self.withdrawn.discard)((entry.run, entry.record))
        if entry.kind not in RECORD_KINDS:
            return None
        records = self.runs[entry.run]
        if (entry.record in records) == (entry.kind == Kind.RECORD_ADDED):
            raise Mismatch(f"Audit {entry} is about record {entry.record}, which was not added exactly once before.")
        before = records.get(entry.record, RecordValues())
        changes = changed_values(entry.details, self._sealed) if has_seals else entry.details["values"]
        if has_seals and any(digest not in self._sealed for digest in digests_in(entry)):
            self.lacking_identifiers.add((entry.run, entry.record))
        for reference, (old, _) in changes.items():
            if old not in (before.get(reference), ERASED):
                raise Mismatch(f"Record {entry.record}: {reference} was changed outside the trail before {entry}.")
        after = records[entry.record] = before.updated({reference: new for reference, (_, new) in changes.items()})
        return before, after
