"""The one way to allocate. The button, a form's submission, a batch and the command all come here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from django.db.models import QuerySet
from django.utils import timezone

from randomization.actions.cluster_server import ClusterServer
from randomization.actions.designs import required_version
from randomization.actions.ledger import Ledger, refusal
from randomization.actions.list_server import ListServer
from randomization.actions.minimizer import Minimizer
from randomization.design.spec import CLUSTER, LIST, MINIMIZATION
from randomization.models import Allocation, DesignVersion
from randomization.result import Result
from randomization.screening import Candidate, Code, Failure, fingerprint, screen, to_confirm
from trials.access import Access
from trials.audit import chain
from trials.database import give_way, writing
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.models import Project, Record, Run
from trials.models.records import chunks, values_of
from trials.roles import Permission

SLICE = 100
_STOPPED: dict[str, Code] = {Project.Status.PAUSED: Code.PROJECT_PAUSED, Project.Status.LOCKED: Code.PROJECT_LOCKED}


@dataclass(frozen=True)
class Outcome:
    """Never holds the arm: that is seen only through the gate."""

    record: Record
    number: int | None = None
    failure: Failure | None = None


@dataclass(frozen=True)
class Preview:
    values: RecordValues
    to_confirm: dict[str, str]
    fingerprint: str
    failure: Failure | None


class Method(Protocol):
    """A way of choosing arms, for one slice of records under the project's lock."""

    @property
    def factors(self) -> Sequence[str]:
        """References that it needs besides the design's own."""

    def prepare(self, candidates: Sequence[tuple[Candidate, RecordValues]]) -> None: ...

    def obstacle(self, candidate: Candidate) -> Failure | None: ...

    def allocate(self, candidate: Candidate, values: RecordValues, key: bytes, number: int) -> Result: ...

    def write(self) -> None: ...


_METHODS: dict[str, Callable[[Run, DesignVersion], Method]] = {
    MINIMIZATION: Minimizer,
    LIST: ListServer,
    CLUSTER: ClusterServer,
}


def randomize(access: Access, records: Sequence[Record], *, source: str, confirmed: str | None = None) -> list[Outcome]:
    """Randomizes in the order given, going on past refusals. `confirmed` is the fingerprint of a `preview`."""
    return [outcome for done in in_slices(access, records, source=source, confirmed=confirmed) for outcome in done]


def in_slices(
    access: Access, records: Sequence[Record], *, source: str, confirmed: str | None = None
) -> Iterator[list[Outcome]]:
    """`randomize`, yielding each slice's outcomes once they are committed."""
    for position, some in enumerate(chunks(records, SLICE)):
        if position:
            give_way()
        with writing(access.project) as project:
            outcomes = _randomize_slice(access, project, some, source, confirmed)
        yield outcomes


def waiting(access: Access) -> QuerySet[Record]:
    """The records that a batch takes: all not yet randomized, in order of entry, so that nobody picks an order."""
    return access.records(Permission.RANDOMIZE_BATCH).filter(allocation__isnull=True).order_by("pk")


def preview(access: Access, record: Record, *, audit_refusal: bool = True) -> Preview:
    """What randomizing now would use, or why it would be refused. It draws nothing."""
    access.require_at(Permission.RANDOMIZE, record.site_id)
    version = required_version(access.project)
    values = values_of([record])[record.pk]
    method = _METHODS[version.spec.method](access.project.run, version)
    failure: Failure | None = Failure(Code.ALREADY_RANDOMIZED)
    if not Allocation.objects.filter(record=record).exists():
        verdict = _judge(access.project, version, method, values, None)
        failure = verdict if isinstance(verdict, Failure) else method.obstacle(verdict)
        if failure and audit_refusal:
            chain.note(access.project, access.actor, refusal(record, failure, Allocation.Source.BUTTON))
    shown = to_confirm(version.spec, values, method.factors)
    return Preview(values, shown, fingerprint(version.number, shown), failure)


def _judge(
    project: Project, version: DesignVersion, method: Method, values: RecordValues, confirmed: str | None
) -> Candidate | Failure:
    if project.status in _STOPPED:
        return Failure(_STOPPED[project.status])
    verdict = screen(version.spec, values, method.factors)
    if confirmed is None or isinstance(verdict, Failure):
        return verdict
    same = confirmed == fingerprint(version.number, to_confirm(version.spec, values, method.factors))
    return verdict if same else Failure(Code.VALUES_CHANGED)


def _randomize_slice(
    access: Access, project: Project, records: Sequence[Record], source: str, confirmed: str | None
) -> list[Outcome]:
    version = required_version(project)
    method = _METHODS[version.spec.method](project.run, version)
    done = _check_under_lock(access, project, records, source)
    values = values_of(records)
    verdicts = {pk: _judge(project, version, method, held, confirmed) for pk, held in values.items() if pk not in done}
    method.prepare([(verdict, values[pk]) for pk, verdict in verdicts.items() if isinstance(verdict, Candidate)])
    ledger = Ledger(project, access.actor, version, source)
    now = timezone.now()
    outcomes = []
    for record in records:
        held = values[record.pk]
        verdict = Failure(Code.ALREADY_RANDOMIZED) if record.pk in done else verdicts[record.pk]
        if isinstance(verdict, Candidate):
            verdict = method.obstacle(verdict) or verdict
        if isinstance(verdict, Failure):
            ledger.refuse(record, verdict)
            outcomes.append(Outcome(record, failure=verdict))
            continue
        result = method.allocate(verdict, held, ledger.key, ledger.next_number)
        outcomes.append(Outcome(record, ledger.allocate(record, result, site=held.site, inputs=verdict.inputs, at=now)))
        done.add(record.pk)
    method.write()
    ledger.write()
    return outcomes


def _check_under_lock(access: Access, project: Project, records: Sequence[Record], source: str) -> set[int]:
    """Checks each record's run and site as they are now. Returns the ids of those already randomized."""
    permission = Permission.RANDOMIZE_BATCH if source == Allocation.Source.BATCH else Permission.RANDOMIZE
    rows = Record.objects.filter(pk__in=[record.pk for record in records])
    done = set()
    for pk, run_id, site_id, number in rows.values_list("pk", "run", "site", "allocation__number"):
        access.require_at(permission, site_id)
        if run_id != project.current_run_id:
            raise Refusal("That record belongs to an earlier run, so it cannot be randomized.")
        if number is not None:
            done.add(pk)
    return done
