"""Finds somebody already randomized who has the same answers in the design's duplicate fields."""

import hashlib
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from django.dispatch import receiver

from randomization.design.spec import DesignSpec
from randomization.models import Likeness, Randomization
from trials.access import Access
from trials.canonical import canonical_json
from trials.dictionary.record import RecordValues
from trials.dictionary.values import by_value
from trials.extensions import RecordChange, run_opened
from trials.models import Project, Record
from trials.models.records import chunks, each_with_values
from trials.roles import Permission


def likeness(design: DesignSpec, values: RecordValues) -> str:
    """Blank if any of the fields is: two unknowns are no sign of one person."""
    if not design.duplicate_fields:
        return ""
    answers = [_plain(values.get(reference)) for reference in design.duplicate_fields]
    return hashlib.sha256(canonical_json(answers).encode()).hexdigest() if all(answers) else ""


def unusable_fields(design: DesignSpec, values: RecordValues) -> list[str]:
    """Those whose blanks keep the check from running."""
    return [reference for reference in design.duplicate_fields if not _plain(values.get(reference))]


def _plain(text: str) -> str:
    """Without case, accents, spaces and punctuation, so that "É. M." is "em"."""
    letters = unicodedata.normalize("NFKD", by_value(text).casefold())
    return "".join(filter(str.isalnum, letters))


class Lookalikes:
    """For one slice of records, which may hold the same person twice."""

    def __init__(self, randomization: Randomization, design: DesignSpec) -> None:
        self._randomization, self._design = randomization, design
        self._new: list[Likeness] = []

    def exist_for(self, values: RecordValues) -> bool:
        digest = likeness(self._design, values)
        return bool(digest) and (
            any(each.digest == digest for each in self._new)
            or self._randomization.likenesses.filter(digest=digest).exists()
        )

    def add(self, record: Record, values: RecordValues) -> None:
        if digest := likeness(self._design, values):
            self._new.append(Likeness(**self._randomization.columns, record_id=record.pk, digest=digest))

    def write(self) -> None:
        Likeness.objects.bulk_create(self._new, batch_size=1000)


def visible_lookalikes(access: Access, design: DesignSpec, values: RecordValues) -> list[Record]:
    """One at another site is warned of, but not named."""
    alike = Randomization.of(access).likenesses.filter(digest=likeness(design, values)).values("record")
    return list(access.records(Permission.READ_RECORDS).filter(pk__in=alike).order_by("pk")[:10])


def remember(
    randomization: Randomization, design: DesignSpec, randomized: Iterable[tuple[Record, RecordValues]]
) -> None:
    lookalikes = Lookalikes(randomization, design)
    for record, values in randomized if design.duplicate_fields else ():
        lookalikes.add(record, values)
    lookalikes.write()


def rebuild(randomization: Randomization, design: DesignSpec) -> None:
    randomization.likenesses.all().delete()
    remember(randomization, design, each_with_values(randomization.allocated_records()))


@receiver(run_opened)
def _forget_earlier_runs(project: Project, **_: Any) -> None:
    """A name and a birthday can be found again from their hash, and no erasure would reach these."""
    Likeness.objects.filter(run__project=project).exclude(run=project.run).delete()


def follow_edits(randomization: Randomization, design: DesignSpec, changes: Sequence[RecordChange]) -> None:
    changed = (each for each in changes if likeness(design, each.before) != likeness(design, each.after))
    for some in chunks(changed if design.duplicate_fields else ()):
        records = [each.record for each in some]
        randomized = set(randomization.allocations.filter(record__in=records).values_list("record", flat=True))
        randomization.likenesses.filter(record__in=records).delete()
        remember(randomization, design, ((each.record, each.after) for each in some if each.record.pk in randomized))
