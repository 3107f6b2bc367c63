"""The part of `verify` that follows a run's tables of chances."""

from collections.abc import Mapping

from randomization.allocation.method import Allocator, Method, Replayer
from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.models import ChanceTable, DesignVersion, Randomization, Secret
from randomization.simple.allocator import SimpleAllocator
from randomization.simple.chances import premises
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.models import AuditEntry


class SimpleReplay(Replayer):
    def __init__(self, method: Method, randomization: Randomization) -> None:
        super().__init__(method, randomization)
        self._tables = 0
        self._table: ChanceTable | None = None
        self._premises: object = None
        self._allocator: SimpleAllocator | None = None

    def allocator(self, version: DesignVersion) -> Allocator:
        if self._allocator is None or self._allocator.version != version:
            self._allocator = SimpleAllocator(version, self._table)
        return self._allocator

    def follow_design(self, design: DesignSpec, counts_from: int, records: Mapping[str, RecordValues]) -> None:
        if premises(design) != self._premises:
            self._table = self._allocator = None

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind != Kind.CHANCES_SET:
            return
        self._tables += 1
        table = self.randomization.chance_tables.filter(number=self._tables).first()
        if table is None or (entry.details["seal"], entry.details["design_version"]) != (
            seal_of(secret.key, "chances", table.text),
            table.design_version,
        ):
            raise Mismatch(
                f"Table {self._tables} of the chances of {self.randomization} is not the one sealed in audit {entry}."
            )
        self._table, self._allocator = table, None
        self._premises = premises(self.randomization.design_versions.get(number=table.design_version).spec)

    def finish(self) -> None:
        if self.randomization.chance_tables.count() != self._tables:
            raise Mismatch(
                f"Table {self._tables + 1} of the chances of {self.randomization} is not in the audit trail."
            )
