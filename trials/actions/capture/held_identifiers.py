"""The identifiers that a record has ever held, and the other records that have held them too."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from django.db.models import Q

from trials.access import Access
from trials.actions.approval.signatures import first_mentioned
from trials.audit.identifiers import ERASED, opened, sealed_values
from trials.audit.kinds import RECORD_KINDS
from trials.audit.withholding import Identifier, IdentifierFinder
from trials.canonical import canonical_json
from trials.dictionary.repeats import without_repeat
from trials.models import AuditEntry, Project, Record, SealedValue, schema_of
from trials.models.records import chunks, values_of
from trials.roles import Permission

_SHORTEST_NAME = 3
_MOST_WORDS_IN_A_NAME = 3


class HeldIdentifiers:
    def __init__(self, record: Record) -> None:
        run = record.run
        entries = AuditEntry.objects.filter(chain=run.project_id, run=run.number, record=record.name)
        self._entries, self.finder = list(entries.order_by("sequence")), IdentifierFinder(run.project)
        self._found, self._sealed = self.finder.found_in(self._entries), sealed_values(self._entries)

    def values(self) -> set[str]:
        return {opened(each.stored, self._sealed) for each in self._found} - {ERASED}

    def names(self) -> list[str]:
        """The values, and each word of those short enough to be a person's name."""
        values = sorted(self.values())
        short = [each for each in values if len(each.split()) <= _MOST_WORDS_IN_A_NAME]
        parts = [part for each in short for part in re.findall(r"[^\W\d]+", each)]
        return [each for each in [*values, *parts] if len(each) >= _SHORTEST_NAME]

    def erasable(self) -> list[Identifier]:
        return [each for each in self._found if each.digest in self._sealed and not self.finder.is_replayed(each)]

    def only_withheld(self) -> list[str]:
        return _references(each for each in self._found if not each.digest and not self.finder.is_replayed(each))

    def replayed(self) -> list[str]:
        return _references(filter(self.finder.is_replayed, self._found))

    def entries_quoting_them(self) -> list[int]:
        """The numbers of the record's entries whose reasons do."""
        names = self.names()
        return [each.sequence for each in self._entries if first_mentioned(each.details.get("reason", ""), names)]


def records_with_same_identifiers(access: Access, record: Record) -> list[Record]:
    """The other records, visible to this person, that have held all of this one's identifiers."""
    project, held = access.project, values_of([record])[record.pk]
    own = {
        value for key, field in schema_of(project).references.items() if field.identifier and (value := held.get(key))
    }
    # The longest is likely to be the rarest.
    holders = _holders(project, Q(run=record.run.number), sorted(own, key=len)[-1:])
    names = (name for (_, name), values in holders.items() if own <= values and name != record.name)
    readable = access.records(Permission.READ_RECORDS)
    return sorted((each for some in chunks(names) for each in readable.filter(name__in=some)), key=lambda it: it.pk)


def records_in_test_runs(record: Record) -> list[Record]:
    """Those of earlier runs that may be of the same person: a trial that moves here is tested with real data."""
    project, own = record.run.project, HeldIdentifiers(record).values()
    holders = _holders(project, Q(run__lt=record.run.number), own)
    alike = {key for key, values in holders.items() if own & values}
    earlier = Record.objects.filter(run__project=project).exclude(run=record.run).select_related("run")
    found = (
        each for some in chunks({record.name, *(name for _, name in alike)}) for each in earlier.filter(name__in=some)
    )
    return [each for each in found if each.name == record.name or (each.run.number, each.name) in alike]


def _holders(project: Project, runs: Q, values: Collection[str]) -> dict[tuple[int, str], set[str]]:
    """By run and name, the identifiers of the records that may have held one of these values in any field."""
    entries = AuditEntry.objects.filter(runs, chain=project.pk, kind__in=RECORD_KINDS)
    names = set(SealedValue.objects.filter(runs, chain=project.pk, value__in=values).values_list("record", flat=True))
    for value in values:
        names.update(entries.filter(data__contains=canonical_json(value)).values_list("record", flat=True))
    finder, held = IdentifierFinder(project), defaultdict[tuple[int, str], set[str]](set)
    for some in chunks(names):
        theirs = list(entries.filter(record__in=some))
        sealed = sealed_values(theirs)
        for each in finder.found_in(theirs):
            held[each.entry.run, each.entry.record].add(opened(each.stored, sealed))
    return held


def _references(identifiers: Iterable[Identifier]) -> list[str]:
    return sorted({without_repeat(each.reference) for each in identifiers})
