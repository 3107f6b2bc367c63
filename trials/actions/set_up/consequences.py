"""What a change of set-up does to the data already stored, and the refusals that ask somebody to accept it."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from trials.canonical import canonical_json
from trials.dictionary.calculations import calculations, sources_of
from trials.dictionary.differences import shown
from trials.dictionary.idle_logic import calculated_from
from trials.dictionary.meanings import ARROW, changed_meanings, records_in_words
from trials.dictionary.schema import SITE, Schema, split_reference
from trials.dictionary.values import by_value
from trials.errors import Refusal
from trials.extensions import RecordChange
from trials.models import Project
from trials.models.records import each_with_values

Changes = Mapping[str, tuple[dict[str, Any] | None, dict[str, Any] | None]]
"""By subject of the set-up, its settings before and after."""

_MOST_EXAMPLES = 5
_LABEL_KEYS = {"field": "label", "event": "label", "site": "name"}


@dataclass(frozen=True)
class Consequences:
    changes: Changes = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)
    """The dictionary's changes in words, if a second person will have to read them."""
    meanings: dict[str, list[str]] = field(default_factory=dict)
    """By field, event or site: how live records would read differently. This takes a second person."""
    results: list[str] = field(default_factory=list)
    """For each calculated field, how many records would lose the result that they hold."""
    examples: list[str] = field(default_factory=list)
    """Of those results. They are shown, but never stored."""

    @property
    def meaning_lines(self) -> list[str]:
        return [line for lines in self.meanings.values() for line in lines]

    @property
    def fingerprint(self) -> str:
        """A hash that ties a confirmation to what was shown, without the counts, which move during recruitment."""
        content = [self.changes, list(self.meanings), len(self.results)]
        return hashlib.sha256(canonical_json(content).encode()).hexdigest()


class Unconfirmed(Refusal):
    """The change has passed every check, but has consequences that nobody has accepted."""

    def __init__(self, summary: str, problems: list[str], consequences: Consequences) -> None:
        super().__init__(summary, problems)
        self.consequences = consequences


class ReplacesResults(Unconfirmed):
    def __init__(self, consequences: Consequences) -> None:
        summary = "The change was not made: it would replace or blank results that records hold."
        super().__init__(summary, consequences.results + consequences.examples, consequences)


class NeedsSecondPerson(Unconfirmed):
    def __init__(self, project: Project, consequences: Consequences) -> None:
        self.slug = project.slug
        summary = (
            "The change was not made: it changes what live records mean, so it takes a reason and a second person."
        )
        super().__init__(summary, consequences.meaning_lines, consequences)


def new_meanings(project: Project, old: Schema, new: Schema, changes: Changes) -> dict[str, list[str]]:
    """Describe how live records would read differently. Call it before recalculating. Arms are never counted."""
    if not project.run.is_live:
        return {}
    records = project.run.records.only("pk")
    found = changed_meanings(old, new, (values for _, values in each_with_values(records)))
    moved = dict(_moved_labels(changes))
    counts: Counter[str] = Counter()
    for _, values in each_with_values(records) if moved else ():
        counts.update(moved.keys() & set(_subjects_used(old, values.flat())))
    for subject, count in sorted(counts.items()):
        name = subject.partition(" ")[2]
        found.setdefault(name, []).append(f"{name}, {moved[subject]} ({records_in_words(count)})")
    return found


def _moved_labels(changes: Changes) -> Iterator[tuple[str, str]]:
    """Find each question, event or site that takes another's label, as in a swap. Plain rewording is not listed."""
    for kind, key in _LABEL_KEYS.items():
        relabeled = {
            subject: (before[key], after[key])
            for subject, (before, after) in changes.items()
            if subject.startswith(f"{kind} ") and before and after and key in before and key in after
            if before[key] != after[key]
        }
        given_up = {was: subject for subject, (was, _) in relabeled.items()}
        for subject, (was, now) in relabeled.items():
            if now in given_up:
                yield subject, f"{key}: {shown(was)} {ARROW} {shown(now)}, which was that of the {given_up[now]}"


def _subjects_used(schema: Schema, values: Mapping[str, str]) -> Iterator[str]:
    for reference, value in values.items():
        event, name = split_reference(reference)
        if reference == SITE:
            yield f"site {value}"
        elif name in schema.columns:
            yield f"field {schema.columns[name].owner}"
            yield f"event {event}"


class LostResults:
    """Counts the results that recalculation replaces or blanks. Filling in a blank loses nothing."""

    def __init__(self, old: Schema, new: Schema) -> None:
        before, after = formulas(old), formulas(new)
        changed = {reference for reference in before | after if before.get(reference) != after.get(reference)}
        # A formula that uses the clock may move too, but would have done so without this change.
        self._watched = {
            reference
            for reference in (before | after if changed else ())
            if reference in new.references and changed.intersection([reference, *sources_of(new, reference)])
        }
        self._private = _identifying(old) | _identifying(new) if self._watched else set()
        self._records: Counter[tuple[str, bool]] = Counter()
        self._pairs: defaultdict[str, Counter[tuple[str, str]]] = defaultdict(Counter)

    def add(self, changes: Iterable[RecordChange]) -> None:
        for change in changes:
            lost = {
                (split_reference(reference)[1], was, now)
                for reference, (was, now) in change.before.differences(change.after).items()
                if was and reference in self._watched and by_value(was) != by_value(now)
            }
            self._records.update({(name, not now) for name, _, now in lost})
            for name, was, now in lost:
                self._pairs[name][was, now] += 1

    def counts(self) -> list[str]:
        return [
            f"{name}: the result would be {'blanked' if is_blanked else 'replaced'} in {records_in_words(count)}."
            for (name, is_blanked), count in sorted(self._records.items())
        ]

    def examples(self) -> list[str]:
        """A designer may not read records, so none is named, and nothing that comes from an identifier is quoted."""
        return [
            f"For example, in {name}: "
            + "; ".join(f"{shown(was)} {ARROW} {shown(now)}" for (was, now), _ in pairs.most_common(_MOST_EXAMPLES))
            for name, pairs in sorted(self._pairs.items())
            if name not in self._private
        ]


def formulas(schema: Schema) -> dict[str, str]:
    """The text of each formula that is calculated here, by reference."""
    return {reference: schema.references[reference].choices_or_formula for reference in calculations(schema)}


def _identifying(schema: Schema) -> set[str]:
    marked = {name for name, spec in schema.fields.items() if spec.identifier}
    return marked | calculated_from(schema, marked)
