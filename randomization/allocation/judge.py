"""Every reason for one randomization to refuse a record, in order. All are settled before an arm is drawn."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime

from randomization.allocation.earlier import Earlier
from randomization.allocation.method import method_of
from randomization.allocation.result import Result
from randomization.allocation.same_arm import Leaders, leader_named
from randomization.allocation.screening import (
    Candidate,
    Code,
    Failure,
    fingerprint,
    is_ineligible,
    screen,
    to_confirm,
    unknowns_of,
)
from randomization.conduct.duplicates import Lookalikes
from randomization.conduct.targets import Targets
from randomization.kits.dispensing import Dispensary
from randomization.models import DesignVersion, Randomization
from trials.dictionary.calculations import steady_references
from trials.dictionary.record import RecordValues
from trials.models import Record, schema_of


class Judge:
    """For one slice of records. Call `prepare` with all of them, and then ask about each."""

    at: datetime | None = None
    """What "now" meant in the records' formulas, if not the present."""

    def __init__(self, randomization: Randomization, version: DesignVersion, *, allow_duplicates: bool) -> None:
        self.randomization, self.name, self.version = randomization, randomization.name, version
        self.design, self._schema = version.spec, schema_of(randomization.project)
        self.allocator = method_of(self.design).live(randomization, version)
        self.targets, self.lookalikes = Targets(randomization, self.design), Lookalikes(randomization, self.design)
        self.dispensary = Dispensary.of(randomization, self.design)
        self.leaders = Leaders(randomization, self.allocator)
        self._allow_duplicates = allow_duplicates
        self.values: dict[int, RecordValues] = {}
        """By record's id, as this design reads them."""
        self._screened: dict[int, Candidate | Failure] = {}

    def prepare(self, records: Collection[Record], values: Mapping[int, RecordValues]) -> None:
        """Screens them, and loads at once what they will need."""
        self._earlier = Earlier(self.randomization, self.design, [record.id for record in records])
        self.values = {record.id: self._earlier.laid_over(record.id, values[record.id]) for record in records}
        self._screened = {record.id: self._screen(record, self.values[record.id]) for record in records}
        self.allocator.prepare([each for each in self._screened.values() if isinstance(each, Candidate)])
        if self.design.kits:
            self.dispensary.load({record.site_id: values[record.id].site for record in records})

    def _screen(self, record: Record, values: RecordValues) -> Candidate | Failure:
        """The part that depends on the record's values alone."""
        unknowns = unknowns_of(self.design, self._schema, record.name, values, self.at)
        return screen(self.design, values, self.allocator.factors, unknowns)

    def verdict(self, record: Record) -> Candidate | Failure:
        values, screened = self.values[record.id], self._screened[record.id]
        if self.targets.are_met(values.site):
            return Failure(Code.TARGET_MET)
        if isinstance(screened, Failure):
            return screened
        if failure := self._obstacle(record, screened):
            return failure
        if self.design.kits and (failure := self.dispensary.obstacle(record, values, self._needed(screened, values))):
            return failure
        if not self._allow_duplicates and self.lookalikes.exist_for(values):
            return Failure(Code.LIKELY_DUPLICATE)
        return screened

    def draw(self, record: Record, candidate: Candidate, key: bytes, number: int) -> Result:
        """The arm of a record whose verdict was this candidate. It is counted, but nothing is stored."""
        values = self.values[record.id]
        if leader := self.leaders.of(values):
            result = self.leaders.result(leader, number).among(candidate.available)
        else:
            result = self.allocator.allocate(candidate, key, number)
        self.leaders.add(record.name, values, candidate, result)
        self.allocator.count(values, result)
        return result

    def _needed(self, candidate: Candidate, values: RecordValues) -> list[str]:
        """The arms of which the site must have kits. Somebody's twin, or a blinded stratum, may be of any cohort."""
        allocator, mode, site = self.allocator, candidate.mode, values.site
        if leader_named(self.design, values) or self.design.blinded_inputs:
            return list(candidate.available) or [*allocator.arms_for(mode, site), *allocator.arms_to_stock(mode, site)]
        return allocator.arms_open_to(candidate, site)

    def _obstacle(self, record: Record, candidate: Candidate) -> Failure | None:
        """Where a blinded earlier arm picks the list, every list that it could pick must have a place, in like cohorts.

        Otherwise a refusal, the lack of one, or a later cohort's dose would tell which arm that is.
        """
        if leader_named(self.design, values := self.values[record.id]):
            return self.leaders.obstacle(values, candidate)  # They take no place.
        could_be = self._earlier.blinded_possibilities(record.id) if self.design.blinded_inputs else ()
        alike = [replace(candidate, inputs=candidate.inputs | arms) for arms in could_be]
        if failure := next(filter(None, map(self.allocator.obstacle, [*alike, candidate])), None):
            return failure
        offered = {frozenset(self.allocator.arms_open_to(each, values.site)) for each in alike}
        return Failure(Code.LIST_EXHAUSTED) if len(offered) > 1 else None

    def rules_out(self, record: Record) -> bool:
        """Whether the participant is known to be ineligible."""
        values = self.values[record.id]
        return self._screened[record.id] == Failure(Code.NOT_ELIGIBLE) and is_ineligible(
            self.design, unknowns_of(self.design, self._schema, record.name, values, self.at)
        )

    def to_confirm(self, record: Record) -> dict[str, str]:
        return to_confirm(self.design, self.values[record.id], self.allocator.factors)

    def fingerprint(self, record: Record) -> str:
        """A value such as hours since onset moves while the page is open, so its sources stand in for it."""
        values, steady = self.values[record.id], steady_references(self._schema, self.to_confirm(record))
        return fingerprint(self.version.number, {reference: values.get(reference) for reference in steady})
