"""The part of `verify` that follows error flags, targets, code breaks and data cuts."""

from collections import Counter
from collections.abc import Mapping

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.conduct.duplicates import likeness
from randomization.design.spec import DesignSpec
from randomization.models import Randomization, Secret
from trials.canonical import exact_time
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.models import AuditEntry


class ConductReplay:
    def __init__(self, randomization: Randomization) -> None:
        self._randomization, self._cuts = randomization, 0
        self._sites: dict[str, str] = {}
        self._recruited: Counter[str] = Counter()
        self.flags: dict[str, str] = {}
        self.code_breaks: set[tuple[str, str, str, int]] = set()

    def target_is_met(self, design: DesignSpec, site: str) -> bool:
        everywhere, here = len(self._sites) - len(self.flags), design.site_targets.get(site)
        return 0 < design.target <= everywhere or (here is not None and here <= self._recruited[site])

    def follow_allocation(self, record: str, site: str) -> None:
        self._sites[record] = site
        self._recruited[site] += 1

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind == Kind.FLAGGED and entry.details["in_error"]:
            self.flags[entry.record] = entry.details["reason"]
            self._recruited[self._sites[entry.record]] -= 1
        elif entry.kind == Kind.FLAGGED:
            del self.flags[entry.record]
            self._recruited[self._sites[entry.record]] += 1
        elif entry.kind == Kind.CODE_BROKEN:
            told = entry.details
            self.code_breaks.add(
                (entry.record, told.get("opened_by", entry.actor), told["broken_at"], told.get("period", 0))
            )
        elif entry.kind == Kind.DATA_CUT:
            self._cuts += 1
            cut = self._randomization.data_cuts.filter(number=self._cuts).first()
            if cut is None or entry.details["seal"] != seal_of(secret.key, "cut", cut.text):
                raise Mismatch(
                    f"Data cut {self._cuts} of {self._randomization} is not the one sealed in audit {entry}."
                )

    def finish(self) -> None:
        randomization = self._randomization
        flags = set(randomization.error_flags.values_list("record__name", "reason"))
        for record, _ in sorted(self.flags.items() ^ flags):
            raise Mismatch(f"Record {record} of {randomization}: its error flag is not what the audit trail says.")
        rows = randomization.code_breaks.values_list("record__name", "broken_by", "broken_at", "period")
        breaks = {(name, by, exact_time(at), period) for name, by, at, period in rows}
        for record, *_ in sorted(self.code_breaks ^ breaks):
            raise Mismatch(
                f"Record {record} of {randomization}: its code breaks are not those that the audit trail records."
            )
        if randomization.data_cuts.count() != self._cuts:
            raise Mismatch(f"Data cut {self._cuts + 1} of {randomization} is not in the audit trail.")

    def compare_likenesses(self, design: DesignSpec, records: Mapping[str, RecordValues]) -> None:
        expected = {name: digest for name in self._sites if (digest := likeness(design, records[name]))}
        if expected != dict(self._randomization.likenesses.values_list("record__name", "digest")):
            raise Mismatch(f"What {self._randomization} keeps to find duplicates differs from its records.")
