"""What a request for a manual allocation holds. One request serves all the randomizations that are made together."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from randomization.audit import MANUAL
from randomization.models import Randomization, name_in
from trials.addresses import MAIN
from trials.models.proposals import Proposal

_OPEN = Proposal.objects.filter(kind=MANUAL, state=Proposal.State.OPEN).values_list("record", "number", "payload_json")


@dataclass(frozen=True)
class Entered:
    at: str
    arm: str
    kit: str
    took_list_place: bool
    could_be: list[str]
    """The arms that it could be, as far as a blinded person can tell."""
    place: str = ""
    same_arm_as: str = ""

    def stored(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value or key != "same_arm_as"}


def payload_of(parts: dict[str, Entered]) -> dict[str, Any]:
    """The request belongs to the first of them."""
    (name, first), *rest = parts.items()
    further = {"further": [[other, entered.stored()] for other, entered in rest]} if rest else {}
    return first.stored() | ({} if name == MAIN else {"randomization": name}) | further


def parts_in(payload: dict[str, Any]) -> dict[str, Entered]:
    """By the name of the randomization, in order."""
    first = {key: value for key, value in payload.items() if key not in ("randomization", "further")}
    return {name: Entered(**each) for name, each in [(name_in(payload), first), *payload.get("further", ())]}


def time_of(proposal: Proposal) -> datetime:
    return datetime.fromisoformat(proposal.payload["at"])


def pending(*randomizations: Randomization) -> dict[str, int]:
    """The number of each request that waits in any of them, by record."""
    waiting, names = _OPEN.filter(project=randomizations[0].project.pk), {each.name for each in randomizations}
    return {record: number for record, number, text in waiting if not names.isdisjoint(parts_in(json.loads(text)))}


def waiting_for_places(randomization: Randomization) -> list[Proposal]:
    """The open requests that will use a list's place, in the order in which the allocations were made."""
    waiting = randomization.project.proposals.filter(kind=MANUAL, state=Proposal.State.OPEN).order_by("number")
    return [it for it in waiting if (part := parts_in(it.payload).get(randomization.name)) and part.took_list_place]
