"""Finds participants by their name, or by whatever else a module knows them by."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from django.db.models import Case, Q, QuerySet, When
from django.db.models.functions import Length

from trials.access import Access
from trials.dictionary.values import PLAIN_WIDTH
from trials.extensions import KnownBy, registry
from trials.models import Record, schema_of

# Fewer characters would be part of too many kit numbers to mean anything.
_SHORTEST_PART = 4
_LEADING_WORDS = re.compile(r"^((participant|record|randomi[sz]ation|kit|list id|number|no)[.:#\s]+|#\s*)+", re.I)


class Match(NamedTuple):
    known_by: KnownBy
    is_exact: bool


def known_by(access: Access, records: Sequence[Record]) -> dict[int, list[KnownBy]]:
    """Each record's name, and all else that this person may know it by, by record id."""
    schema = schema_of(access.project)
    found = {record.pk: [KnownBy(schema.fields[schema.record_field].title, record.name)] for record in records}
    for state in registry.record_states:
        for record_id, more in state.known_by(access, records).items():
            found[record_id] += more
    return found


class Search:
    """One query among the records that a page may list. No answer on a form is ever searched."""

    def __init__(self, access: Access, query: str, among: QuerySet[Record]) -> None:
        self._access, self._query, self._among = access, query, among
        # As it is read out from a box or an email: "kit 654 382".
        bare = _LEADING_WORDS.sub("", query.translate(PLAIN_WIDTH)) or query
        typed = {query, bare, "".join(bare.split())}
        self._spellings = {spelling for each in typed for spelling in (each, each.upper(), each.lower())}
        # Indexes give these at once, at any size.
        named = Record.objects.filter(run=access.project.run, name__in=self._spellings).values_list("pk", flat=True)
        ids = [*named, *(pk for state in registry.record_states for pk in state.find(access, self._spellings))]
        self.exact = list(among.filter(pk__in=ids).values_list("pk", flat=True))
        """The ids of the records that match exactly."""
        if not self.exact and bare.upper() != bare.lower():
            self.exact = list(among.filter(self._resembling("iexact", bare)).values_list("pk", flat=True))
        self._part = bare if not self.exact and len(bare) >= _SHORTEST_PART else ""

    def records(self) -> QuerySet[Record]:
        """Exact matches, then the others with the shortest names first."""
        exact = Q(pk__in=self.exact)
        wanted = exact | Q(name__icontains=self._query)
        if self._part:
            wanted |= self._resembling("icontains", self._part)
        return self._among.filter(wanted).order_by(Case(When(exact, then=0), default=1), Length("name"), "-pk")

    def matches(self, records: Sequence[Record]) -> dict[int, list[Match]]:
        """What matched, for each of these results, by record id."""
        return {pk: self._matching(known) for pk, known in known_by(self._access, records).items()}

    def _resembling(self, lookup: str, text: str) -> Q:
        """This reads every name, kit and list id, so it is kept for a query that matches nothing as it was typed."""
        others = (state.resembling(self._access, lookup, text) for state in registry.record_states)
        return Q(Q(**{f"name__{lookup}": text}), *others, _connector=Q.OR)

    def _matching(self, known: list[KnownBy]) -> list[Match]:
        spellings = {each.casefold() for each in self._spellings}
        numbers = {each.lstrip("0") for each in spellings}
        if exact := [each for each in known if each.value.casefold() in (numbers if each.is_number else spellings)]:
            return [Match(each, True) for each in exact]
        part = (self._part or self._query).casefold()
        searched = known if self._part else known[:1]
        return [Match(each, False) for each in searched if not each.is_number and part in each.value.casefold()]
