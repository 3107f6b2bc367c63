"""Kits on their way to a site, which are received one shipment at a time."""

from dataclasses import dataclass

from django.db.models import QuerySet

from randomization.kits.supply import RECEIVED, SENT, move, today
from randomization.models import Kit, KitMove, Randomization, locked
from randomization.models.kits import unexpired_on
from trials.access import Access
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.database import in_order
from trials.dictionary.checks import some_of
from trials.errors import Refusal
from trials.models.records import chunks
from trials.roles import Permission


@dataclass(frozen=True)
class Shipment:
    sent: KitMove
    on_their_way: set[str]
    """Those of its kits that have not been received, withdrawn or sent elsewhere."""


@dataclass(frozen=True)
class Receipt:
    summary: str
    warnings: list[str]
    """They name the kits in the box that must not be given."""


def all_sent(access: Access) -> QuerySet[KitMove]:
    """The shipments to this person's sites, the latest first. Each has the number of the movement that sent it."""
    sent = Randomization.of(access).kit_moves.filter(what=SENT).select_related("site").order_by("-number")
    return access.narrow(sent, Permission.MANAGE_KITS, "site")


def awaited(access: Access) -> list[Shipment]:
    """The shipments still on their way, the earliest first. A kit belongs to the last shipment that named it."""
    kits = access.narrow(
        Randomization.of(access).kits.filter(state=Kit.State.IN_TRANSIT), Permission.MANAGE_KITS, "site"
    )
    travelling = set(kits.values_list("number", flat=True))
    sent_with: dict[str, KitMove] = {}
    for sent in in_order(all_sent(access), "number") if travelling else ():
        sent_with |= dict.fromkeys(travelling.intersection(sent.content["kits"]), sent)
    shipments: dict[int, Shipment] = {}
    for number, sent in sent_with.items():
        shipments.setdefault(sent.number, Shipment(sent, set())).on_their_way.add(number)
    return [shipments[number] for number in sorted(shipments)]


def receive_shipment(access: Access, number: int) -> Receipt:
    access.require(Permission.MANAGE_KITS)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        shipment = next((each for each in awaited(access) if each.sent.number == number), None)
        if shipment is None:
            raise Refusal(_why_not_awaited(access, number))
        sent, kits = shipment.sent, shipment.on_their_way
        move(randomization, access.actor, RECEIVED, kits, Kit.State.IN_STOCK, sent.site)
        count = "1 kit is" if len(kits) == 1 else f"{len(kits):,} kits are"
        summary = f"Shipment {number} has arrived: {count} in stock at {sent.site}."
        return Receipt(summary, _warnings(randomization, shipment))


def _why_not_awaited(access: Access, number: int) -> str:
    if number not in all_sent(access).values_list("number", flat=True):
        return f"There is no shipment {number} to a site of yours. Its number heads its packing list."
    return f"Shipment {number} is not on its way: its kits have been received, withdrawn or sent elsewhere."


def _warnings(randomization: Randomization, shipment: Shipment) -> list[str]:
    warnings = []
    if gone := set(shipment.sent.content["kits"]) - shipment.on_their_way:
        warnings.append(f"Not booked in, because they were withdrawn or sent elsewhere: {some_of(sorted(gone))}.")
    past = randomization.kits.exclude(unexpired_on(today(randomization.project, shipment.sent.site))).values_list(
        "number", flat=True
    )
    if expired := {number for some in chunks(shipment.on_their_way) for number in past.filter(number__in=some)}:
        warnings.append(f"Expired on the way, so they will never be given: {some_of(sorted(expired))}.")
    return warnings
