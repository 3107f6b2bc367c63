"""Keeps values that could identify somebody beside the chain instead of in it."""

import secrets
from collections.abc import Iterable, Mapping
from typing import Any

from django.db.models import QuerySet

from trials.database import insert_rows
from trials.models import AuditEntry, Project, SealedValue
from trials.models.audit import sealed_digest
from trials.models.records import chunks

ERASED, IDENTIFIER = "[erased]", "[identifier]"
StoredValue = str | dict[str, str]
"""As an entry has it: the value itself, or its seal."""


class Sealer:
    """Collects the sealed values of one transaction's entries."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._rows: list[tuple[str, int, int, str, str, str]] = []

    def seal(self, record: str, value: str) -> StoredValue:
        if not value:
            return value
        project, salt = self._project, secrets.token_hex(16)
        digest = sealed_digest(salt, value)
        self._rows.append((digest, project.pk, project.run.number, record, salt, value))
        return {"sealed": digest}

    def save(self) -> None:
        in_index_order = sorted(self._rows)  # Which is faster.
        insert_rows(SealedValue, ("digest", "chain", "run", "record", "salt", "value"), in_index_order)


def digests_in(entry: AuditEntry) -> list[str]:
    pairs = entry.details.get("values", {}).values()
    return [value["sealed"] for pair in pairs for value in pair if isinstance(value, dict)]


def sealed_rows(digests: Iterable[str]) -> Iterable[QuerySet[SealedValue]]:
    """A query's worth at a time."""
    return (SealedValue.objects.filter(digest__in=some) for some in chunks(digests))


def sealed_values(entries: Iterable[AuditEntry]) -> dict[str, str]:
    """The values behind the digests in these entries."""
    digests = (digest for entry in entries for digest in digests_in(entry))
    return {digest: value for rows in sealed_rows(digests) for digest, value in rows.values_list("digest", "value")}


def opened(value: StoredValue | None, sealed: Mapping[str, str]) -> str:
    """None stands for an identifier that was withheld from the entry."""
    if isinstance(value, dict):
        return sealed.get(value["sealed"], ERASED)
    return IDENTIFIER if value is None else value


def changed_values(details: Mapping[str, Any], sealed: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """A record entry's old and new values, by reference."""
    return {key: (opened(old, sealed), opened(new, sealed)) for key, (old, new) in details["values"].items()}
