"""Erases a participant's identifiers when they withdraw consent. Their other values and their allocation stay."""

import json
import re

from django.db import connection, transaction
from django.db.models import Count, Q, QuerySet

from trials.access import Access
from trials.actions.approval.signatures import Signer, first_mentioned, required_reason
from trials.actions.capture.records import ERASURE, Edit, write_edits
from trials.audit import chain
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.canonical import canonical_json
from trials.database import writing
from trials.dictionary.idle_logic import calculated_from
from trials.dictionary.repeats import without_repeat
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import AuditEntry, EventValues, FilePiece, Job, Project, Record, SealedValue, schema_of
from trials.models.records import values_of
from trials.roles import Permission

_IMPORTING = (Permission.IMPORT_RECORDS, Permission.IMPORT_ARMS)
_SHORTEST_NAME = 3
_MOST_WORDS_IN_A_NAME = 3


def identifiers(project: Project) -> list[str]:
    return [reference for reference, field in schema_of(project).references.items() if field.identifier]


def identifiers_marked_too_late(project: Project, record: Record) -> list[str]:
    """The identifiers that cannot be erased: they entered the audit chain before their fields were marked."""
    marked = set(identifiers(project))
    return sorted(
        {
            without_repeat(reference)
            for entry in _entries(record).filter(kind__in=RECORD_KINDS)
            for reference, pair in entry.details["values"].items()
            if without_repeat(reference) in marked and any(value and isinstance(value, str) for value in pair)
        }
    )


def calculated_from_identifiers(project: Project) -> list[str]:
    schema, marked = schema_of(project), set(identifiers(project))
    derived = calculated_from(schema, {schema.references[each].owner for each in marked})
    return [each for each, field in schema.references.items() if field.name in derived]


def entries_quoting_identifiers(record: Record) -> list[int]:
    """The numbers of the record's audit entries whose reasons quote one of its identifiers."""
    names = _names(record)
    entries = _entries(record).order_by("sequence")
    return [each.sequence for each in entries if first_mentioned(each.details.get("reason", ""), names)]


def records_with_same_identifiers(access: Access, record: Record) -> QuerySet[Record]:
    """The other records, visible to this person, that have held all of this one's identifiers."""
    held = values_of([record])[record.pk]
    own = {value for reference in identifiers(access.project) if (value := held.get(reference))}
    rows = SealedValue.objects.filter(chain=access.project.pk, run=record.run.number, value__in=own)
    by_record = rows.values("record").annotate(shared=Count("value", distinct=True))
    names = by_record.filter(shared=len(own)).values("record")
    return access.records(Permission.READ_RECORDS).filter(name__in=names).exclude(pk=record.pk).order_by("pk")


def why_not_erase(project: Project, record: Record) -> str:
    """Blank if there is something to erase. A field that was marked since an erasure calls for another."""
    marked = set(identifiers(project))
    if not marked:
        return "No field is marked as an identifier, so there is nothing to erase. Record a withdrawal of consent."
    if record.erased and marked.isdisjoint(map(without_repeat, values_of([record])[record.pk].flat())):
        return f"The identifiers of participant {record} have already been erased."
    return ""


def erase_identifiers(signer: Signer, record: Record, *, reason: str) -> None:
    """Erase a participant's identifiers. This works in a locked trial too, as their right to it continues."""
    access, reason = signer.access, required_reason(reason)
    with writing(access.project) as project:
        record.refresh_from_db()
        access.require_at(Permission.ERASE_IDENTIFIERS, record.site_id)
        if why := why_not_erase(project, record):
            raise Refusal(why)
        refuse_identifiers_in(reason, record)
        if not record.withdrawn:
            withdrawal = chain.AuditEvent(Kind.CONSENT_CHANGED, {"withdrawn": True}, record.name)
            chain.append(project, access.actor, [withdrawal])
        test_records = _test_run_records(project, record)
        record.erased = record.withdrawn = True
        record.save(update_fields=["erased", "withdrawn"])
        marked, held = set(identifiers(project)), values_of([record])[record.pk].flat()
        blanked = Edit(record, {reference: "" for reference in held if without_repeat(reference) in marked})
        write_edits(project, access.actor, [blanked], source=ERASURE, reason=reason)
        for each in test_records:
            _erase_test_run_record(project, access.actor, each, f"In a test run, and perhaps participant {record}.")
        _sealed(record).delete()
        _forget_imports(project)
        details = {"reason": reason, **signer.details}
        chain.append(project, access.actor, [chain.AuditEvent(Kind.ERASED, details, record.name)])
        transaction.on_commit(_empty_the_write_ahead_log, robust=True)


def refuse_identifiers_in(reason: str, record: Record) -> None:
    if name := first_mentioned(reason, _names(record)):
        raise Refusal(f'The reason is kept for good, and "{name}" is in an identifier. Put it another way.')


def _entries(record: Record) -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(chain=record.run.project_id, run=record.run.number, record=record.name)


def _sealed(record: Record) -> QuerySet[SealedValue]:
    return SealedValue.objects.filter(chain=record.run.project_id, run=record.run.number, record=record.name)


def _names(record: Record) -> list[str]:
    """The record's identifiers, past and present, and each word of those short enough to be a person's name."""
    values = list(_sealed(record).values_list("value", flat=True))
    short = [each for each in values if len(each.split()) <= _MOST_WORDS_IN_A_NAME]
    parts = [part for each in short for part in re.findall(r"[^\W\d]+", each)]
    return [each for each in [*values, *parts] if len(each) >= _SHORTEST_NAME]


def _test_run_records(project: Project, record: Record) -> list[Record]:
    """Records of earlier test runs that may be of the same person: a trial that moves here is tested with real data."""
    own = _sealed(record).values("value")
    alike = SealedValue.objects.filter(chain=project.pk, value__in=own).exclude(run=record.run.number)
    names = set(alike.values_list("run", "record"))
    earlier = Record.objects.filter(run__project=project, erased=False).exclude(run=record.run)
    found = earlier.filter(Q(name=record.name) | Q(name__in=alike.values("record"))).select_related("run")
    return [each for each in found if each.name == record.name or (each.run.number, each.name) in names]


def _erase_test_run_record(project: Project, actor: str, record: Record, reason: str) -> None:
    """Erase the identifiers of a test run's record. A field that is no longer marked keeps its values.

    This avoids `write_edits`, which would recalculate the record by today's dictionary.
    """
    unmarked = {reference for reference, field in schema_of(project).places.items() if not field.identifier}
    digests: dict[str, list[str]] = {}
    for entry in _entries(record).filter(kind__in=RECORD_KINDS):
        for reference, pair in entry.details["values"].items():
            if without_repeat(reference) not in unmarked:
                digests.setdefault(reference, []).extend(each["sealed"] for each in pair if isinstance(each, dict))
    before = values_of([record])[record.pk]
    values = {each: [{"sealed": sealed[-1]}, ""] for each, sealed in digests.items() if sealed and before.get(each)}
    after = before.updated(dict.fromkeys(values, "")).events
    EventValues.store((record.pk, event, canonical_json(after.get(event, {}))) for event in before.events)
    for sealed in digests.values():
        _sealed(record).filter(digest__in=sealed).delete()
    Record.objects.filter(pk=record.pk).update(erased=True, withdrawn=True)
    details = {"values": values, "source": ERASURE, "reason": reason}
    changed = chain.AuditEvent(Kind.RECORD_CHANGED, details, record.name)
    as_it_was = Project(pk=project.pk, current_run=record.run)
    chain.append(as_it_was, actor, [changed, chain.AuditEvent(Kind.ERASED, {"reason": reason}, record.name)])


def _forget_imports(project: Project) -> None:
    """Delete every import's files and messages, since they cannot be searched reliably for one person."""
    kinds = [name for name, kind in registry.job_kinds.items() if kind.permission in _IMPORTING]
    jobs = project.jobs.filter(kind__in=kinds)
    jobs.filter(state__in=Job.UNFINISHED).update(state=Job.State.CANCELLED)
    FilePiece.objects.filter(job__in=jobs).delete()
    jobs.update(result_json="{}")
    gone = json.dumps(["Its messages were removed when a participant's identifiers were erased."])
    jobs.filter(state=Job.State.FAILED).update(failure_json=gone)


def _empty_the_write_ahead_log() -> None:
    """Clear the erased values out of SQLite's log. If a reader is using the log, give up after half a second."""
    if connection.vendor == "sqlite" and not connection.in_atomic_block:
        with connection.cursor() as cursor:
            (usual,) = cursor.execute("PRAGMA busy_timeout").fetchone()
            try:
                cursor.execute("PRAGMA busy_timeout = 500")
                cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                cursor.execute(f"PRAGMA busy_timeout = {usual}")
