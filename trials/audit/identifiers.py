"""Keeps identifying values beside the chain instead of in it."""

import secrets
from collections.abc import Iterable, Mapping
from typing import Any

from trials.models import AuditEntry, Project, SealedValue
from trials.models.records import chunks

ERASED = "[erased]"


class Sealer:
    """Collects the identifiers of one transaction's entries."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._rows: list[SealedValue] = []

    def seal(self, record: str, value: str) -> str | dict[str, str]:
        if not value:
            return value
        project, salt = self._project, secrets.token_hex(16)
        row = SealedValue(chain=project.pk, run=project.run.number, record=record, salt=salt, value=value)
        row.digest = row.compute_digest()
        self._rows.append(row)
        return {"sealed": row.digest}

    def save(self) -> None:
        SealedValue.objects.bulk_create(self._rows, batch_size=1000)


def digests_in(entry: AuditEntry) -> list[str]:
    pairs = entry.details.get("values", {}).values()
    return [value["sealed"] for pair in pairs for value in pair if isinstance(value, dict)]


def sealed_values(entries: Iterable[AuditEntry]) -> dict[str, str]:
    """The values behind the digests in these entries."""
    digests = (digest for entry in entries for digest in digests_in(entry))
    return {row.digest: row.value for some in chunks(digests) for row in SealedValue.objects.filter(digest__in=some)}


def changed_values(details: Mapping[str, Any], sealed: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """A record entry's old and new values, by reference."""

    def opened(value: str | dict[str, str]) -> str:
        return sealed.get(value["sealed"], ERASED) if isinstance(value, dict) else value

    return {reference: (opened(old), opened(new)) for reference, (old, new) in details["values"].items()}
