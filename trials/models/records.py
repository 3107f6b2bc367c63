from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from django.db import connection, models
from django.urls import reverse

from trials.canonical import from_canonical_json
from trials.dictionary.record import RecordValues
from trials.models.projects import Project, Run, Site

MAX_NAME_LENGTH = 100
# Under the 999 variables that the oldest supported SQLite allows in one statement.
IDS_PER_QUERY = 900

T = TypeVar("T")


def chunks(items: Iterable[T], size: int = IDS_PER_QUERY) -> Iterator[list[T]]:
    remaining = iter(items)
    while chunk := list(islice(remaining, size)):
        yield chunk


class Record(models.Model):
    """A participant. Primary keys give the order of entry."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="records")
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="records")
    withdrawn = models.BooleanField(default=False, db_default=False, help_text="They have withdrawn consent.")
    erased = models.BooleanField(default=False, db_default=False, help_text="Its identifiers have been erased.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "name"], name="record_name_once")]
        indexes = [models.Index(fields=["run"], condition=models.Q(erased=True), name="erased_records")]

    def __str__(self) -> str:
        return self.name

    def url(self, project: Project) -> str:
        return reverse("record", args=[project.slug, self.pk])

    def form_url(self, project: Project, event: str, form: str) -> str:
        if event:
            return reverse("event_form", args=[project.slug, self.pk, event, form])
        return reverse("form", args=[project.slug, self.pk, form])


class EventValues(models.Model):
    record = models.ForeignKey(Record, models.PROTECT, related_name="event_values", db_index=False)
    event = models.CharField(max_length=100, blank=True)
    data = models.TextField()
    version = models.PositiveIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["record", "event"], name="event_values_once")]

    def __str__(self) -> str:
        return f"record {self.record_id}, event {self.event!r}"

    @classmethod
    def store(cls, rows: Iterable[tuple[int, str, str]]) -> None:
        """Each row is a record's id, an event and its data. Plain SQL, since the ORM cannot count a version up here."""
        table = cls._meta.db_table
        with connection.cursor() as cursor:
            cursor.executemany(
                f"INSERT INTO {table} (record_id, event, data, version) VALUES (%s, %s, %s, 1) "
                f"ON CONFLICT (record_id, event) DO UPDATE SET data = excluded.data, version = {table}.version + 1",
                list(rows),
            )


@cache
def _stored_values(columns: tuple[str, ...]) -> models.QuerySet[Record, Any]:
    return Record.objects.values_list("pk", "site__code", "event_values__event", "event_values__data", *columns)


def values_of(records: Iterable[Record]) -> dict[int, RecordValues]:
    """Site and values as stored now, by record id. One statement reads both, so they belong together."""
    return {pk: values for pk, (values, _) in values_and_columns(record.pk for record in records).items()}


def values_and_columns(record_ids: Iterable[int], *columns: str) -> dict[int, tuple[RecordValues, list[list[Any]]]]:
    """`values_of`, with further columns from the same statement. Those of a related table can give several rows."""
    found: dict[int, tuple[str, dict[str, dict[str, str]], list[list[Any]]]] = {}
    for ids in chunks(record_ids):
        for pk, site, event, data, *more in _stored_values(columns).filter(pk__in=ids):
            _, events, rows = found.setdefault(pk, (site or "", {}, []))
            rows.append(more)
            if data and (values := from_canonical_json(data)):
                events[event or ""] = values
    return {pk: (RecordValues(site, events), rows) for pk, (site, events, rows) in found.items()}


def each_with_values(records: Iterable[Record]) -> Iterator[tuple[Record, RecordValues]]:
    for chunk in chunks(records):
        values = values_of(chunk)
        yield from ((record, values[record.pk]) for record in chunk)
