"""The API's content=record&action=randomize."""

from collections.abc import Mapping
from typing import Any

from django.core.exceptions import PermissionDenied

from randomization.allocation import reasons
from randomization.allocation.allocate import randomize_and_look
from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.screening import Failure
from randomization.models import Allocation, names_of, versions_in_force
from trials.access import Access
from trials.addresses import MAIN
from trials.canonical import iso_time
from trials.errors import Refusal
from trials.models import Project, Record, schema_of
from trials.roles import Permission, roles_with

_FLAGS = {"": False, "0": False, "false": False, "1": True, "true": True}
# The other columns are read under the lock.
_RECORDS = Record.objects.only("run", "name")


def randomize_record(access: Access, asked: Mapping[str, str]) -> dict[str, Any]:
    """Asked again, it gives the same answer and allocates nothing."""
    require_role(access, Permission.RANDOMIZE, "randomize a record")
    if not (name := asked.get("record", "")):
        raise Refusal("Name the record to randomize, in the parameter record.")
    allow_duplicates, return_alt = _flag(asked, "allow_duplicates"), _flag(asked, "returnAlt")
    randomization_id, randomization = identify(access.project, asked.get("randomization_id", ""))
    answer, seen = answer_for(access.about(randomization), name, allow_duplicates=allow_duplicates)
    if seen is None:
        return answer
    # As in REDCap, a blinded randomization's target is the participant's number, and its alternative is withheld.
    number = seen.list_id or str(seen.number)
    target, alternative = (number, "*") if seen.design.blinded else (seen.arm, number)
    return answer | {
        "randomization_id": randomization_id,
        "target_field": target,
        "target_field_alt": alternative if return_alt else "",
    }


def require_role(access: Access, permission: Permission, action: str) -> None:
    if not access.may(permission):
        roles = " or ".join(roles_with(permission))
        raise PermissionDenied(f"{access.actor} cannot {action}. That takes the role {roles}.")


def answer_for(access: Access, name: str, *, allow_duplicates: bool) -> tuple[dict[str, Any], VisibleAllocation | None]:
    """The reply, and the allocation unless it was refused. Those made together with it prefix their keys."""
    records = access.narrow(_RECORDS.filter(run=access.project.current_run_id, name=name), Permission.RANDOMIZE, "site")
    if not (record := next(iter(records), None)):
        raise Refusal(f"There is no record named {name[:100]} at your sites.")
    source = Allocation.Source.API
    result = randomize_and_look(access, record, source=source, allow_duplicates=allow_duplicates, where="API")
    if isinstance(result, Failure):
        cause = reasons.reason(schema_of(access.project), result)
        said = f"Record {name} was not randomized ({', '.join(filter(None, [result.code, result.field]))}). {cause}"
        return {"error": said, "record": name, **result.as_json()}, None
    if not (seen := result.pop(access.randomization)):
        raise PermissionDenied(f"Record {name} has just been moved away from your sites.")
    answer = {"record": name, "number": seen.number, "randomized_at": iso_time(seen.randomized_at), **_facts(seen)}
    for other, its in result.items():
        answer |= {f"{other}.{key}": value for key, value in (_facts(its) if its else {}).items()}
    if left_out := [other for other, its in result.items() if its is None]:
        answer["left_out"] = "|".join(left_out)
    return answer, seen


def _facts(seen: VisibleAllocation) -> dict[str, Any]:
    optional = {"kit": seen.kit, "list_id": seen.list_id}
    return {"number": seen.number, "allocation": seen.arm or ""} | {key: it for key, it in optional.items() if it}


def _flag(asked: Mapping[str, str], name: str) -> bool:
    if (flag := _FLAGS.get(asked.get(name, "").lower())) is None:
        raise Refusal(f"{name} must be true or false.")
    return flag


def identify(project: Project, wanted: str) -> tuple[int, str]:
    """REDCap's clients name a randomization by a number. Here that is its position, in the order they were set up."""
    numbered = list(enumerate([MAIN] if wanted in ("", "1", MAIN) else names_of(project), 1))
    if found := next((each for each in numbered if wanted in ("", *map(str, each))), None):
        earlier = {name for _, name in numbered[: found[0] - 1]}
        if wanted.isdecimal() and earlier and (drafts := sorted(earlier - versions_in_force(project).keys())):
            raise Refusal(
                f"Nobody was randomized. The randomization {drafts[0]} is only a draft, and removing it would give "
                f"the number {wanted} to another. Send the name {found[1]} as the randomization_id."
            )
        return found
    known = "; ".join(f"{number} or {name}" for number, name in numbered)
    raise Refusal(
        f'There is no randomization with the randomization_id "{wanted[:60]}", so nobody was randomized. '
        f"For this project send {known}, or leave the parameter out for {MAIN}."
    )
