"""The part of `verify` that follows every kit from its list to its participant."""

from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.design.spec import DesignSpec, treatment_in
from randomization.design.visits import FIRST
from randomization.kits.orders import Order, order_for
from randomization.kits.progress import VisitProgress
from randomization.kits.ranks import drawn_rank, rank_of
from randomization.methods.draws import uniform
from randomization.models import Allocation, Kit, Randomization, Secret
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch, Refusal
from trials.models import AuditEntry

_WRONG_KIT = "The kit in audit {} is not the one that the stock, the arm and the secret give."
_IN_STOCK = Kit.State.IN_STOCK
_VISIT_COLUMNS = ("follows", "count", "type", "period", "min_days_left", "day")


@dataclass(slots=True)
class _Kit:
    arm: str
    lot: str
    expires: str
    type: str = ""
    rank: int = 0
    state: str = Kit.State.DEPOT
    site: str = ""
    record: str = ""
    visit: str = FIRST
    slot: int = 0
    units_returned: int | None = None
    destroyed: bool = False


class KitReplay:
    def __init__(self, randomization: Randomization) -> None:
        self._randomization, self._moves, self._first_key = randomization, 0, b""
        self._kits: dict[str, _Kit] = {}
        self._in_stock: defaultdict[tuple[str, str, str], set[str]] = defaultdict(set)
        """By site, arm and type."""
        self._by_number: dict[tuple[str, str], tuple[str, list[str]]] = {}
        """By site and arm: the earliest expiry that will do, and the usable kits, in order."""
        self._by_rank: dict[tuple[str, str, str], list[tuple[int, str]]] = {}
        self._allocations: dict[str, tuple[int, str]] = {}
        self._sequences: dict[str, tuple[str, ...]] = {}
        """With those of the arms that have been dropped."""
        self._visits: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        """By record and visit: what was ordered, or None for the one kit of a design without visits."""
        self._had: Counter[str] = Counter()
        self._owed: set[str] = set()
        self._stopped: set[str] = set()

    @property
    def given(self) -> int:
        return self._had.total()

    def follow_design(self, design: DesignSpec) -> None:
        self._sequences |= design.sequences

    def follow_allocation(self, record: str, allocation: Allocation, design: DesignSpec, *, is_drawn: bool) -> None:
        self._allocations[record] = allocation.number, allocation.arm
        self.follow_design(design)  # It may have been frozen in an earlier run.
        if is_drawn and design.kits:
            self._owed.add(record)

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind == Kind.KITS_MOVED:
            self._move(entry, secret)
        elif entry.kind == Kind.KIT_GIVEN:
            self._give(entry, secret)
        elif entry.kind == Kind.KIT_RETURNED:
            self._kits[entry.details["kit"]].units_returned = entry.details["units"]
        elif entry.kind == Kind.TREATMENT_STOPPED:
            (self._stopped.add if entry.details["stopped"] else self._stopped.discard)(entry.record)

    def check_dispensing(self, entry: AuditEntry, secret: Secret, design: DesignSpec, values: RecordValues) -> None:
        """`design` and `values` are as they then stood."""
        told, record = entry.details, entry.record
        if record not in self._allocations or told["visit"] in self._visits[record]:
            raise Mismatch(f"The visit in audit {entry} was dispensed twice, or before the randomization.")
        number, arm = self._allocations[record]
        treatment = treatment_in(self._sequences, arm, told["period"])
        if told["drawn"]:
            self._check_order(entry, design, values)
            shelf = (told["site"], treatment, told["type"])
            drawn = self._next_by_rank(shelf, drawn_rank(secret.key, number, self._had[record]), told, told["count"])
            is_right = drawn == told["kits"] and _is_its_day(entry)
        else:
            is_planned = (told["follows"], told["period"]) in {(each.name, each.period) for each in design.visits}
            is_right = is_planned and all(self._is_held(kit, treatment, told["type"]) for kit in told["kits"])
        if not is_right or len(told["kits"]) != told["count"]:
            raise Mismatch(_WRONG_KIT.format(entry))
        self._visits[record][told["visit"]] = (*(told[name] for name in _VISIT_COLUMNS), entry.actor)
        self._owed.discard(record)
        for slot, kit in enumerate(told["kits"]):
            self._hand_over(kit, record, told["visit"], slot)

    def check_replacement(self, entry: AuditEntry, secret: Secret, design: DesignSpec, values: RecordValues) -> None:
        """Under a design with visits."""
        told, old = entry.details, self._kits.get(entry.details["replaces"])
        if told["drawn"]:
            margin = design.visits[0].margin
            if old and (ordered := self._visits[entry.record].get(old.visit)):
                columns = dict(zip(_VISIT_COLUMNS, ordered, strict=False))
                margin = design.margin_at(columns["follows"], columns["min_days_left"])
            if entry.record in self._stopped or (told["site"], told.get("min_days_left")) != (values.site, margin):
                raise Mismatch(f"The replacement in audit {entry} should have been refused.")
        self._give(entry, secret)

    def finish(self) -> None:
        randomization = self._randomization
        for record in sorted(self._owed):
            raise Mismatch(f"Record {record} of {randomization} was randomized without a kit.")
        if randomization.kit_moves.count() != self._moves:
            raise Mismatch(f"Kit movement {self._moves + 1} of {randomization} is not in the audit trail.")
        columns = ("arm", "lot", "expires", "type", "rank", "state", "site__code", "record__name", "visit", "slot")
        stored = {
            number: _Kit(arm, lot, str(expires or ""), kit_type, rank, state, site or "", record or "", *rest)
            for number, arm, lot, expires, kit_type, rank, state, site, record, *rest in randomization.kits.values_list(
                "number", *columns, "units_returned", "destroyed"
            )
        }
        # Not named: if only one arm's kits had been tampered with, a number would tell a blinded reader of that arm.
        if stored != self._kits:
            raise Mismatch(
                f"A kit of {randomization} has been altered: its arm, lot, expiry or place is not what the trail says."
            )
        rows = randomization.dispensings.values_list("record__name", "visit", *_VISIT_COLUMNS, "given_by")
        told = {(record, key, *each) for record, visits in self._visits.items() for key, each in visits.items() if each}
        for record, *_ in sorted(told ^ {(*row, str(day), by) for *row, day, by in rows}):
            raise Mismatch(f"Record {record} of {randomization}: its visits are not those that the trail records.")
        for record in sorted(self._stopped ^ set(randomization.treatment_stops.values_list("record__name", flat=True))):
            raise Mismatch(f"Record {record} of {randomization}: whether its treatment is stopped has been altered.")

    def _move(self, entry: AuditEntry, secret: Secret) -> None:
        self._moves += 1
        move = self._randomization.kit_moves.filter(number=self._moves).select_related("site").first()
        if move is None or entry.details["seal"] != seal_of(secret.key, "kits", move.text):
            raise Mismatch(
                f"Kit movement {self._moves} of {self._randomization} is not the one sealed in audit {entry}."
            )
        if (move.what, move.site.code if move.site else "", move.moved_by) != (
            entry.details["what"],
            entry.details["site"],
            entry.actor,
        ):
            raise Mismatch(f"Kit movement {self._moves} of {self._randomization} is not as audit {entry} has it.")
        content = move.content
        self._first_key = self._first_key or self._randomization.first_key()
        for number, *rest in content.get("added", ()):
            self._kits[number] = _Kit(*rest)
            self._kits[number].rank = rank_of(self._first_key, number)
        for number in content.get("kits", ()):
            if content["state"]:
                self._place(number, content["state"], content["site"])
            else:
                self._kits[number].destroyed = True
        self._by_number.clear()
        self._by_rank.clear()

    def _check_order(self, entry: AuditEntry, design: DesignSpec, values: RecordValues) -> None:
        told = entry.details
        try:
            pending = VisitProgress(design, self._visits[entry.record]).pending(told["visit"] or told["follows"])
        except (Refusal, IndexError):
            raise Mismatch(f"The visit in audit {entry} is not one of its design's.") from None
        order = order_for(design, pending.visit, values)
        is_right = isinstance(order, Order) and all(told[name] == value for name, value in asdict(order).items())
        if not is_right or (pending.key, values.site) != (told["visit"], told["site"]):
            raise Mismatch(f"The kits in audit {entry} are not those that the design and the record then called for.")
        if entry.record in self._stopped or (pending.irregularity and not told.get("reason")):
            raise Mismatch(f"The dispensing in audit {entry} should have been refused.")

    def _give(self, entry: AuditEntry, secret: Secret) -> None:
        told, record = entry.details, entry.record
        (number, arm), old = self._allocations[record], self._kits.get(told["replaces"])
        if old and (old.record, old.state) == (record, Kit.State.GIVEN):
            like = old
        elif not told["replaces"] and FIRST not in self._visits[record]:
            like = _Kit(arm, "", "")
        else:
            raise Mismatch(_WRONG_KIT.format(entry))
        if not told["drawn"]:
            is_right = self._is_held(told["kit"], like.arm, like.type)
        elif self._visits[record].get(like.visit):
            rank = drawn_rank(secret.key, number, self._had[record])
            is_right = self._next_by_rank((told["site"], like.arm, like.type), rank, told, 1) == [told["kit"]]
        else:
            shelf = self._in_order(told["site"], arm, _earliest_expiry(told))
            drawn = shelf and shelf.pop(int(uniform(secret.key, "kit", number, self._had[record]) * len(shelf)))
            is_right = drawn == told["kit"]
        if not is_right or (told["drawn"] and not _is_its_day(entry)):
            raise Mismatch(_WRONG_KIT.format(entry))
        if old:
            self._place(told["replaces"], Kit.State.REPLACED)
        self._visits[record].setdefault(like.visit, None)
        self._owed.discard(record)
        self._hand_over(told["kit"], record, like.visit, like.slot)

    def _is_held(self, number: str, arm: str, kit_type: str) -> bool:
        kit = self._kits.get(number)
        return kit is not None and (kit.arm, kit.type, kit.state) == (arm, kit_type, Kit.State.HELD)

    def _hand_over(self, number: str, record: str, visit: str, slot: int) -> None:
        kit = self._kits[number]
        self._place(number, Kit.State.GIVEN)
        kit.record, kit.visit, kit.slot = record, visit, slot
        self._had[record] += 1

    def _place(self, number: str, state: str, site: str = "") -> None:
        kit = self._kits[number]
        if kit.state == _IN_STOCK:
            self._in_stock[kit.site, kit.arm, kit.type].discard(number)
        kit.state, kit.site = state, site or kit.site
        if state == _IN_STOCK:
            self._in_stock[kit.site, kit.arm, kit.type].add(number)

    def _in_order(self, site: str, arm: str, earliest: str) -> list[str]:
        if self._by_number.get((site, arm), ("",))[0] != earliest:
            usable = (each for each in self._in_stock[site, arm, ""] if self._lasts(each, earliest))
            self._by_number[site, arm] = earliest, sorted(usable)
        return self._by_number[site, arm][1]

    def _next_by_rank(self, shelf: tuple[str, str, str], rank: int, told: dict[str, Any], count: int) -> list[str]:
        if shelf not in self._by_rank:
            self._by_rank[shelf] = sorted((self._kits[each].rank, each) for each in self._in_stock[shelf])
        ranked, earliest = self._by_rank[shelf], _earliest_expiry(told)
        start = bisect_left(ranked, (rank, ""))
        in_turn = (ranked[at][1] for at in chain(range(start, len(ranked)), range(start)))
        self._by_number.pop(shelf[:2], None)
        usable = (each for each in in_turn if each in self._in_stock[shelf] and self._lasts(each, earliest))
        return sorted(islice(usable, count))

    def _lasts(self, number: str, earliest: str) -> bool:
        return (self._kits[number].expires or earliest) >= earliest


def _earliest_expiry(told: dict[str, Any]) -> str:
    """Without a margin, the entry is of release 0.2.0, or the site had no kit that expired that day."""
    return _days_later(told["day"], told.get("min_days_left", 0))


@lru_cache(maxsize=16)
def _days_later(day: str, days: int) -> str:
    return (date.fromisoformat(day) + timedelta(days)).isoformat()


def _is_its_day(entry: AuditEntry) -> bool:
    return abs(date.fromisoformat(entry.details["day"]) - entry.at.date()).days <= 1
