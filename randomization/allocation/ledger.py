"""The one place where allocations are numbered, sealed and written."""

import json
import secrets
from datetime import datetime
from typing import Any

from randomization.allocation.result import Result
from randomization.allocation.screening import Failure
from randomization.audit import Kind
from randomization.models import Allocation, DesignVersion, Secret, secret_in_use
from randomization.models.allocations import last_number
from trials.audit import chain
from trials.canonical import canonical_json, exact_time
from trials.models import Project, Record


def create_secret(project: Project, actor: str) -> None:
    """When a run opens or resumes after a restore, not at an allocation: an aborted one must not be re-rolled."""
    run = project.run
    secret = Secret.objects.create(run=run, number=run.secrets.count() + 1, key_hex=secrets.token_hex(32))
    chain.append(
        project, actor, [chain.AuditEvent(Kind.SECRET_CREATED, {"number": secret.number, "sha256": secret.sha256})]
    )


def audited_details(allocation: Allocation) -> dict[str, Any]:
    return {
        "number": allocation.number,
        "source": str(allocation.source),
        "randomized_at": exact_time(allocation.randomized_at),
        "site": allocation.site_code,
        "design_version": allocation.design_version.number,
        "secret": allocation.secret.number,
        "inputs": json.loads(allocation.inputs),
        "seal": allocation.result.seal(allocation.secret.key, allocation.number, allocation.record.name),
    }


def refusal(record: Record, failure: Failure, source: str) -> chain.AuditEvent:
    details = {"failure": str(failure.code), "field": failure.field, "source": str(source)}
    return chain.AuditEvent(Kind.REFUSED, details, record.name)


class Ledger:
    """Collects one transaction's allocations and refusals, in order. The caller holds the project's lock."""

    def __init__(self, project: Project, actor: str, version: DesignVersion, source: str) -> None:
        self._project, self._actor, self._version, self._source = project, actor, version, source
        self._secret = secret_in_use(project.run)
        self._allocations: list[Allocation] = []
        self._audit_events: list[chain.AuditEvent] = []
        self.key = self._secret.key
        self.next_number = last_number(project.run) + 1

    def allocate(self, record: Record, result: Result, *, site: str, inputs: dict[str, str], at: datetime) -> int:
        allocation = Allocation(
            run_id=record.run_id,
            record_id=record.pk,
            number=self.next_number,
            source=self._source,
            randomized_at=at,
            randomized_by=self._actor,
            site_code=site,
            design_version=self._version,
            secret=self._secret,
            inputs=canonical_json(inputs),
            **result._asdict(),
        )
        # Only this direction: the caller's record must not come back with the arm hanging from it.
        Allocation.record.field.set_cached_value(allocation, record)
        self._allocations.append(allocation)
        self._audit_events.append(chain.AuditEvent(Kind.RANDOMIZED, audited_details(allocation), record.name))
        self.next_number += 1
        return allocation.number

    def refuse(self, record: Record, failure: Failure) -> None:
        self._audit_events.append(refusal(record, failure, self._source))

    def note(self, audit_event: chain.AuditEvent) -> None:
        self._audit_events.append(audit_event)

    def write(self) -> None:
        Allocation.objects.bulk_create(self._allocations, batch_size=500)
        chain.append(self._project, self._actor, self._audit_events)
