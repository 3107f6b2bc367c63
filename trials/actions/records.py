"""The one way in which a record's site or values change."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from django.db.models.functions import Length

from trials.access import Access
from trials.audit import chain
from trials.audit.identifiers import Sealer
from trials.audit.kinds import Kind
from trials.canonical import canonical_json
from trials.database import writing
from trials.dictionary.calculations import recalculate
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE, split_reference
from trials.errors import Refusal
from trials.extensions import RecordChange, registry, values_changed
from trials.models import EventValues, Project, Record, Site, schema_of
from trials.models.records import MAX_NAME_LENGTH, chunks, values_of
from trials.roles import Permission


@dataclass
class Edit:
    """Cleaned values for a record, by reference; a blank removes one. An unsaved record is added."""

    record: Record
    values: dict[str, str] = field(default_factory=dict)
    site: Site | None = None


def name_problem(name: str) -> str:
    if not name:
        return "A record needs a name."
    if len(name) > MAX_NAME_LENGTH or not name.isprintable() or name != name.strip():
        return f"A record's name must be one line of at most {MAX_NAME_LENGTH} ordinary characters."
    return ""


def suggest_name(access: Access) -> str:
    """The name of the newest record that this person can see, with its closing number raised until it is free."""
    newest = access.records(Permission.ENTER_DATA).order_by("-pk").values_list("name", flat=True).first()
    match = re.fullmatch(r"(.*?)([0-9]{1,15})", newest or "0")
    if not match:
        return ""
    prefix, digits = match.groups()
    alike = access.project.run.records.filter(name__startswith=prefix).annotate(length=Length("name"))
    taken = set(alike.filter(length__gte=len(prefix + digits)).values_list("name", flat=True))
    number = int(digits) + 1
    while (name := f"{prefix}{number:0{len(digits)}}") in taken:
        number += 1
    return name


def add_record(access: Access, *, name: str, site: Site | None) -> Record:
    access.require_at(Permission.ENTER_DATA, site.pk if site else None)
    if problem := name_problem(name):
        raise Refusal(problem)
    with writing(access.project) as project:
        if project.run.records.filter(name=name).exists():
            raise Refusal(f"There is already a record named {name}.")
        record = Record(run=project.run, name=name)
        write_edits(project, access.actor, [Edit(record, site=site)], source="form")
    return record


def move_record(access: Access, record: Record, *, site: Site, reason: str) -> None:
    with writing(access.project) as project:
        record.refresh_from_db()
        access.require_at(Permission.MOVE_RECORDS, record.site_id)
        access.require_at(Permission.MOVE_RECORDS, site.pk)
        write_edits(project, access.actor, [Edit(record, site=site)], source="form", reason=reason)


def write_edits(
    project: Project, actor: str, edits: Sequence[Edit], *, source: str, reason: str = ""
) -> list[RecordChange]:
    """Stores the edits, each for a different record, with their calculations and audit entries.

    The caller holds the project's lock and has checked permissions. Returns the records that changed.
    """
    if project.status == Project.Status.LOCKED:
        raise Refusal("This project is locked, so its records can no longer be changed.")
    schema = schema_of(project)
    windows = registry.window_names(project)
    stored = values_of(edit.record for edit in edits if edit.record.pk)
    changes: list[RecordChange] = []
    added: list[Record] = []
    moved: list[Record] = []
    for edit in edits:
        record = edit.record
        assert not any(split_reference(reference)[1] in windows for reference in edit.values)
        assert record.run_id == project.current_run_id
        before = stored.get(record.pk, RecordValues())
        after = recalculate(schema, before.updated(edit.values | ({SITE: edit.site.code} if edit.site else {})))
        if after.site != before.site:
            record.site = edit.site
        if record.pk is None:
            added.append(record)
        elif after.site != before.site:
            moved.append(record)
        if record.pk is None or after != before:
            changes.append(RecordChange(record, before, after))
    if changes:
        Record.objects.bulk_create(added, batch_size=1000)
        Record.objects.bulk_update(moved, ["site"], batch_size=200)
        _store_values(changes)
        _audit(project, actor, changes, stored, {"source": source, "reason": reason})
        values_changed.send(Record, project=project, changes=changes)
    return changes


def _store_values(changes: Sequence[RecordChange]) -> None:
    for some in chunks(changes):
        existing = EventValues.objects.filter(record__in=[change.record.pk for change in some])
        versions = {(pk, event): version for pk, event, version in existing.values_list("record", "event", "version")}
        rows = [
            EventValues(
                record_id=change.record.pk,
                event=event,
                data=canonical_json(change.after.events.get(event, {})),
                version=versions.get((change.record.pk, event), 0) + 1,
            )
            for change in some
            for event in {**change.before.events, **change.after.events}
            if change.before.events.get(event) != change.after.events.get(event)
        ]
        EventValues.objects.bulk_create(
            rows, update_conflicts=True, unique_fields=["record", "event"], update_fields=["data", "version"]
        )


def _audit(
    project: Project, actor: str, changes: Sequence[RecordChange], existing: Mapping[int, object], why: dict[str, str]
) -> None:
    identifiers = {reference for reference, spec in schema_of(project).references.items() if spec.identifier}
    sealer = Sealer(project)
    happenings = []
    for change in changes:
        name = change.record.name
        values = {
            reference: [sealer.seal(name, value) for value in pair] if reference in identifiers else pair
            for reference, pair in change.before.differences(change.after).items()
        }
        kind = Kind.RECORD_CHANGED if change.record.pk in existing else Kind.RECORD_ADDED
        happenings.append(chain.Happening(kind, {"values": values, **why}, name))
    sealer.save()
    chain.append(project, actor, happenings)
