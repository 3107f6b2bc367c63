"""Rebuilds records from the trail alone."""

from collections import defaultdict

from trials.audit.identifiers import ERASED, opened
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.audit.marks import Marks
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.models import AuditEntry, Project, SealedValue
from trials.models.audit import sealed_digest

_NOTHING = RecordValues()


class RecordHistory:
    def __init__(self, project: Project) -> None:
        self.runs: defaultdict[int, dict[str, RecordValues]] = defaultdict(dict)
        self.erased: set[tuple[int, str]] = set()
        self.withdrawn: set[tuple[int, str]] = set()
        self.lost: dict[tuple[int, str], list[tuple[str, int]]] = {}
        """Each by run and record name. Here, the reference and entry of each missing value that no erasure explains."""
        self._marks = Marks()
        self._sealed: dict[str, str] = {}
        rows = SealedValue.objects.filter(chain=project.pk).values_list("digest", "record", "salt", "value")
        for digest, record, salt, value in rows:
            if digest != sealed_digest(salt, value):
                what = f"A value of record {record}" if record else "A reason or a request"
                raise Mismatch(f"{what} in the audit trail has been altered.")
            self._sealed[digest] = value

    def apply(self, entry: AuditEntry) -> tuple[RecordValues, RecordValues] | None:
        """Returns the record before and after the entry, if it changed one."""
        kind, has_seals = entry.kind, '"sealed"' in entry.data
        if has_seals and entry.reason_digest and entry.reason_digest not in self._sealed:
            raise Mismatch(f"The reason of audit {entry} is missing.")
        if kind == Kind.CONFIGURED:
            self._marks.follow(entry)
        elif kind == Kind.ERASED:
            self._follow_erasure((entry.run, entry.record))
        elif kind == Kind.CONSENT_CHANGED:
            (self.withdrawn.add if entry.details["withdrawn"] else self.withdrawn.discard)((entry.run, entry.record))
        if kind not in RECORD_KINDS:
            return None
        records = self.runs[entry.run]
        is_known = entry.record in records
        if is_known == (kind == Kind.RECORD_ADDED):
            raise Mismatch(f"Audit {entry} is about record {entry.record}, which was not added exactly once before.")
        before = records[entry.record] if is_known else _NOTHING
        changes = self._opened(entry) if has_seals else entry.details["values"]
        for reference, (old, _) in changes.items():
            if (old or is_known) and old not in (before.get(reference), ERASED):
                raise Mismatch(f"Record {entry.record}: {reference} was changed outside the trail before {entry}.")
        after = records[entry.record] = before.updated({reference: new for reference, (_, new) in changes.items()})
        return before, after

    def _opened(self, entry: AuditEntry) -> dict[str, list[str]]:
        changes = dict(entry.details["values"])
        for reference, pair in changes.items():
            if isinstance(pair[0], dict) or isinstance(pair[1], dict):
                changes[reference] = [opened(each, self._sealed) for each in pair]
                if any(isinstance(each, dict) and each["sealed"] not in self._sealed for each in pair):
                    self.lost.setdefault((entry.run, entry.record), []).append((reference, entry.sequence))
        return changes

    def _follow_erasure(self, record: tuple[int, str]) -> None:
        self.erased.add(record)
        self.withdrawn.add(record)
        if unexplained := [each for each in self.lost.pop(record, ()) if not self._marks.covers(*each)]:
            self.lost[record] = unexplained
