"""One participant's entries in the current run, told for people who need not read the trail."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from django.db.models import QuerySet

from trials.access import Access
from trials.audit.identifiers import ERASED, changed_values, sealed_values
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.audit.reading import Reader
from trials.dictionary.calculations import moves_with_time
from trials.dictionary.fields import STATUSES, UNCHECKED, OptionSpec, status_name
from trials.dictionary.record import RecordValues
from trials.dictionary.repeats import without_repeat
from trials.dictionary.schema import SITE, split_reference
from trials.dictionary.values import as_typed
from trials.extensions import TimelineEvent, registry
from trials.models import AuditEntry, Project, Record, schema_of

_HOW = {"import": " by import", "api": " through the API"}
# Erasure has an entry of its own, and the passing of time is nobody's doing.
_UNTOLD_SOURCES = ("erasure", "clock")


@dataclass(frozen=True)
class Change:
    """A value before and after, as its form shows it."""

    title: str
    old: str
    new: str
    was_used: bool = False


@dataclass(frozen=True)
class Step:
    at: datetime
    actor: str
    event: TimelineEvent
    changes: list[Change]
    reason: str
    times: int = 1


def entries_of(project: Project, record: Record) -> QuerySet[AuditEntry]:
    """A test run may have had another participant of the same name."""
    return AuditEntry.objects.filter(chain=project.pk, run=project.run.number, record=record.name).order_by("sequence")


def values_before(entries: Iterable[AuditEntry], now: RecordValues) -> RecordValues:
    """Undoes the changes in these, which are a record's latest entries in order. What was erased stays blank."""
    changes = [each for each in entries if each.kind in RECORD_KINDS]
    sealed, earliest = sealed_values(changes), {}
    for entry in reversed(changes):
        for reference, (old, _) in changed_values(entry.details, sealed).items():
            earliest[reference] = "" if old == ERASED else old
    return now.updated(earliest)


class ValueWords:
    """A record's values in their questions' words."""

    def __init__(self, project: Project, record: Record) -> None:
        self._project, self._record, self._schema = project, record, schema_of(project)

    def change(self, reference: str, old: str, new: str) -> Change | None:
        """None if a reader would see no difference, or if the value is an identifier of an erased record."""
        field = self._schema.references.get(without_repeat(reference))
        if field and field.identifier and self._record.erased:
            return None
        before, after = self.shown(reference, old), self.shown(reference, new)
        if before == after and old != new and old and new:
            before, after = f"{before} ({old})", f"{after} ({new})"
        return Change(self.title(reference), before, after) if before != after else None

    def title(self, reference: str) -> str:
        plain = without_repeat(reference)
        return self._schema.title(plain) + ("" if plain == reference else ", in a repeat")

    def shown(self, reference: str, value: str) -> str:
        if reference == SITE:
            return self._sites.get(value) or value
        field = self._schema.references.get(without_repeat(reference))
        if isinstance(field, OptionSpec):
            return field.display(value or UNCHECKED)
        return as_typed(field, field.display(value)) if field and value else value

    @cached_property
    def _sites(self) -> dict[str, str]:
        return dict(self._project.sites.values_list("code", "name"))


def timeline(access: Access, record: Record) -> list[Step]:
    """Oldest first, for somebody who may read the record. Only kinds of entry that are registered are told."""
    project = access.project
    entries = list(entries_of(project, record).filter(kind__in=[*RECORD_KINDS, *registry.timeline_events]))
    sealed, reader, edits = sealed_values(entries), Reader(access, about=record), _Edits(project, record)
    steps: list[Step] = []
    used: set[str] = set()
    for entry in map(reader.without_erased, entries):
        if entry.kind in RECORD_KINDS:
            event, changes = edits.told(entry, changed_values(entry.details, sealed), used)
        else:
            event, changes = registry.timeline_events[entry.kind](project, entry.details), []
        if event:
            used.update(event.uses)
            step = Step(entry.at, entry.actor, event, changes, reader.reason(entry))
            # Every batch refuses a waiting record again.
            if steps and replace(steps[-1], at=step.at, times=1) == step:
                step = replace(step, times=steps.pop().times + 1)
            steps.append(step)
    return steps


class _Edits:
    """Tells which forms an entry filled in, and which answers it changed."""

    def __init__(self, project: Project, record: Record) -> None:
        self._schema, self._words = schema_of(project), ValueWords(project, record)
        self._kept_by_modules = registry.allocation_field_names(project)

    def told(
        self, entry: AuditEntry, values: Mapping[str, tuple[str, str]], used: Collection[str]
    ) -> tuple[TimelineEvent | None, list[Change]]:
        source = entry.details["source"]
        if source in _UNTOLD_SOURCES:
            return None, []
        how, changes, lines = _HOW.get(source, ""), [], self._forms(values)
        for reference, (old, new) in values.items():
            # Every save moves such a value on. A real correction shows in what it is calculated from.
            if moves_with_time(self._schema, reference):
                continue
            change = self._words.change(reference, old, new)
            if change and reference in used:
                changes.append(replace(change, was_used=True))
            elif change and old and self._is_on_a_form(reference):
                # A wrong identifier may be somebody else's, so it is not kept on show.
                if self._schema.references[without_repeat(reference)].identifier:
                    lines.append(f"{change.title} was changed")
                else:
                    changes.append(change)
        site = self._words.shown(SITE, values[SITE][1]) if SITE in values else ""
        if entry.kind == Kind.RECORD_ADDED:
            title = f"Added{f' at {site}' if site else ''}{how}"
        elif source == "calculation":
            return TimelineEvent("Calculated again, after a change to the forms") if changes else None, changes
        elif site and len(values) == 1:
            title = f"Moved to {site}{how}"
        else:
            title = f"Answers {'changed' if changes else 'saved'}{how}"
        return TimelineEvent(title, lines) if lines or changes or entry.kind == Kind.RECORD_ADDED else None, changes

    def _forms(self, values: Mapping[str, tuple[str, str]]) -> list[str]:
        """The forms whose answers or status were touched."""
        schema, statuses = self._schema, {}
        for reference, (_, new) in values.items():
            place = without_repeat(reference)
            if (field := schema.places.get(place)) and not field.is_calculated:
                event, name = split_reference(place)
                title = schema.form_title(event, field.form)
                if name == status_name(field.form) and new in STATUSES:
                    statuses[title] = f"{title}: marked {STATUSES[new]}"
                statuses.setdefault(title, title)
        return list(statuses.values())

    def _is_on_a_form(self, reference: str) -> bool:
        field = self._schema.references.get(without_repeat(reference))
        if field is None or field.has_tag("@HIDDEN") or field.name in self._kept_by_modules:
            return False
        return field.name != status_name(field.form)


def _consent(project: Project, details: Mapping[str, Any]) -> TimelineEvent:
    if details["withdrawn"]:
        return TimelineEvent("Consent withdrawn", is_alarm=True)
    return TimelineEvent("Withdrawal of consent taken back")


EVENTS: dict[str, Callable[[Project, Mapping[str, Any]], TimelineEvent]] = {
    Kind.CONSENT_CHANGED: _consent,
    Kind.ERASED: lambda project, details: TimelineEvent("Identifiers erased", is_alarm=True),
    Kind.PROPOSED: lambda project, details: TimelineEvent("Approval requested", [details["title"]]),
    Kind.APPROVED: lambda project, details: TimelineEvent("Request approved", [details["title"]]),
    Kind.DECLINED: lambda project, details: TimelineEvent("Request declined or withdrawn", [details["title"]]),
}
