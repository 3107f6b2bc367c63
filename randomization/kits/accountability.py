"""Each kit's story, from the depot to its return or destruction."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from django.db.models import F, Q, QuerySet

from randomization.audit import Kind
from randomization.kits import moves, stock
from randomization.kits.handovers import kits_had
from randomization.models import Kit, KitMove, Randomization, locked, locked_for
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.capture.exports import Export, note_export
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.canonical import iso_time
from trials.errors import Refusal
from trials.models import Record
from trials.models.records import chunks
from trials.roles import Permission

MOST_UNITS = 1_000_000
READERS = (Permission.READ_RECORDS, Permission.MANAGE_KITS)
_FEW = 100


class KitEvent(NamedTuple):
    at: datetime
    what: str
    by: str
    site: str = ""
    record: str = ""
    visit: str = ""
    day: str = ""
    """On which it was given, at the site. For kits that were entered afterwards, this is before `at`."""
    units: int | None = None
    reason: str = ""
    """Of a movement. It may name a lot or an arm."""


def record_return(access: Access, record: Record, kit: str, *, units: int, reason: str = "") -> None:
    """`units` are the tablets or doses that came back. Correcting a count takes a reason."""
    with locked_for(access, record, Permission.DISPENSE) as randomization:
        found = require_returnable(randomization, record, kit)
        if not 0 <= units <= MOST_UNITS:
            raise Refusal(f"The units returned must be a whole number from 0 to {MOST_UNITS:,}.")
        if found.units_returned == units:
            return
        if found.units_returned is not None and not reason.strip():
            raise Refusal(
                f"Kit {kit} was returned with {found.units_returned:,} units. To correct that, give a reason."
            )
        found.units_returned = units
        found.save(update_fields=["units_returned"])
        details = {"kit": kit, "units": units, **({"reason": reason.strip()} if reason.strip() else {})}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.KIT_RETURNED, details, record.name)])


def require_returnable(randomization: Randomization, record: Record, kit: str) -> Kit:
    refuse_when_locked(randomization.project)
    if found := kits_had(randomization, record).filter(number=kit).first():
        return found
    raise Refusal(f"Participant {record} was not given a kit {kit[:60]}.")


def kits_in_care(access: Access) -> QuerySet[Kit]:
    """Those of this person's sites, and those that a participant brought along when they moved there."""
    kits = Randomization.of(access).kits
    brought = access.narrow(kits, Permission.MANAGE_KITS, "record__site")
    return access.narrow(kits, Permission.MANAGE_KITS, "site") | brought


def destroy_kits(access: Access, numbers: Sequence[str], *, reason: str) -> KitMove:
    """For kits that were returned, replaced, withdrawn or never used. The last are withdrawn in the same step."""
    access.require(Permission.MANAGE_KITS)
    reason = required_reason(reason)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        own = kits_in_care(access)
        kits = {kit.number: kit for some in chunks(numbers) for kit in own.filter(number__in=some)}
        problems = [f"Kit {number} {why}." for number in numbers if (why := _why_not_destroyed(kits.get(number)))]
        if problems or not kits:
            raise Refusal("No kit was destroyed.", problems or ["Name the kits."])
        if unused := {number for number, kit in kits.items() if kit.state in Kit.UNUSED}:
            moves.move(randomization, access.actor, moves.WITHDRAWN, unused, Kit.State.WITHDRAWN, None, reason)
        for some in chunks(kits):
            moves.numbered(randomization, some).update(destroyed=True)
        content = {"kits": sorted(kits), "state": "", "site": "", "reason": reason}
        return moves.seal_move(randomization, access.actor, moves.DESTROYED, None, content)


def _why_not_destroyed(kit: Kit | None) -> str:
    if kit is None:
        return "is not one of yours"
    if kit.destroyed:
        return "has been destroyed already"
    if kit.state == Kit.State.HELD or (kit.state == Kit.State.GIVEN and kit.units_returned is None):
        return "is with a participant. Record its return first"
    return ""


def visible_kits(access: Access, where: str) -> QuerySet[Kit]:
    """Blinded people get those that their participants were given: what else is on a shelf could tell of arms."""
    access.require_any(READERS)
    kits = Randomization.of(access).kits.select_related("record", "site")
    kits = kits.order_by(F("record").asc(nulls_last=True), "visit", "slot", "state", "number")
    given = Q(record__in=access.records(Permission.READ_RECORDS))
    if not access.may(Permission.MANAGE_KITS):
        return kits.filter(given)
    given |= Q(record__in=access.records(Permission.MANAGE_KITS))
    return kits.filter(given | Q(pk__in=stock.look_at_kits(access, where).values("pk")))


def stories(access: Access, kits: Collection[Kit]) -> dict[str, list[KitEvent]]:
    """By number, for some of `visible_kits`. Only somebody who manages a kit sees how it reached its participant."""
    randomization, found = Randomization.of(access), defaultdict(list)
    numbers = {kit.number for kit in kits}
    managed = {kit.number for kit in kits if access.may_at(Permission.MANAGE_KITS, kit.site_id)}
    for number, event in _moves(randomization, numbers):
        if number in managed:
            found[number].append(event)
        elif event.what == moves.DESTROYED:
            found[number].append(event._replace(reason=""))
    for number, event in _with_participants(randomization, {kit.record.name for kit in kits if kit.record}):
        if number in numbers:
            found[number].append(event)
    return {
        number: sorted(found[number], key=lambda event: (event.at, event.what == moves.DESTROYED)) for number in numbers
    }


def export_stories(access: Access) -> Export:
    """A row for each step of each kit. It names no arm, lot or expiry: the kit list has those."""
    kits = list(visible_kits(access, "export of kits' stories"))
    told = stories(access, kits)
    note_export(access, "the stories of kits")
    rows = [[kit.number, kit.type, iso_time(event.at), *event[1:]] for kit in kits for event in told[kit.number]]
    return ["kit", "type", "at", "event", "by", "site", "record", "visit", "given_on", "units_returned", "reason"], rows


def _moves(randomization: Randomization, numbers: set[str]) -> Iterator[tuple[str, KitEvent]]:
    for move in randomization.kit_moves.order_by("number") if numbers else ():
        content = move.content
        named = numbers.intersection(content.get("kits") or (kit[0] for kit in content["added"]))
        what = f"{move.what} in shipment {move.number}" if move.what == moves.SENT else move.what
        event = KitEvent(move.moved_at, what, move.moved_by, content.get("site", ""), reason=content.get("reason", ""))
        yield from ((number, event) for number in named)


def _with_participants(randomization: Randomization, records: set[str]) -> Iterator[tuple[str, KitEvent]]:
    which = {"record__in": records} if len(records) <= _FEW else {}
    kinds, visit_of = (Kind.DISPENSED, Kind.KIT_GIVEN, Kind.KIT_RETURNED), dict[str, str]()
    for entry in randomization.entries_in_run(kind__in=kinds, **which):
        told, event = entry.details, KitEvent(entry.at, "given", entry.actor, record=entry.record)
        if entry.kind == Kind.KIT_RETURNED:
            yield told["kit"], event._replace(what="returned", units=told["units"])
            continue
        visit = told["visit"] or told["follows"] if "visit" in told else visit_of.get(told["replaces"], "")
        if told.get("replaces"):
            yield told["replaces"], event._replace(what=f"replaced by {told['kit']}")
        for number in told["kits"] if "kits" in told else [told["kit"]]:
            visit_of[number] = visit
            yield number, event._replace(site=told["site"], visit=visit, day=told["day"])
