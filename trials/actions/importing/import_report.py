"""What an import of records did, or would do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from trials.dictionary.checks import some_of
from trials.dictionary.schema import Schema, split_reference
from trials.extensions import RecordChange

MOST_CHANGES_SHOWN = 200
_LONGEST_VALUE_SHOWN = 200


class Change(NamedTuple):
    record: str
    reference: str
    old: str
    new: str


@dataclass
class ImportReport:
    """A job stores it, so it never holds the value of an identifier."""

    added: int
    changed: int
    unchanged: int
    new_sites: list[str]
    notes: list[str]
    check_only: bool
    changes: list[Change]
    """Only in a check, and then the first MOST_CHANGES_SHOWN."""
    change_count: int
    records: list[str]
    allocations: Mapping[str, Any] | None = None
    """Only in a check of allocations. By randomization: the first in `order`, how many `more`, and counts by `arms`."""

    def __str__(self) -> str:
        sites = f" New sites: {some_of(self.new_sites, 10)}." if self.new_sites else ""
        return f"Records: {self.added:,} added, {self.changed:,} changed, {self.unchanged:,} unchanged.{sites}"

    def as_result(self) -> dict[str, Any]:
        preview = {"changes": self.changes, "more_changes": self.change_count - len(self.changes)}
        told = {"summary": str(self), "notes": self.notes, "check_only": self.check_only}
        return {**told, **preview, "allocations": self.allocations}


def preview(schema: Schema, changes: Sequence[RecordChange]) -> tuple[list[Change], int]:
    """Some changes, and the number of all. Those that replace a value come first, as they most need checking."""

    def shown(reference: str, value: str) -> str:
        column = schema.columns.get(split_reference(reference)[1])
        return "(identifier)" if value and column and column.identifier else value[:_LONGEST_VALUE_SHOWN]

    replacing: list[Change] = []
    filling: list[Change] = []
    count = 0
    for each in changes:
        pairs = each.before.differences(each.after)
        count += len(pairs)
        for reference, (old, new) in pairs.items():
            if len(kind := replacing if old else filling) < MOST_CHANGES_SHOWN:
                kind.append(Change(each.record.name, reference, shown(reference, old), shown(reference, new)))
    return (replacing + filling)[:MOST_CHANGES_SHOWN], count
