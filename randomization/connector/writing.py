"""Sends REDCap what it is owed."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

from django.db.models import QuerySet
from django.utils import timezone

from randomization.audit import Kind
from randomization.connector import copying, repairing, results
from randomization.connector.bridge import Bridge
from randomization.connector.checking import ACTOR
from randomization.connector.errors import RedcapError, Rejected
from randomization.connector.findings import Finding
from randomization.connector.plan import holds_result
from randomization.connector.rows import RemoteRecord
from randomization.models import RedcapRecord
from trials.audit import chain
from trials.database import writing
from trials.dictionary.fields import INCOMPLETE
from trials.dictionary.schema import EVENT_COLUMN, split_reference
from trials.models import Project

RECORDS_PER_WRITE = 100
FIRST_WAIT, LONGEST_WAIT = timedelta(seconds=5), timedelta(minutes=10)


def due(project: Project) -> QuerySet[RedcapRecord]:
    """None after a restore: what was lost has yet to be entered again."""
    owed = project.run.redcap_records.filter(write_due_at__lte=timezone.now()).order_by("write_due_at")
    return owed.none() if project.restored_from else owed


def write_some(bridge: Bridge) -> list[str]:
    """Returns the names that it tried. REDCap refuses a write whole, so a record that may be the cause goes alone."""
    waiting = due(bridge.project).values_list("name", flat=True)
    groups = [list(waiting.filter(writes_alone=False)[:RECORDS_PER_WRITE]), list(waiting.filter(writes_alone=True)[:1])]
    for names in filter(None, groups):
        _write(bridge, names)
    return [name for names in groups for name in names]


def _write(bridge: Bridge, names: Sequence[str]) -> None:
    project, plan = bridge.project, bridge.plan
    # Read just before: a write to a name that has gone would create the record again.
    remotes = copying.copy_afresh(bridge, names)
    states, allocations = RedcapRecord.named(project.run, names), results.allocations_of(project, plan, names)
    cells = {name: _cells(bridge, states[name], remote, allocations.get(name, {})) for name, remote in remotes.items()}
    rows = [row for name, its_cells in cells.items() for row in _rows(bridge, name, its_cells)]
    error = None
    try:
        if rows:
            bridge.client.write(rows)
    except RedcapError as failure:
        error = failure
    with writing(project) as locked:
        latest, entries = RedcapRecord.named(locked.run, names), []
        for name, state in latest.items():
            if error and cells.get(name):
                _postpone(state, error, was_alone=sum(map(bool, cells.values())) == 1)
            elif state.write_due_at == states[name].write_due_at:
                _settle(bridge, state, cells.get(name, {}), allocations.get(name, {}))
            if cells.get(name) and not error:
                entries.append(chain.AuditEvent(Kind.REDCAP_WRITTEN, {"fields": sorted(cells[name])}, name))
        RedcapRecord.store(latest.values())
        chain.append(locked, ACTOR, entries)


def _cells(
    bridge: Bridge, state: RedcapRecord, remote: RemoteRecord, allocations: results.Allocations
) -> dict[str, str]:
    """The owed values that REDCap lacks. After a lost answer there are none."""
    # The log is read before each try, since the name may have gone to somebody else in between.
    if state.gone_at or (Finding.REPLACED.among(state.findings) and not repairing.undone(bridge, remote)):
        return {}
    if bridge.is_test_in_production:
        return {}
    plan, wanted = bridge.plan, _wanted(bridge, state, remote, allocations)
    # Writing to an event of another of REDCap's arms would create the record there.
    arms = {plan.schema.events[event].arm for event in remote.events if event in plan.schema.events}
    held = remote.values | remote.results
    return {
        reference: value
        for reference, value in wanted.items()
        if reference in state.owed and held.get(reference) != value
        if not plan.schema.named_events or plan.schema.events[split_reference(reference)[0]].arm in arms
    }


def _wanted(
    bridge: Bridge, state: RedcapRecord, remote: RemoteRecord, allocations: results.Allocations
) -> dict[str, str]:
    """What the record's result fields and form statuses should hold, by reference."""
    project, plan, wanted = bridge.project, bridge.plan, dict[str, str]()
    for name, design in plan.designs.items():
        lead = plan.lead_of(name)
        if seen := allocations.get(name):
            cells = results.result_cells(plan, design, seen)
            # A kit can be replaced, but nothing else of a result ever changes. So another value is not ours to erase.
            fixed = {
                each: value for each, value in cells.items() if each not in design.kit_fields and each in state.owed
            }
            if state.overwrites or all(remote.results.get(each, value) == value for each, value in fixed.items()):
                wanted |= cells | {design.status_field: results.randomized_status(project, seen)}
        elif holds_result(design, remote.results):
            continue
        elif lead in allocations:
            wanted[design.status_field] = results.left_out_status(project, plan)
        elif lead in state.refusals:
            site = bridge.connection.site_codes.get(remote.group, "")
            wanted[design.status_field] = results.refused_status(project, plan, lead, state.refusals[lead], site)
            # Not if the answers have been changed since: they have yet to be tried.
            statuses = plan.submitted_statuses(design) if name == lead and name in state.tried else []
            wanted |= {each: INCOMPLETE for each in statuses if remote.values.get(each)}
    return wanted


def _rows(bridge: Bridge, name: str, cells: Mapping[str, str]) -> list[dict[str, str]]:
    rows: dict[str, dict[str, str]] = {}
    for reference, value in cells.items():
        event, field = split_reference(reference)
        named = {bridge.plan.schema.record_field: name} | ({EVENT_COLUMN: event} if event else {})
        rows.setdefault(event, named)[field] = value
    return list(rows.values())


def _postpone(state: RedcapRecord, error: RedcapError, *, was_alone: bool) -> None:
    if isinstance(error, Rejected) and not was_alone:
        state.writes_alone = True
        return
    wait = min(FIRST_WAIT * 2 ** min(state.write_attempts, 10), LONGEST_WAIT)
    state.write_due_at, state.write_error = timezone.now() + wait, str(error)
    state.write_attempts, state.writes_alone = state.write_attempts + 1, isinstance(error, Rejected)


def _settle(bridge: Bridge, state: RedcapRecord, written: Mapping[str, str], allocations: results.Allocations) -> None:
    designs = bridge.plan.designs
    if marked := [name for name in allocations if holds_result(designs[name], written)]:
        state.marked = sorted({*state.marked, *marked})
    if written.keys() & set(bridge.plan.copied):
        state.tried = []  # The form was put back to incomplete, so completing it again is a new try.
    # Read it again: whatever was left unwritten is a difference now, and a first result may have missed its record.
    if set(state.owed) - written.keys() or (marked and state.likeness):
        bridge.connection.hints.create(name=state.name)
    # So that a reading from before the write is not taken for a difference.
    state.owed, state.read_at = [], timezone.now()
