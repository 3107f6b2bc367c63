"""Finds the identifiers in audit entries, whenever their fields were marked, and makes copies without them."""

import json
from collections.abc import Iterable
from functools import cache, cached_property
from typing import NamedTuple

from trials.audit.identifiers import StoredValue
from trials.audit.kinds import RECORD_KINDS
from trials.audit.marks import Marks
from trials.canonical import canonical_json
from trials.extensions import registry
from trials.models import AuditEntry, Project


class Identifier(NamedTuple):
    entry: AuditEntry
    reference: str
    stored: StoredValue

    @property
    def digest(self) -> str:
        """Blank if the value is in the chain itself, as is a number or a choice whose field was marked later."""
        return self.stored["sealed"] if isinstance(self.stored, dict) else ""


class IdentifierFinder:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._replayed = cache(lambda run: registry.replayed_references(project.runs.get(number=run)))
        self._used_until = cache(lambda run, reference: registry.used_until(project.runs.get(number=run), reference))

    @cached_property
    def marks(self) -> Marks:
        return Marks.of(self._project)

    def found_in(self, entries: Iterable[AuditEntry]) -> list[Identifier]:
        return [
            Identifier(entry, reference, stored)
            for entry in entries
            if entry.kind in RECORD_KINDS
            for reference, pair in entry.details["values"].items()
            if self.marks.covers(reference, entry.sequence)
            for stored in filter(None, pair)
        ]

    def is_replayed(self, identifier: Identifier) -> bool:
        """Whether allocations cannot be verified without it.

        They used its field before that was marked, or the design that was in force went on using it.
        """
        entry, reference, _ = identifier
        if reference not in self._replayed(entry.run).get(entry.record, ()):
            return False
        was_unmarked = self.marks.came_after(reference, entry.sequence)
        return was_unmarked or entry.sequence < self._used_until(entry.run, reference)


def without(entry: AuditEntry, identifiers: Iterable[Identifier]) -> AuditEntry:
    """The entry itself if they are all sealed. Otherwise a copy with null for each, which no longer fits its hash."""
    unsealed = {each.reference for each in identifiers if not each.digest}
    if not unsealed:
        return entry
    details = json.loads(entry.data)
    details.pop("salt", None)
    for reference in unsealed:
        details["values"][reference] = [None if each else each for each in details["values"][reference]]
    columns = {field.attname: getattr(entry, field.attname) for field in AuditEntry._meta.fields}
    return AuditEntry(**columns | {"data": canonical_json(details)})
