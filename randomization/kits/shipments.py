"""Kits on their way to a site, which are received, quarantined and released one shipment at a time."""

from dataclasses import dataclass

from django.db.models import QuerySet

from randomization.kits.moves import QUARANTINED, RECEIVED, RELEASED, SENT, move, numbers_among
from randomization.models import Kit, KitMove, Randomization, locked
from randomization.models.kits import unexpired_on
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.database import in_order
from trials.dictionary.checks import some_of
from trials.errors import Refusal
from trials.roles import Permission


@dataclass(frozen=True)
class Shipment:
    sent: KitMove
    kits: set[str]
    """Those of its kits that are in the state asked for, and have not been sent elsewhere."""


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
    return _with_kits(access, Kit.State.IN_TRANSIT)


def in_quarantine(access: Access) -> list[Shipment]:
    return _with_kits(access, Kit.State.QUARANTINED)


def _with_kits(access: Access, state: str) -> list[Shipment]:
    """Those that have kits in this state, the earliest first. A kit belongs to the last shipment that named it."""
    kits = access.narrow(Randomization.of(access).kits.filter(state=state), Permission.MANAGE_KITS, "site")
    numbers = set(kits.values_list("number", flat=True))
    sent_with: dict[str, KitMove] = {}
    for sent in in_order(all_sent(access), "number") if numbers else ():
        sent_with |= dict.fromkeys(numbers.intersection(sent.content["kits"]), sent)
    shipments: dict[int, Shipment] = {}
    for number, sent in sent_with.items():
        shipments.setdefault(sent.number, Shipment(sent, set())).kits.add(number)
    return [shipments[number] for number in sorted(shipments)]


def receive_shipment(access: Access, number: int) -> Receipt:
    access.require(Permission.MANAGE_KITS)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        shipment = _find(access, number, Kit.State.IN_TRANSIT)
        if shipment is None:
            if _find(access, number, Kit.State.QUARANTINED):
                raise Refusal(f"Shipment {number} is in quarantine. Release it first.")
            raise Refusal(
                f"Shipment {number} is not on its way: its kits have been received, withdrawn or sent elsewhere."
            )
        sent, kits = shipment.sent, shipment.kits
        move(randomization, access.actor, RECEIVED, kits, Kit.State.IN_STOCK, sent.site)
        summary = f"Shipment {number} has arrived: {_count(kits)} in stock at {sent.site}."
        return Receipt(summary, _warnings(randomization, shipment))


def quarantine_shipment(access: Access, number: int, *, reason: str) -> Receipt:
    """None of its unused kits can be given or sent on until it is released. It may be on its way, or have arrived.

    Those that were sent on to another site are quarantined there, under the shipment that took them.
    """
    access.require(Permission.MANAGE_KITS)
    reason = required_reason(reason)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        in_the_box, barred, warnings = set(_sent(access, number).content["kits"]), set[str](), []
        for state in (Kit.State.IN_TRANSIT, Kit.State.IN_STOCK):
            for shipment in _with_kits(access, state):
                sent, kits = shipment.sent, shipment.kits & in_the_box
                if not kits:
                    continue
                told = {"shipment": sent.number, "was": str(state)}
                move(randomization, access.actor, QUARANTINED, kits, Kit.State.QUARANTINED, sent.site, reason, **told)
                barred |= kits
                if sent.number != number:
                    warnings.append(
                        f"Sent on to {sent.site}, and quarantined under shipment {sent.number}: {_all(kits)}."
                    )
        elsewhere = _those_in(randomization, in_the_box, Kit.State.IN_TRANSIT, Kit.State.IN_STOCK)
        if elsewhere:
            warnings.append(f"Sent on to another site, whose pharmacist must quarantine them: {_all(elsewhere)}.")
        if given := _those_in(randomization, in_the_box, Kit.State.GIVEN, Kit.State.HELD):
            warnings.append(f"Already given, so consider replacing them: {_all(given)}.")
        if not barred:
            raise Refusal(f"Shipment {number} has no unused kit left, or is in quarantine already.", warnings)
        return Receipt(f"Shipment {number} is in quarantine: {_count(barred)} out of use.", warnings)


def release_shipment(access: Access, number: int, *, reason: str) -> Receipt:
    """Its kits are again as they were: in stock, or still to be received."""
    access.require(Permission.MANAGE_KITS)
    reason = required_reason(reason)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        if (shipment := _find(access, number, Kit.State.QUARANTINED)) is None:
            raise Refusal(f"Shipment {number} is not in quarantine.")
        earlier = (each.content for each in randomization.kit_moves.filter(what=QUARANTINED).order_by("-number"))
        state = next(each["was"] for each in earlier if each["shipment"] == number)
        move(randomization, access.actor, RELEASED, shipment.kits, state, shipment.sent.site, reason, shipment=number)
        where = "in stock" if state == Kit.State.IN_STOCK else "still to be received"
        return Receipt(f"Shipment {number} is released: {_count(shipment.kits)} {where}.", [])


def free_held_kits(randomization: Randomization, actor: str, kits: set[str]) -> None:
    """They go back in stock, or into quarantine if their shipment has been put there meanwhile."""
    shipment_of: dict[str, int] = {}
    is_quarantined: dict[int, bool] = {}
    for each in in_order(randomization.kit_moves.filter(what__in=[SENT, QUARANTINED, RELEASED]), "number"):
        if each.what == SENT:
            shipment_of |= dict.fromkeys(kits.intersection(each.content["kits"]), each.number)
        else:
            is_quarantined[each.content["shipment"]] = each.what == QUARANTINED
    barred = {kit for kit, shipment in shipment_of.items() if is_quarantined.get(shipment)}
    for some, state in ((kits - barred, Kit.State.IN_STOCK), (barred, Kit.State.QUARANTINED)):
        if some:
            move(randomization, actor, "no longer held", some, state, None)


def _sent(access: Access, number: int) -> KitMove:
    if number not in all_sent(access).values_list("number", flat=True):
        raise Refusal(f"There is no shipment {number} to a site of yours. Its number heads its packing list.")
    return all_sent(access).get(number=number)


def _find(access: Access, number: int, state: str) -> Shipment | None:
    sent = _sent(access, number)
    return next((each for each in _with_kits(access, state) if each.sent == sent), None)


def _those_in(randomization: Randomization, numbers: set[str], *states: str) -> set[str]:
    return numbers_among(randomization.kits.filter(state__in=states), numbers)


def _all(kits: set[str]) -> str:
    """Each must be found, so none is left out."""
    return ", ".join(sorted(kits))


def _count(kits: set[str]) -> str:
    return "1 kit is" if len(kits) == 1 else f"{len(kits):,} kits are"


def _warnings(randomization: Randomization, shipment: Shipment) -> list[str]:
    warnings = []
    if gone := set(shipment.sent.content["kits"]) - shipment.kits:
        warnings.append(f"Not booked in, because they were withdrawn or sent elsewhere: {some_of(sorted(gone))}.")
    today = randomization.project.today(shipment.sent.site)
    if expired := numbers_among(randomization.kits.exclude(unexpired_on(today)), shipment.kits):
        warnings.append(f"Expired on the way, so they will never be given: {some_of(sorted(expired))}.")
    return warnings
