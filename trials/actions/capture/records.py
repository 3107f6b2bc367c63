"""The one way in which a record's site or values change."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from django.db.models import Q
from django.db.models.functions import Length

from trials.access import READ_ONLY, Access
from trials.audit import chain
from trials.audit.identifiers import Sealer
from trials.audit.kinds import Kind
from trials.canonical import canonical_json
from trials.database import writing
from trials.dictionary.calculations import calculations, recalculate, sources_of, unseen_sources
from trials.dictionary.record import RecordValues
from trials.dictionary.repeats import without_repeat
from trials.dictionary.schema import SITE, Schema, split_reference
from trials.dictionary.values import FULL_WIDTH, loosely
from trials.errors import Refusal
from trials.extensions import RecordChange, registry, values_changed
from trials.models import EventValues, Project, Record, Site, schema_of
from trials.models.records import MAX_NAME_LENGTH, values_of
from trials.roles import Permission

ERASURE, COPIED = "erasure", "redcap"
_ENTERED_HERE = ("form", "import", "api")


class LooksAlike(Refusal):
    """`twin` is None if it is at a site that this person cannot see."""

    def __init__(self, name: str, twin: Record | None) -> None:
        other = f"record {twin}" if twin else "a record at another site"
        super().__init__(f"{name} looks like {other}. One participant with two records could be randomized twice.")
        self.twin = twin


@dataclass
class Edit:
    """Cleaned values for a record, by reference; a blank removes one. An unsaved record is added."""

    record: Record
    values: dict[str, str] = field(default_factory=dict)
    site: Site | None = None
    at: datetime | None = None
    """What "now" means in its formulas, if not the present."""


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
    while (name := f"{prefix}{number:0{len(digits)}}") in taken or lookalike_of(access.project, name):
        number += 1
    return name


def lookalike_of(project: Project, name: str) -> Record | None:
    """A record whose name is this one but for leading zeros, case or spaces: perhaps the same participant."""
    plain = loosely(name)
    # Alike names share their digits, which spares reading every name.
    digits = max(re.findall("[0-9]+", plain), key=len, default="")
    has_digits = Q(name__contains=digits) | Q(name__contains=digits.translate(FULL_WIDTH))
    candidates = project.run.records.filter(has_digits).order_by("pk").values_list("name", flat=True)
    twin = next((each for each in candidates if loosely(each) == plain), None)
    return project.run.records.get(name=twin) if twin else None


def add_record(access: Access, *, name: str, site: Site | None, allow_lookalike: bool = False) -> Record:
    access.require_at(Permission.ENTER_DATA, site.pk if site else None)
    if problem := name_problem(name):
        raise Refusal(problem)
    with writing(access.project) as project:
        if project.run.records.filter(name=name).exists():
            raise Refusal(f"There is already a record named {name}.")
        if not allow_lookalike and (twin := lookalike_of(project, name)):
            raise LooksAlike(name, twin if access.may_at(Permission.READ_RECORDS, twin.site_id) else None)
        record = Record(run=project.run, name=name)
        write_edits(project, access.actor, [Edit(record, site=site)], source="form")
    return record


def move_record(access: Access, record: Record, *, site: Site, reason: str) -> None:
    with writing(access.project) as project:
        record.refresh_from_db()
        access.require_at(Permission.MOVE_RECORDS, record.site_id)
        access.require_at(Permission.MOVE_RECORDS, site.pk)
        write_edits(project, access.actor, [Edit(record, site=site)], source="form", reason=reason)


def kept_after_erasure(schema: Schema) -> list[str]:
    """What is calculated from an identifier, and so stays as it was once that is erased."""
    identifiers = {reference for reference, spec in schema.references.items() if spec.identifier}
    return [each for each in calculations(schema) if identifiers.intersection(sources_of(schema, each))]


def write_edits(
    project: Project, actor: str, edits: Sequence[Edit], *, source: str, reason: str = ""
) -> list[RecordChange]:
    """Stores the edits, each for a different record, with their calculations and audit entries.

    The caller holds the project's lock and has checked permissions. Returns the records that changed.
    """
    return PreparedEdits(project, edits, source=source, reason=reason).commit(project, actor)


class PreparedEdits:
    """`write_edits` in two steps: prepare, then commit. If you prepare outside the lock, check that nothing changed."""

    def __init__(self, project: Project, edits: Sequence[Edit], *, source: str, reason: str = "") -> None:
        schema, allocation_fields = schema_of(project), registry.allocation_field_names(project)
        self._identifiers = {reference for reference, spec in schema.references.items() if spec.identifier}
        self._sealed_names = {name for name, column in schema.columns.items() if column.is_sealed}
        self._why = {"source": source, "reason": reason}
        self._sealer = Sealer(project)
        self._changes: list[RecordChange] = []
        self._moved: list[Record] = []
        self._rows: list[tuple[Record, str, str]] = []
        self._audit_events: list[chain.AuditEvent] = []
        stored = values_of(edit.record for edit in edits if edit.record.pk)
        erased = set(project.run.records.filter(erased=True).values_list("pk", flat=True)) if stored else set()
        unseen = unseen_sources(schema, registry.copied_references(project)) if project.kept_in_redcap else {}
        for edit in edits:
            assert not any(split_reference(reference)[1] in allocation_fields for reference in edit.values)
            assert edit.record.run_id == project.current_run_id
            before = stored.get(edit.record.pk, RecordValues())
            entered = before.updated(edit.values | ({SITE: edit.site.code} if edit.site else {}))
            after = recalculate(schema, entered, edit.at)
            if unseen:
                # To a formula a value that was never copied would be a blank, and its result would be wrong.
                after = after.updated({each: "" for each, used in unseen.items() if not all(map(after.get, used))})
            if edit.record.pk in erased:
                after = self._kept_erased(schema, edit, before, after)
            if after.site != before.site:
                edit.record.site = edit.site
                self._moved += [edit.record] if edit.record.pk else []
            if edit.record.pk is None or after != before:
                self._add(RecordChange(edit.record, before, after))

    def commit(self, project: Project, actor: str) -> list[RecordChange]:
        if project.is_locked and self._why["source"] != ERASURE:
            raise Refusal("This project is locked, so its records can no longer be changed.")
        if project.kept_in_redcap and self._changes and self._why["source"] in _ENTERED_HERE:
            raise Refusal(READ_ONLY)
        if self._changes:
            new = [each.record for each in self._changes if each.record.pk is None]
            Record.objects.bulk_create(new, batch_size=1000)
            for record in self._moved:
                record.save(update_fields=["site"])
            EventValues.store((record.pk, event, data) for record, event, data in self._rows)
            self._sealer.save()
            chain.append(project, actor, self._audit_events)
            values_changed.send(Record, project=project, changes=self._changes, **self._why)
        return self._changes

    def _kept_erased(self, schema: Schema, edit: Edit, before: RecordValues, after: RecordValues) -> RecordValues:
        """Refuse a new identifier in an erased record, and keep what was calculated from one, such as an age."""
        entered = {without_repeat(reference) for reference, value in edit.values.items() if value}
        if again := sorted(entered & self._identifiers):
            raise Refusal(f"The identifiers of record {edit.record} were erased, so {again[0]} must stay blank.")
        kept = {each: before.get(each) for each in kept_after_erasure(schema)}
        return after.updated(kept | dict.fromkeys(self._identifiers, ""))

    def _add(self, change: RecordChange) -> None:
        record, before, after = change.record, change.before, change.after
        self._changes.append(change)
        self._rows += [
            (record, event, canonical_json(after.events.get(event, {})))
            for event in {**before.events, **after.events}
            if before.events.get(event) != after.events.get(event)
        ]
        values: dict[str, object] = {}
        for reference, pair in before.differences(after).items():
            is_sealed = reference.rpartition(".")[2] in self._sealed_names
            values[reference] = [self._sealer.seal(record.name, value) for value in pair] if is_sealed else pair
        kind = Kind.RECORD_CHANGED if record.pk else Kind.RECORD_ADDED
        # If a number is withheld later, so is the salt. Otherwise a guess could be confirmed against the entry's hash.
        details = {"values": values, "salt": secrets.token_hex(32), **self._why}
        self._audit_events.append(chain.AuditEvent(kind, details, record.name))
