"""Erases a participant's identifiers when they withdraw consent. Their other values and their allocation stay."""

import json
from collections.abc import Iterable

from django.db import connection, transaction

from trials.actions.approval.signatures import Signer, first_mentioned, required_reason
from trials.actions.capture.held_identifiers import HeldIdentifiers, records_in_test_runs
from trials.actions.capture.records import ERASURE, Edit, write_edits
from trials.audit import chain
from trials.audit.identifiers import Sealer, sealed_rows
from trials.audit.kinds import Kind
from trials.audit.withholding import Identifier
from trials.canonical import canonical_json
from trials.database import writing
from trials.dictionary.idle_logic import calculated_from
from trials.dictionary.repeats import without_repeat
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import EventValues, FilePiece, Job, Project, Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission

_IMPORTING = (Permission.IMPORT_RECORDS, Permission.IMPORT_ARMS)


def identifiers(project: Project) -> list[str]:
    return [reference for reference, field in schema_of(project).references.items() if field.identifier]


def calculated_from_identifiers(project: Project) -> list[str]:
    schema, marked = schema_of(project), set(identifiers(project))
    derived = calculated_from(schema, {schema.references[each].owner for each in marked})
    return [each for each, field in schema.references.items() if field.name in derived]


def why_not_erase(project: Project, record: Record) -> str:
    """Blank if there is something to erase. A field that was marked since an erasure calls for another."""
    marked = set(identifiers(project))
    if not marked:
        return "No field is marked as an identifier, so there is nothing to erase. Record a withdrawal of consent."
    if record.erased and not _has_more_to_erase(record, marked):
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
        test_records = records_in_test_runs(record)
        record.erased = record.withdrawn = True
        record.save(update_fields=["erased", "withdrawn"])
        marked, held = set(identifiers(project)), values_of([record])[record.pk].flat()
        blanked = Edit(record, {reference: "" for reference in held if without_repeat(reference) in marked})
        write_edits(project, access.actor, [blanked], source=ERASURE, reason=reason)
        for each in test_records:
            _erase_test_run_record(project, access.actor, each, f"In a test run, and perhaps participant {record}.")
        _delete(HeldIdentifiers(record).erasable())
        _forget_imports(project)
        details = {"reason": reason, **signer.details}
        chain.append(project, access.actor, [chain.AuditEvent(Kind.ERASED, details, record.name)])
        transaction.on_commit(_empty_the_write_ahead_log, robust=True)


def refuse_identifiers_in(reason: str, record: Record) -> None:
    if name := first_mentioned(reason, HeldIdentifiers(record).names()):
        raise Refusal(f'The reason is kept for good, and "{name}" is in an identifier. Put it another way.')


def _has_more_to_erase(record: Record, marked: set[str]) -> bool:
    held = map(without_repeat, values_of([record])[record.pk].flat())
    return not marked.isdisjoint(held) or bool(HeldIdentifiers(record).erasable())


def _delete(sealed: Iterable[Identifier]) -> None:
    for rows in sealed_rows(each.digest for each in sealed):
        rows.delete()


def _erase_test_run_record(project: Project, actor: str, record: Record, reason: str) -> None:
    """Erase the identifiers of a test run's record. A field that is no longer marked keeps its values.

    This avoids `write_edits`, which would recalculate the record by today's dictionary.
    """
    held, before = HeldIdentifiers(record), values_of([record])[record.pk]
    as_it_was, is_marked = Project(pk=project.pk, current_run=record.run), held.finder.marks.is_marked
    erasable = [each for each in held.erasable() if is_marked(each.reference)]
    # The run's counts no longer follow edits, so a value that its allocations used must stay.
    used = set(held.replayed()) - {each.reference for each in erasable}
    # These seals are never saved, so the old values are erased from the start.
    seal, flat = Sealer(as_it_was).seal, before.flat()
    values = {each: [seal(record.name, flat[each]), ""] for each in flat.keys() - used if is_marked(each)}
    if record.erased and not (values or erasable):
        return
    after = before.updated(dict.fromkeys(values, "")).events
    EventValues.store((record.pk, event, canonical_json(after.get(event, {}))) for event in before.events)
    _delete(erasable)
    Record.objects.filter(pk=record.pk).update(erased=True, withdrawn=True)
    details = {"values": values, "source": ERASURE, "reason": reason}
    changed = chain.AuditEvent(Kind.RECORD_CHANGED, details, record.name)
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
