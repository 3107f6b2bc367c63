"""Writes a result again when REDCap's log shows that a later save undid it.

A form that was opened before the result arrived still has the fields as they were, and saving it puts them back. The
record alone cannot show this: a new participant who was given a deleted one's name would look the same.
"""

import re
from collections.abc import Mapping, Sequence

from randomization.connector.bridge import Bridge
from randomization.connector.errors import RedcapError
from randomization.connector.results import allocations_of, result_cells
from randomization.connector.rows import RemoteRecord
from randomization.models import RedcapRecord
from trials.database import writing
from trials.dictionary.schema import split_reference

# Something in REDCap may undo every write.
_MOST_WRITES = 4
_ANOTHER_RECORD = re.compile("creat|delet|merge|renam", re.IGNORECASE)
_ASSIGNMENT = re.compile(r"(\w+) = '([^']*)'")


def owe_undone(bridge: Bridge, remotes: Sequence[RemoteRecord]) -> None:
    """For records that have just been found to lack a result."""
    if bridge.is_test_in_production:
        return
    for remote in remotes:
        if references := undone(bridge, remote):
            with writing(bridge.project) as project:
                state = RedcapRecord.named(project.run, [remote.name])[remote.name]
                state.owe(references)
                RedcapRecord.store([state])


def undone(bridge: Bridge, remote: RemoteRecord) -> list[str]:
    """The references to write again. With none, as when the log cannot be read, the record is left for a person."""
    try:
        history = _values_since_made(bridge, remote.name)
    except RedcapError:
        return []
    plan, found = bridge.plan, []
    for name, seen in allocations_of(bridge.project, plan, [remote.name]).get(remote.name, {}).items():
        design = plan.designs[name]
        cells = result_cells(plan, design, seen)
        logged = {each: history.get(split_reference(each)[1], []) for each in (*cells, *seen.inputs)}
        # A record whose answers were wiped may have been used again for somebody else.
        if any("" in logged[each] for each in seen.inputs):
            return []
        lost = [each for each, ours in cells.items() if remote.results.get(each) != ours]
        for each in lost:
            held = remote.results.get(each, "")
            if not _was_undone(logged[each], ours=cells[each], held=held, can_change=each in design.kit_fields):
                return []
        found += [*lost, design.status_field] if lost else []
    return found


def _was_undone(values: list[str], *, ours: str, held: str, can_change: bool) -> bool:
    """Whether the field was given our value, and then went back to a blank or to an earlier kit."""
    if not 0 < values.count(ours) < _MOST_WRITES or values[-1] != held:
        return False
    return not held or (can_change and held in values[: values.index(ours)])


def _values_since_made(bridge: Bridge, name: str) -> Mapping[str, list[str]]:
    """By field, oldest first, what the log shows for the record that now has this name. None of it is stored."""
    history: dict[str, list[str]] = {}
    for entry in reversed(bridge.client.table("log", "read its log", record=name)):
        if entry.get("record", name) != name:
            continue
        assigned = dict(_ASSIGNMENT.findall(str(entry.get("details"))))
        if _ANOTHER_RECORD.search(str(entry.get("action"))) or bridge.plan.schema.record_field in assigned:
            history.clear()
        for field, value in assigned.items():
            history.setdefault(field, []).append(value)
    return history
