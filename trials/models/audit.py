import hashlib
import json
from functools import lru_cache
from typing import Any, cast

from django.db import models
from django.utils.functional import cached_property

from trials.canonical import canonical_json, exact_time
from trials.errors import Refusal
from trials.models.append_only import AppendOnly

SIGN_IN_CHAIN = 0
FIRST_PREVIOUS_HASH = "0" * 64
FORMAT = 1


def link_hash(previous_hash: str, covered: list[object], data: str) -> str:
    return hashlib.sha256(f"{previous_hash}\n{canonical_json(covered)}\n{data}".encode()).hexdigest()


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
        if digest := self.reason_digest:
            return self._stored | {"reason": sealed_reason(digest).value}
        return self._stored

    @property
    def reason_digest(self) -> str:
        """Blank unless the reason is sealed."""
        reason = self._stored.get("reason")
        return reason["sealed"] if isinstance(reason, dict) else ""

    @cached_property
    def _stored(self) -> dict[str, Any]:
        return cast("dict[str, Any]", json.loads(self.data))

    def hash_after(self, previous_hash: str) -> str:
        covered = [self.format, self.chain, self.sequence, exact_time(self.at), self.actor, self.kind, self.run]
        return link_hash(previous_hash, [*covered, self.record], self.data)


class SealedValue(models.Model):
    """An identifier or a reason beside the chain, which holds only its salted hash. So it can be erased or withheld."""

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
        return hashlib.sha256(f"{self.salt}\n{self.value}".encode()).hexdigest()


@lru_cache(maxsize=256)
def sealed_reason(digest: str) -> SealedValue:
    """Cached, since every entry of a large import has the same one."""
    row = SealedValue.objects.filter(digest=digest).first()
    if row is None:
        raise Refusal("A reason is missing from the audit trail. Run Verify, and find out why.")
    return row
