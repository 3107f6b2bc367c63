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
_SHORTEST_TELLING = 3
_MOST_WORDS_IN_A_NAME = 3


def identifiers(project: Project) -> list[str]:
    return [reference for reference, field in schema_of(project).references.items() if field.identifier]


def beyond_reach(project: Project, record: Record) -> list[str]:
    """Identifiers that went into the chain itself, because their fields were marked only afterwards."""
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


def telling_entries(record: Record) -> list[int]:
    """The record's entries whose reasons repeat one of its identifiers, and so keep it."""
    names = _names(record)
    entries = _entries(record).order_by("sequence")
    return [each.sequence for each in entries if first_mentioned(each.details.get("reason", ""), names)]


def twins(access: Access, record: Record) -> QuerySet[Record]:
    """The reader's other records that have held all of its identifiers, as when somebody was entered twice."""
    held = values_of([record])[record.pk]
    own = {value for reference in identifiers(access.project) if (value := held.get(reference))}
    rows = SealedValue.objects.filter(chain=access.project.pk, run=record.run.number, value__in=own)
    names = (
        rows.values("record").annotate(shared=Count("value", distinct=True)).filter(shared=len(own)).values("record")
    )
    return access.records(Permission.READ_RECORDS).filter(name__in=names).exclude(pk=record.pk).order_by("pk")


def erase_identifiers(signer: Signer, record: Record, *, reason: str) -> None:
    """Also in a locked trial: the right to it does not end there."""
    access, reason = signer.access, required_reason(reason)
    with writing(access.project) as project:
        record.refresh_from_db()
        access.require_at(Permission.ERASE_IDENTIFIERS, record.site_id)
        if not identifiers(project):
            raise Refusal("No field is marked as an identifier, so there is nothing to erase. Ask the designer.")
        if name := first_mentioned(reason, _names(record)):
            raise Refusal(f'The reason is kept for good, and "{name}" is in an identifier. Put it another way.')
        rehearsals, record.erased = _rehearsals(project, record), True
        record.save(update_fields=["erased"])
        marked, held = set(identifiers(project)), values_of([record])[record.pk].flat()
        blanked = Edit(record, {reference: "" for reference in held if without_repeat(reference) in marked})
        write_edits(project, access.actor, [blanked], source=ERASURE, reason=reason)
        for each in rehearsals:
            _erase_rehearsal(project, access.actor, each, f"In a test run, and perhaps participant {record}.")
        _sealed(record).delete()
        _forget_imports(project)
        details = {"reason": reason, **signer.details}
        chain.append(project, access.actor, [chain.AuditEvent(Kind.ERASED, details, record.name)])
        transaction.on_commit(_empty_the_write_ahead_log, robust=True)


def _entries(record: Record) -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(chain=record.run.project_id, run=record.run.number, record=record.name)


def _sealed(record: Record) -> QuerySet[SealedValue]:
    return SealedValue.objects.filter(chain=record.run.project_id, run=record.run.number, record=record.name)


def _names(record: Record) -> list[str]:
    """Its identifiers, past and present, and each part of one that is short enough to be a name."""
    values = list(_sealed(record).values_list("value", flat=True))
    parts = [
        part for each in values if len(each.split()) <= _MOST_WORDS_IN_A_NAME for part in re.findall(r"[^\W\d]+", each)
    ]
    return [each for each in [*values, *parts] if len(each) >= _SHORTEST_TELLING]


def _rehearsals(project: Project, record: Record) -> list[Record]:
    """Records of earlier test runs that may be of the same person: a trial that moves here is tried with real data."""
    own = _sealed(record).values("value")
    alike = SealedValue.objects.filter(chain=project.pk, value__in=own).exclude(run=record.run.number)
    names = set(alike.values_list("run", "record"))
    earlier = Record.objects.filter(run__project=project, erased=False).exclude(run=record.run)
    found = earlier.filter(Q(name=record.name) | Q(name__in=alike.values("record"))).select_related("run")
    return [each for each in found if each.name == record.name or (each.run.number, each.name) in names]


def _erase_rehearsal(project: Project, actor: str, record: Record, reason: str) -> None:
    """`write_edits` would recalculate it by today's dictionary. A field that is no longer marked keeps its values."""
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
    Record.objects.filter(pk=record.pk).update(erased=True)
    changed = chain.AuditEvent(
        Kind.RECORD_CHANGED, {"values": values, "source": ERASURE, "reason": reason}, record.name
    )
    as_it_was = Project(pk=project.pk, current_run=record.run)
    chain.append(as_it_was, actor, [changed, chain.AuditEvent(Kind.ERASED, {"reason": reason}, record.name)])


def _forget_imports(project: Project) -> None:
    """An upload, or a message that quotes one, cannot be searched reliably for one person, so all of them go."""
    kinds = [name for name, kind in registry.job_kinds.items() if kind.permission in _IMPORTING]
    jobs = project.jobs.filter(kind__in=kinds)
    jobs.filter(state__in=Job.UNFINISHED).update(state=Job.State.CANCELLED)
    FilePiece.objects.filter(job__in=jobs).delete()
    jobs.update(result_json="{}")
    gone = json.dumps(["Its messages were removed when a participant's identifiers were erased."])
    jobs.filter(state=Job.State.FAILED).update(failure_json=gone)


def _empty_the_write_ahead_log() -> None:
    """SQLite zeroes what is deleted, but its log still holds the earlier pages. A long reader must not hold us up."""
    if connection.vendor == "sqlite" and not connection.in_atomic_block:
        with connection.cursor() as cursor:
            (usual,) = cursor.execute("PRAGMA busy_timeout").fetchone()
            try:
                cursor.execute("PRAGMA busy_timeout = 500")
                cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                cursor.execute(f"PRAGMA busy_timeout = {usual}")
