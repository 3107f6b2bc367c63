"""The API's content=record&action=dispense."""

from collections.abc import Mapping
from typing import Any

from randomization.allocation.pages.api import identify, require_role
from randomization.kits.visits import dispense
from trials.access import Access
from trials.errors import Refusal
from trials.roles import Permission


def dispense_visit(access: Access, asked: Mapping[str, str]) -> dict[str, Any]:
    """Asked again, it gives the same kits."""
    require_role(access, Permission.DISPENSE, "dispense")
    name, visit = asked.get("record", ""), asked.get("visit", "")
    if not (name and visit):
        raise Refusal("Name the record and the visit, in the parameters record and visit.")
    if not (record := access.records(Permission.DISPENSE).filter(name=name).first()):
        raise Refusal(f"There is no record named {name[:100]} at your sites.")
    _, randomization = identify(access.project, asked.get("randomization_id", ""))
    kits = dispense(access.about(randomization), record, visit, reason=asked.get("reason", ""))
    return {"record": name, "visit": visit, "kits": kits}
