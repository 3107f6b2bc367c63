"""The one place where allocations are numbered, sealed and written."""

import json
import secrets
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import OuterRef

from randomization.allocation.result import Result
from randomization.allocation.screening import Failure
from randomization.audit import Kind
from randomization.models import Allocation, DesignVersion, Randomization, Secret
from trials.audit import chain
from trials.canonical import canonical_json, exact_time
from trials.models import Record

# The secret and the last number in one query. A run has few secrets, and ordering them in SQL is slower.
_NUMBERS = (
    Allocation.objects.filter(run=OuterRef("run"), randomization=OuterRef("randomization"))
    .order_by("-number")
    .values("number")
)
_SECRETS = Secret.objects.annotate(last_number=_NUMBERS[:1])


def create_secret(randomization: Randomization, actor: str) -> None:
    """When a run opens or resumes after a restore, not at an allocation: an aborted one must not be re-rolled."""
    number = randomization.secrets.count() + 1
    secret = Secret.objects.create(**randomization.columns, number=number, key_hex=secrets.token_hex(32))
    randomization.audit(
        actor, [chain.AuditEvent(Kind.SECRET_CREATED, {"number": secret.number, "sha256": secret.sha256})]
    )


def audited_details(allocation: Allocation, record: str, version: DesignVersion, secret: Secret) -> dict[str, Any]:
    return {
        "number": allocation.number,
        "source": str(allocation.source),
        "randomized_at": exact_time(allocation.randomized_at),
        "site": allocation.site_code,
        "design_version": version.number,
        "secret": secret.number,
        "inputs": json.loads(allocation.inputs),
        "seal": allocation.result.seal(secret.key, allocation.number, record),
    }


def refusal(record: Record, failure: Failure, source: str) -> chain.AuditEvent:
    details = {"failure": str(failure.code), "field": failure.field, "source": str(source)}
    return chain.AuditEvent(Kind.REFUSED, details, record.name)


class _New(NamedTuple):
    record: Record
    number: int
    result: Result
    site: str
    inputs: dict[str, str]
    at: datetime


class Ledger:
    """Collects one transaction's allocations and refusals, in order. The caller holds the project's lock."""

    def __init__(self, randomization: Randomization, actor: str, version: DesignVersion, source: str) -> None:
        self._randomization, self._actor, self._version, self._source = randomization, actor, version, source
        self._secret = max(_SECRETS.filter(**randomization.columns), key=lambda secret: secret.number)
        self._entries: list[_New | chain.AuditEvent] = []
        self.key = self._secret.key
        self.next_number = (self._secret.last_number or 0) + 1

    def allocate(self, record: Record, result: Result, *, site: str, inputs: dict[str, str], at: datetime) -> int:
        self._entries.append(_New(record, self.next_number, result, site, inputs, at))
        self.next_number += 1
        return self.next_number - 1

    def refuse(self, record: Record, failure: Failure) -> None:
        self._entries.append(refusal(record, failure, self._source))

    def note(self, audit_event: chain.AuditEvent) -> None:
        self._entries.append(audit_event)

    def write(self) -> list[Allocation]:
        rows = {each.number: self._row(each) for each in self._entries if isinstance(each, _New)}
        audit_events = [
            self._audit_event(rows[each.number], each.record) if isinstance(each, _New) else each
            for each in self._entries
        ]
        allocations = Allocation.objects.bulk_create(rows.values(), batch_size=500)
        self._randomization.audit(self._actor, audit_events)
        return allocations

    def _row(self, new: _New) -> Allocation:
        # By id: the caller's record must not come back with the arm hanging from it.
        return Allocation(
            run_id=new.record.run_id,
            randomization=self._randomization.name,
            record_id=new.record.pk,
            number=new.number,
            source=str(self._source),
            randomized_at=new.at,
            randomized_by=self._actor,
            site_code=new.site,
            design_version_id=self._version.pk,
            secret_id=self._secret.pk,
            inputs=canonical_json(new.inputs),
            **new.result._asdict(),
        )

    def _audit_event(self, allocation: Allocation, record: Record) -> chain.AuditEvent:
        details = audited_details(allocation, record.name, self._version, self._secret)
        return chain.AuditEvent(Kind.RANDOMIZED, details, record.name)
