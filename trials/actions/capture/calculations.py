"""Formulas that use "today" or "now" go stale with nobody touching the record. Others are current after every save."""

from collections.abc import Iterable
from datetime import datetime

from trials.actions.capture.records import Edit, write_edits
from trials.dictionary.calculations import recalculate, uses_clock
from trials.dictionary.record import RecordValues
from trials.models import Project, Record, schema_of
from trials.models.records import values_of


def refresh_calculations(project: Project, actor: str, records: Iterable[Record], at: datetime | None = None) -> None:
    """Recalculate and store the formulas that use the clock. The caller holds the project's lock."""
    if uses_clock(schema_of(project)) and not project.is_locked:
        write_edits(project, actor, [Edit(record, at=at) for record in dict.fromkeys(records)], source="clock")


def current_values(project: Project, record: Record, at: datetime | None = None) -> RecordValues:
    """The record's values as `refresh_calculations` would leave them. Nothing is stored."""
    schema, stored = schema_of(project), values_of([record])[record.pk]
    return recalculate(schema, stored, at) if uses_clock(schema) else stored
