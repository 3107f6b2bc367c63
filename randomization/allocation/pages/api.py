"""The API's content=record&action=randomize."""

from collections.abc import Mapping
from typing import Any

from django.core.exceptions import PermissionDenied

from randomization.allocation import reasons
from randomization.allocation.allocate import randomize_and_look
from randomization.allocation.gate import VisibleAllocation, look
from randomization.allocation.screening import Code, Failure
from randomization.models import Allocation
from trials.access import Access
from trials.canonical import iso_time
from trials.errors import Refusal
from trials.models import Record, schema_of
from trials.roles import Permission, roles_with

_FLAGS = {"": False, "0": False, "false": False, "1": True, "true": True}
# A project has one randomization. REDCap's clients name it by a number.
_RANDOMIZATION_IDS = ("1", "main")
# The other columns are read under the lock.
_RECORDS = Record.objects.only("run", "name")


def randomize_record(access: Access, asked: Mapping[str, str]) -> dict[str, Any]:
    """Asked again, it gives the same answer and allocates nothing."""
    if not access.may(Permission.RANDOMIZE):
        roles = " or ".join(roles_with(Permission.RANDOMIZE))
        raise PermissionDenied(f"{access.actor} cannot randomize a record. That takes the role {roles}.")
    name, allow_duplicates = asked.get("record", ""), _FLAGS.get(asked.get("allow_duplicates", "").lower())
    if not name:
        raise Refusal("Name the record to randomize, in the parameter record.")
    if allow_duplicates is None:
        raise Refusal("allow_duplicates must be true or false.")
    if (wanted := asked.get("randomization_id", "")) and wanted not in _RANDOMIZATION_IDS:
        raise Refusal(
            f'There is no randomization with the randomization_id "{wanted[:60]}", so nobody was randomized. '
            f"This project has one randomization: send {' or '.join(_RANDOMIZATION_IDS)}, or leave the parameter out."
        )
    waiting = _RECORDS.filter(run=access.project.current_run_id, name=name).exclude(
        allocation__randomization=access.randomization
    )
    result: Failure | list[VisibleAllocation] = Failure(Code.ALREADY_RANDOMIZED)
    if record := next(iter(access.narrow(waiting, Permission.RANDOMIZE, "site")), None):
        source = Allocation.Source.API
        outcome, new = randomize_and_look(access, record, source=source, allow_duplicates=allow_duplicates, where="API")
        result = outcome.failure or new[access.randomization]
    elif not (record := access.records(Permission.RANDOMIZE).filter(name=name).first()):
        raise Refusal(f"There is no record named {name[:100]} at your sites.")
    if isinstance(result, Failure):
        if result.code != Code.ALREADY_RANDOMIZED:
            cause = reasons.reason(schema_of(access.project), result)
            said = f"Record {name} was not randomized ({', '.join(filter(None, [result.code, result.field]))}). {cause}"
            return {"error": said, "record": name, "failure": result.code, "field": result.field}
        result = look(access, record, where="API")
    if not result:
        raise PermissionDenied(f"Record {name} has just been moved away from your sites.")
    (seen,) = result
    answer = {"record": name, "number": seen.number, "randomized_at": iso_time(seen.randomized_at)}
    more = {"kit": seen.kit, "list_id": seen.list_id}
    return answer | {"allocation": seen.arm or ""} | {key: value for key, value in more.items() if value}
