"""Draws the arms of those who have been judged, and writes all that goes with an allocation."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from randomization.allocation.judge import Judge
from randomization.allocation.ledger import Journal, Ledger
from randomization.allocation.screening import Candidate
from randomization.audit import Kind
from randomization.conduct.notices import News, tell_of_allocations
from randomization.models import Allocation
from trials.audit import chain
from trials.models import Record


class Made(NamedTuple):
    """What anybody at the site may know of a new allocation."""

    number: int
    kit: str


class Maker:
    """For one transaction, under the project's lock. Nothing is stored until `write`."""

    def __init__(self, judges: Sequence[Judge], actor: str, source: str, now: datetime) -> None:
        self._judges, self._actor, self._now = judges, actor, now
        for judge in judges:
            judge.allocator.moment = now
        self._project = judges[0].randomization.project
        self._journal = Journal(self._project, actor)
        self.ledgers = {
            judge.name: Ledger(judge.randomization, actor, judge.version, source, self._journal) for judge in judges
        }
        self._news: list[News] = []

    def allocate(self, judge: Judge, record: Record, candidate: Candidate) -> Made:
        ledger, values = self.ledgers[judge.name], judge.values[record.id]
        if judge.lookalikes.exist_for(values):
            ledger.note(chain.AuditEvent(Kind.DUPLICATE_DISMISSED, {}, record.name))
        result = judge.draw(record, candidate, ledger.key, ledger.next_number)
        number, kit = ledger.allocate(record, result, site=values.site, inputs=candidate.inputs, at=self._now), ""
        if judge.design.kits:
            kit, given = judge.dispensary.give(record, values, result.arm, ledger.key, number)
            ledger.note(given)
        judge.targets.count(values.site)
        judge.lookalikes.add(record, values)
        self._news.append(News(record, number, values.site, kit, judge.name))
        return Made(number, kit)

    def write(self) -> list[Allocation]:
        for judge in self._judges:
            judge.allocator.save()
            judge.lookalikes.write()
            judge.dispensary.save(self._actor)
        allocations = self._journal.write()
        tell_of_allocations(self._project, self._actor, self._news)
        for judge in self._judges:
            judge.dispensary.tell_pharmacists()
        return allocations
