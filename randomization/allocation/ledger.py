"""The one place where allocations are numbered, sealed and written."""

import secrets
from datetime import datetime
from operator import attrgetter, itemgetter
from typing import Any

from django.db.models import OuterRef

from randomization.allocation.result import Result
from randomization.allocation.screening import Failure
from randomization.audit import Kind
from randomization.models import Allocation, DesignVersion, Randomization, Secret
from trials.audit import chain
from trials.canonical import canonical_json, exact_time
from trials.database import insert_rows, stored_time
from trials.models import Project, Record

# The secret and the last number in one query. A run has few secrets, and ordering them in SQL is slower.
_NUMBERS = (
    Allocation.objects.filter(run=OuterRef("run"), randomization=OuterRef("randomization"))
    .order_by("-number")
    .values("number")
)
_SECRETS = Secret.objects.annotate(last_number=_NUMBERS[:1])
# Django builds a row twice as fast from values by position.
_IN_ORDER = itemgetter(*(field.attname for field in Allocation._meta.fields))
_PLAIN_COLUMNS = [field.attname for field in Allocation._meta.fields if field.name not in ("id", "randomized_at")]
_plain_values = attrgetter(*_PLAIN_COLUMNS)


def create_secret(randomization: Randomization, actor: str) -> None:
    """When a run opens or resumes after a restore, not at an allocation: an aborted one must not be re-rolled."""
    number = randomization.secrets.count() + 1
    secret = Secret.objects.create(**randomization.columns, number=number, key_hex=secrets.token_hex(32))
    randomization.audit(
        actor, [chain.AuditEvent(Kind.SECRET_CREATED, {"number": secret.number, "sha256": secret.sha256})]
    )


def audited_details(
    allocation: Allocation, inputs: object, record: str, version: DesignVersion, secret: Secret
) -> dict[str, Any]:
    """`inputs` are the allocation's own, already parsed."""
    return {
        "number": allocation.number,
        "source": str(allocation.source),
        "randomized_at": exact_time(allocation.randomized_at),
        "site": allocation.site_code,
        "design_version": version.number,
        "secret": secret.number,
        "inputs": inputs,
        "seal": allocation.result.seal(secret.key, allocation.number, record),
        **({"available_arms": list(allocation.result.available)} if allocation.available_arms else {}),
        **({"same_arm_as": allocation.same_arm_as} if allocation.same_arm_as else {}),
    }


def refusal(record: Record, failure: Failure, source: str) -> chain.AuditEvent:
    return chain.AuditEvent(Kind.REFUSED, failure.as_json() | {"source": str(source)}, record.name)


class Journal:
    """One transaction's allocations and audit entries, in order, for any number of randomizations."""

    def __init__(self, project: Project, actor: str) -> None:
        self._project, self._actor = project, actor
        self.allocations: list[Allocation] = []
        self.audit_events: list[chain.AuditEvent] = []
        found = sorted(_SECRETS.filter(run=project.run.pk), key=lambda secret: secret.number)
        self.secrets = {secret.randomization: secret for secret in found}
        """The one in use, by randomization."""

    def write(self) -> list[Allocation]:
        times = {at: stored_time(at) for at in {each.randomized_at for each in self.allocations}}
        rows = [(times[each.randomized_at], *_plain_values(each)) for each in self.allocations]
        insert_rows(Allocation, ["randomized_at", *_PLAIN_COLUMNS], rows)
        chain.append(self._project, self._actor, self.audit_events)
        return self.allocations


class Ledger:
    """Collects one randomization's allocations and refusals. The caller holds the project's lock."""

    def __init__(
        self,
        randomization: Randomization,
        actor: str,
        version: DesignVersion,
        source: str,
        journal: Journal | None = None,
    ) -> None:
        """Randomizations that are made together share a journal."""
        self._randomization, self._actor, self._version, self._source = randomization, actor, version, source
        self._journal = journal or Journal(randomization.project, actor)
        self._secret = self._journal.secrets[randomization.name]
        self._design, self.key = version.spec, self._secret.key
        self.next_number = (self._secret.last_number or 0) + 1

    def allocate(self, record: Record, result: Result, *, site: str, inputs: dict[str, str], at: datetime) -> int:
        public = self._design.public(inputs)
        # By id: the caller's record must not come back with the arm hanging from it.
        columns = {
            "id": None,
            "run_id": record.run_id,
            "randomization": self._randomization.name,
            "record_id": record.id,
            "number": self.next_number,
            "source": str(self._source),
            "randomized_at": at,
            "randomized_by": self._actor,
            "site_code": site,
            "design_version_id": self._version.id,
            "secret_id": self._secret.id,
            "inputs": canonical_json(public),
            **result._asdict(),
        }
        allocation = Allocation(*_IN_ORDER(columns))
        details = audited_details(allocation, public, record.name, self._version, self._secret)
        self._journal.allocations.append(allocation)
        self._journal.audit_events.append(
            chain.AuditEvent(Kind.RANDOMIZED, details | self._randomization.naming, record.name)
        )
        self.next_number += 1
        return allocation.number

    def refuse(self, record: Record, failure: Failure) -> None:
        self.note(refusal(record, failure, self._source))

    def note(self, audit_event: chain.AuditEvent) -> None:
        if naming := self._randomization.naming:
            audit_event = chain.AuditEvent(audit_event.kind, {**audit_event.details, **naming}, audit_event.record)
        self._journal.audit_events.append(audit_event)

    def write(self) -> list[Allocation]:
        return self._journal.write()
