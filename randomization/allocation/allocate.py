"""The one way to allocate. The button, a form's submission, a batch, the API and the command all come here.

`group.py` and `judge.py` decide, and `maker.py` draws and writes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from django.db.models import QuerySet
from django.utils import timezone

from randomization.allocation.gate import VisibleAllocation, look, look_at_new
from randomization.allocation.group import Group
from randomization.allocation.ledger import refusal
from randomization.allocation.maker import Made, Maker
from randomization.allocation.screening import Code, Failure
from randomization.audit import Kind
from randomization.connector.guard import read_afresh, set_aside
from randomization.design.relations import lead_of
from randomization.design.spec import DesignSpec
from randomization.models import Allocation, Randomization, locked, names_of, versions_in_force
from randomization.models.versions import remembered_versions
from trials.access import Access
from trials.actions.capture.calculations import current_values, refresh_calculations
from trials.audit.chain import AuditEvent
from trials.database import give_way
from trials.dictionary.calculations import uses_clock
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.models import Project, Record, schema_of
from trials.models.records import chunks, values_and_columns, values_of
from trials.roles import Permission

SLICE = 200
"""So many allocations are made in one transaction, at most."""


@dataclass(frozen=True)
class Outcome:
    """Never holds the arm: that is seen only through the gate. `number` and `kit` are of the one asked for."""

    record: Record
    number: int | None = None
    failure: Failure | None = None
    kit: str = ""
    made: Mapping[str, Made] = field(default_factory=dict, compare=False)
    """By name, every randomization that was made."""
    left_out: tuple[str, ...] = ()
    """The further ones for which the participant is ineligible."""


@dataclass(frozen=True)
class Part:
    """One randomization in a `Preview`."""

    name: str
    design: DesignSpec
    values: RecordValues
    to_confirm: dict[str, str]
    is_left_out: bool


@dataclass(frozen=True)
class Preview:
    parts: list[Part]
    """The lead comes first. A further one that the participant already has, as from an import, is not among them."""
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

    Whatever is made together with the randomization is made too, in the same transaction, or else none of them is.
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
    for position, some in enumerate(chunks(records, slice_size(access.project))):
        if position:
            give_way()
        if not is_fresh:
            read_afresh(access.project, [record.name for record in some])
        with locked(access) as randomization:
            group = Group(
                randomization,
                remembered_versions(randomization.project),
                confirmed=confirmed,
                allow_duplicates=allow_duplicates,
            )
            outcomes, _ = _randomize_slice(access, group, some, source)
        yield outcomes


def slice_size(project: Project) -> int:
    """How many records to take at once, so that a factorial holds the lock no longer than a single randomization."""
    return max(SLICE // len(names_of(project)), 1)


def randomize_and_look(
    access: Access, record: Record, *, source: str, allow_duplicates: bool, where: str
) -> Failure | dict[str, VisibleAllocation | None]:
    """`randomize`, and then the gate's `look` at each of those made together, by name, in few queries.

    A record that is already randomized is simply looked at, and no refusal is audited.
    """
    made = _allocated(record) if access.project.kept_in_redcap else set()
    if access.randomization not in made:
        read_afresh(access.project, [record.name])
    with locked(access) as randomization:
        group = Group(randomization, remembered_versions(randomization.project), allow_duplicates=allow_duplicates)
        (outcome,), allocations = _randomize_slice(access, group, [record], source, audit_repeats=False)
    if outcome.failure and outcome.failure.code != Code.ALREADY_RANDOMIZED:
        return outcome.failure
    new, seen = {each.randomization: each for each in allocations}, dict[str, VisibleAllocation | None]()
    for name, judge in group.judges.items():
        about = access.about(name)
        if name in new:
            found = look_at_new(about, record, new[name], judge.version, outcome.made[name].kit, where=where)
        else:
            found = [] if name in outcome.left_out else look(about, record, where=where)
        seen[name] = next(iter(found), None)
    return seen


def waiting(access: Access) -> QuerySet[Record]:
    """The records that a batch takes: all not yet randomized, in order of entry, so that nobody picks an order.

    For a later randomization, only those who have had the earlier one.
    """
    designs = {name: version.spec for name, version in versions_in_force(access.project).items()}
    lead = lead_of(designs, access.randomization)
    records = access.records(Permission.RANDOMIZE_BATCH).filter(withdrawn=False)
    if access.project.kept_in_redcap:
        records = records.exclude(name__in=set_aside(access.project, lead))
    if lead in designs and designs[lead].after:
        records = records.filter(allocation__randomization=designs[lead].after)
    return records.exclude(allocation__randomization__in={lead, access.randomization}).order_by("pk")


def preview(access: Access, record: Record, *, audit_refusal: bool = True) -> Preview:
    """What randomizing now would use, or why it would be refused. It draws nothing."""
    access.require_at(Permission.RANDOMIZE, record.site_id)
    group, made = Group(Randomization.of(access), versions_in_force(access.project)), _allocated(record)
    group.prepare([record], {record.id: current_values(access.project, record)})
    decision, left_out = group.decide(record, made), group.left_out(record, made)
    failure = decision if isinstance(decision, Failure) else None
    if failure and audit_refusal and not group.is_settled(made):
        group.asked.note(access.actor, refusal(record, failure, Allocation.Source.BUTTON))
    parts = [
        Part(name, judge.design, judge.values[record.id], judge.to_confirm(record), name in left_out)
        for name, judge in group.judges.items()
        if name == group.lead or name not in made
    ]
    return Preview(parts, group.fingerprint(record, made), failure)


def _randomize_slice(
    access: Access, group: Group, records: Sequence[Record], source: str, *, audit_repeats: bool = True
) -> tuple[list[Outcome], list[Allocation]]:
    project, asked = group.project, access.randomization
    made, values = _read_under_lock(access, project, records, source)
    unsettled = [record for record in records if not group.is_settled(made[record.id])]
    if uses_clock(schema_of(project)):
        refresh_calculations(project, access.actor, unsettled)
        values = values_of(records)
    group.prepare(unsettled, values)
    maker = Maker(list(group.judges.values()), access.actor, source, timezone.now())
    outcomes = []
    for record in records:
        decision = group.decide(record, made[record.id])
        if isinstance(decision, Failure):
            if audit_repeats or decision.code != Code.ALREADY_RANDOMIZED:
                maker.ledgers[asked].refuse(record, decision)
            outcomes.append(Outcome(record, failure=decision))
            continue
        new = {name: maker.allocate(group.judges[name], record, each) for name, each in decision.candidates.items()}
        for name in decision.left_out:
            maker.ledgers[name].note(AuditEvent(Kind.LEFT_OUT, {}, record.name))
        made[record.id].update(new)
        outcomes.append(Outcome(record, new[asked].number, None, new[asked].kit, new, decision.left_out))
    return outcomes, maker.write()


def _read_under_lock(
    access: Access, project: Project, records: Sequence[Record], source: str
) -> tuple[dict[int, set[str]], dict[int, RecordValues]]:
    """Rereads each record and checks its run and site. Returns, by id, the names of its allocations, and its values."""
    permission = Permission.RANDOMIZE_BATCH if source == Allocation.Source.BATCH else Permission.RANDOMIZE
    stored = values_and_columns((it.id for it in records), "run", "site", "withdrawn", "allocation__randomization")
    made, values = {}, {}
    for record in records:
        values[record.id], rows = stored[record.id]
        run_id, record.site_id, record.withdrawn, _ = rows[0]
        made[record.id] = {name for *_, name in rows if name}
        access.require_at(permission, record.site_id)
        if run_id != project.current_run_id:
            raise Refusal("That record belongs to an earlier run, so it cannot be randomized.")
    return made, values


def _allocated(record: Record) -> set[str]:
    return set(record.allocations.values_list("randomization", flat=True))
