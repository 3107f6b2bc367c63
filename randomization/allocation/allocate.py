"""The one way to allocate. The button, a form's submission, a batch, the API and the command all come here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from django.db.models import QuerySet
from django.utils import timezone

from randomization.allocation.gate import VisibleAllocation, look_at_new
from randomization.allocation.ledger import Ledger, refusal
from randomization.allocation.method import method_of
from randomization.allocation.screening import Candidate, Code, Failure, fingerprint, screen, to_confirm, unknowns_of
from randomization.audit import Kind
from randomization.conduct import manual
from randomization.conduct.duplicates import Lookalikes
from randomization.conduct.notices import News, tell_of_allocations
from randomization.conduct.targets import Targets
from randomization.connector.guard import Guard, read_afresh
from randomization.kits.dispensing import Dispensary
from randomization.models import Allocation, Randomization, locked
from trials.access import Access
from trials.actions.capture.calculations import current_values, refresh_calculations
from trials.audit import chain
from trials.database import give_way
from trials.dictionary.calculations import steady_references, uses_clock
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.models import Project, Record, schema_of
from trials.models.records import chunks, values_and_columns, values_of
from trials.roles import Permission

SLICE = 100
_ALLOCATED = Allocation.objects.values_list("record", flat=True)


@dataclass(frozen=True)
class Outcome:
    """Never holds the arm: that is seen only through the gate."""

    record: Record
    number: int | None = None
    failure: Failure | None = None
    kit: str = ""


@dataclass(frozen=True)
class Preview:
    values: RecordValues
    to_confirm: dict[str, str]
    fingerprint: str
    failure: Failure | None


def randomize(
    access: Access,
    records: Sequence[Record],
    *,
    source: str,
    confirmed: str | None = None,
    allow_duplicates: bool = False,
    is_fresh: bool = False,
) -> list[Outcome]:
    """Randomizes in the order given, going on past refusals. `confirmed` is the fingerprint of a `preview`.

    Records that are kept in REDCap are read from there first, unless the caller has just done that: `is_fresh`.
    """
    slices = in_slices(
        access, records, source=source, confirmed=confirmed, allow_duplicates=allow_duplicates, is_fresh=is_fresh
    )
    return [outcome for done in slices for outcome in done]


def in_slices(
    access: Access,
    records: Sequence[Record],
    *,
    source: str,
    confirmed: str | None = None,
    allow_duplicates: bool = False,
    is_fresh: bool = False,
) -> Iterator[list[Outcome]]:
    """`randomize`, yielding each slice's outcomes once they are committed."""
    for position, some in enumerate(chunks(records, SLICE)):
        if position:
            give_way()
        if not is_fresh:
            read_afresh(access.project, [record.name for record in some])
        with locked(access) as randomization:
            outcomes, _ = _randomize_slice(access, _Judge(randomization, confirmed, allow_duplicates), some, source)
        yield outcomes


def randomize_and_look(
    access: Access, record: Record, *, source: str, allow_duplicates: bool, where: str
) -> Failure | list[VisibleAllocation]:
    """`randomize` and then the gate's `look`, in fewer queries."""
    read_afresh(access.project, [record.name])
    with locked(access) as randomization:
        judge = _Judge(randomization, None, allow_duplicates)
        (outcome,), made = _randomize_slice(access, judge, [record], source)
    return outcome.failure or look_at_new(access, record, made[0], judge.version, outcome.kit, where=where)


def waiting(access: Access) -> QuerySet[Record]:
    """The records that a batch takes: all not yet randomized, in order of entry, so that nobody picks an order."""
    records = access.records(Permission.RANDOMIZE_BATCH).filter(withdrawn=False)
    return records.exclude(allocation__randomization=access.randomization).order_by("pk")


def preview(access: Access, record: Record, *, audit_refusal: bool = True) -> Preview:
    """What randomizing now would use, or why it would be refused. It draws nothing."""
    access.require_at(Permission.RANDOMIZE, record.site_id)
    randomization = Randomization.of(access)
    judge, values = _Judge(randomization), current_values(access.project, record)
    failure: Failure | None = Failure(Code.ALREADY_RANDOMIZED)
    if not randomization.has_allocated(record):
        verdict = judge.verdict(record, values, judge.screen(record, values))
        failure = verdict if isinstance(verdict, Failure) else None
        if failure and audit_refusal:
            randomization.note(access.actor, refusal(record, failure, Allocation.Source.BUTTON))
    return Preview(
        values, to_confirm(judge.design, values, judge.allocator.factors), judge.fingerprint(values), failure
    )


class _Judge:
    """Every reason to refuse, in order. All are settled before an arm is drawn."""

    def __init__(
        self, randomization: Randomization, confirmed: str | None = None, allow_duplicates: bool = False
    ) -> None:
        self.randomization, self.project = randomization, randomization.project
        self.version = randomization.required_version()
        self.design, self._schema = self.version.spec, schema_of(self.project)
        self.allocator = method_of(self.design).live(randomization, self.version)
        self.targets, self.lookalikes = Targets(randomization, self.design), Lookalikes(randomization, self.design)
        self.dispensary = Dispensary(randomization)
        self._pending = manual.pending(randomization)
        self._redcap = Guard(self.project) if self.project.kept_in_redcap else None
        self._confirmed, self._allow_duplicates = confirmed, allow_duplicates

    def screen(self, record: Record, values: RecordValues) -> Candidate | Failure:
        """The part that depends on the record's values alone."""
        unknowns = unknowns_of(self.design, self._schema, record.name, values)
        verdict = screen(self.design, values, self.allocator.factors, unknowns)
        if self._confirmed is None or isinstance(verdict, Failure):
            return verdict
        return verdict if self._confirmed == self.fingerprint(values) else Failure(Code.VALUES_CHANGED)

    def fingerprint(self, values: RecordValues) -> str:
        """A value such as hours since onset moves while the page is open, so its sources stand in for it."""
        steady = steady_references(self._schema, to_confirm(self.design, values, self.allocator.factors))
        return fingerprint(self.version.number, {reference: values.get(reference) for reference in steady})

    def verdict(self, record: Record, values: RecordValues, screened: Candidate | Failure) -> Candidate | Failure:
        if self.project.is_paused:
            return Failure(Code.PROJECT_PAUSED)
        if self.project.status == Project.Status.LOCKED:
            return Failure(Code.PROJECT_LOCKED)
        if record.withdrawn:
            return Failure(Code.CONSENT_WITHDRAWN)
        if record.name in self._pending:
            return Failure(Code.MANUAL_PENDING)
        if self._redcap and (failure := self._redcap.obstacle(record)):
            return failure
        if self.targets.are_met(values.site):
            return Failure(Code.TARGET_MET)
        if isinstance(screened, Failure):
            return screened
        if failure := self.allocator.obstacle(screened):
            return failure
        if self.design.kits:
            arms = self.allocator.arms_for(screened.mode, values.site)
            if self.dispensary.lacks_any(values.site, arms):
                return Failure(Code.NO_KIT)
        if not self._allow_duplicates and self.lookalikes.exist_for(values):
            return Failure(Code.LIKELY_DUPLICATE)
        return screened


def _randomize_slice(
    access: Access, judge: _Judge, records: Sequence[Record], source: str
) -> tuple[list[Outcome], list[Allocation]]:
    project = judge.project
    done, values = _read_under_lock(access, project, records, source)
    if uses_clock(schema_of(project)):
        refresh_calculations(project, access.actor, (record for record in records if record.pk not in done))
        values = values_of(records)
    screened = {record.pk: judge.screen(record, values[record.pk]) for record in records if record.pk not in done}
    judge.allocator.prepare([each for each in screened.values() if isinstance(each, Candidate)])
    if judge.design.kits:
        judge.dispensary.load({values[pk].site for pk in screened})
    ledger = Ledger(judge.randomization, access.actor, judge.version, source)
    now = timezone.now()
    outcomes, news = [], []
    for record in records:
        held = values[record.pk]
        already = record.pk in done
        verdict = Failure(Code.ALREADY_RANDOMIZED) if already else judge.verdict(record, held, screened[record.pk])
        if isinstance(verdict, Failure):
            ledger.refuse(record, verdict)
            outcomes.append(Outcome(record, failure=verdict))
        else:
            news.append(_allocate(judge, ledger, record, held, verdict, now))
            outcomes.append(Outcome(record, news[-1].number, kit=news[-1].kit))
            done.add(record.pk)
    judge.allocator.save()
    judge.lookalikes.write()
    judge.dispensary.save()
    allocations = ledger.write()
    tell_of_allocations(judge.randomization, access.actor, news)
    judge.dispensary.tell_pharmacists()
    return outcomes, allocations


def _allocate(
    judge: _Judge, ledger: Ledger, record: Record, values: RecordValues, candidate: Candidate, now: datetime
) -> News:
    if judge.lookalikes.exist_for(values):
        ledger.note(chain.AuditEvent(Kind.DUPLICATE_DISMISSED, {}, record.name))
    result = judge.allocator.allocate(candidate, ledger.key, ledger.next_number)
    judge.allocator.count(values, result)
    number, kit = ledger.allocate(record, result, site=values.site, inputs=candidate.inputs, at=now), ""
    if judge.design.kits:
        kit, given = judge.dispensary.give(record, values.site, result.arm, ledger.key, number)
        ledger.note(given)
    judge.targets.count(values.site)
    judge.lookalikes.add(record, values)
    return News(record, number, values.site, kit)


def _read_under_lock(
    access: Access, project: Project, records: Sequence[Record], source: str
) -> tuple[set[int], dict[int, RecordValues]]:
    """Rereads each record and checks its run and site. Returns the ids of those randomized, and everybody's values."""
    permission = Permission.RANDOMIZE_BATCH if source == Allocation.Source.BATCH else Permission.RANDOMIZE
    ids = [record.pk for record in records]
    stored, values = values_and_columns(ids, "run", "site", "withdrawn"), {}
    for record in records:
        values[record.pk], (run_id, record.site_id, record.withdrawn) = stored[record.pk]
        access.require_at(permission, record.site_id)
        if run_id != project.current_run_id:
            raise Refusal("That record belongs to an earlier run, so it cannot be randomized.")
    return set(_ALLOCATED.filter(record__in=ids, randomization=access.randomization)), values
