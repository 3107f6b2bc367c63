"""Writes a result again when REDCap's log shows that a later save undid it.

A form that was opened before the result arrived still has the fields as they were, and saving it puts them back. The
record alone cannot show this: a new participant who was given a deleted one's name would look the same.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from randomization.connector.bridge import Bridge
from randomization.connector.errors import RedcapError
from randomization.connector.results import allocations_of, result_cells
from randomization.connector.rows import RemoteRecord
from randomization.models import RedcapRecord
from trials.database import writing
from trials.dictionary.schema import split_reference

_ANOTHER_RECORD = re.compile("creat|delet|merge|renam", re.IGNORECASE)
_ASSIGNMENT = re.compile(r"(\w+) = '([^']*)'")


def repair(bridge: Bridge, remotes: Sequence[RemoteRecord]) -> None:
    """These records have just been found to lack a result. Without the log they stay listed for a person."""
    if bridge.connection.in_production and not bridge.project.run.is_live:
        return
    with suppress(RedcapError):
        for remote in remotes:
            _repair(bridge, remote)


def _repair(bridge: Bridge, remote: RemoteRecord) -> None:
    plan, name = bridge.plan, remote.name
    history = _values_since_made(bridge, name)
    with writing(bridge.project) as project:
        state, repaired = RedcapRecord.named(project.run, [name])[name], set()
        for randomization, seen in allocations_of(project, plan, [name]).get(name, {}).items():
            design = plan.designs[randomization]
            undone = {
                reference: _was_undone(
                    history.get(split_reference(reference)[1], []),
                    ours=value,
                    held=remote.results.get(reference, ""),
                    can_change=reference in design.kit_fields,
                )
                for reference, value in result_cells(plan, design, seen).items()
                if remote.results.get(reference) != value and reference not in state.owed
            }
            if undone and all(undone.values()):
                state.owe([*undone, design.status_field])
                repaired.add(randomization)
        state.marked = [each for each in state.marked if each not in repaired]
        RedcapRecord.store([state])


def _was_undone(values: list[str], *, ours: str, held: str, can_change: bool) -> bool:
    """Whether the field was given our value, and then went back to a blank or to an earlier kit."""
    if ours not in values or values[-1] != held:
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
