import hashlib
from datetime import datetime
from functools import lru_cache
from operator import attrgetter
from typing import Any

from django.db import models
from django.utils.functional import cached_property

from trials.canonical import canonical_json, exact_time, from_canonical_json
from trials.errors import Refusal
from trials.models.append_only import AppendOnly

SIGN_IN_CHAIN = 0
FIRST_PREVIOUS_HASH = "0" * 64
FORMAT = 1
_HASHED_COLUMNS = attrgetter("format", "chain", "sequence", "at", "actor", "kind", "run", "record", "data")


def link_hash(
    previous_hash: str,
    format: int,
    chain: int,
    sequence: int,
    at: datetime,
    actor: str,
    kind: str,
    run: int,
    record: str,
    data: str,
) -> str:
    """As docs/audit.md describes it. `at` is in UTC."""
    covered = f"[{format},{chain},{sequence},{_json_items(at, actor, kind, run)},{canonical_json(record)}]"
    return hashlib.sha256(f"{previous_hash}\n{covered}\n{data}".encode()).hexdigest()


@lru_cache(maxsize=16)
def _json_items(at: datetime, actor: str, kind: str, run: int) -> str:
    """Cached, since the entries of one transaction share these."""
    return canonical_json([exact_time(at), actor, kind, run])[1:-1]


class AuditEntry(AppendOnly):
    """Holds plain ids and names, so that it outlives what it describes."""

    chain = models.BigIntegerField(help_text="The project's id, or 0 for sign-ins and accounts.")
    sequence = models.PositiveBigIntegerField()
    format = models.PositiveSmallIntegerField(default=FORMAT)
    at = models.DateTimeField()
    actor = models.CharField(max_length=200)
    kind = models.CharField(max_length=40)
    run = models.PositiveIntegerField(help_text="The run's number, or 0.")
    record = models.CharField(max_length=100, blank=True)
    data = models.TextField()
    hash = models.CharField(max_length=64)

    class Meta:
        # The admin lists only the sign-in chain.
        verbose_name = "sign-in or account change"
        verbose_name_plural = "sign-ins and account changes"
        constraints = [models.UniqueConstraint(fields=["chain", "sequence"], name="audit_sequence_once")]
        indexes = [models.Index(fields=["chain", "record", "sequence"], name="audit_by_record")]

    def __str__(self) -> str:
        return f"entry {self.sequence}"

    @cached_property
    def details(self) -> dict[str, Any]:
        """With the reason in plain text, even if it is sealed. Show it to people only through `audit.reading`."""
        details: dict[str, Any] = from_canonical_json(self.data)
        if isinstance(reason := details.get("reason"), dict):
            details["reason"] = sealed_reason(reason["sealed"]).value
        return details

    @property
    def reason_digest(self) -> str:
        """Blank unless the reason is sealed."""
        reason = '"reason":{' in self.data and from_canonical_json(self.data).get("reason")
        return reason["sealed"] if isinstance(reason, dict) else ""

    def hash_after(self, previous_hash: str) -> str:
        return link_hash(previous_hash, *_HASHED_COLUMNS(self))


class SealedValue(models.Model):
    """An answer or a reason beside the chain, which holds only its salted hash. So it can be erased or withheld."""

    digest = models.CharField(max_length=64, primary_key=True)
    chain = models.BigIntegerField()
    run = models.PositiveIntegerField()
    record = models.CharField(max_length=100)
    salt = models.CharField(max_length=32)
    value = models.TextField()

    class Meta:
        indexes = [models.Index(fields=["chain", "run", "record"], name="sealed_by_record")]

    def __str__(self) -> str:
        return self.digest

    def compute_digest(self) -> str:
        return sealed_digest(self.salt, self.value)


def sealed_digest(salt: str, value: str) -> str:
    return hashlib.sha256(f"{salt}\n{value}".encode()).hexdigest()


@lru_cache(maxsize=256)
def sealed_reason(digest: str) -> SealedValue:
    """Cached, since every entry of a large import has the same one."""
    row = SealedValue.objects.filter(digest=digest).first()
    if row is None:
        raise Refusal("A reason is missing from the audit trail. Run Verify, and find out why.")
    return row
