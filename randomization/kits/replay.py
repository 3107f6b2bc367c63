"""The part of `verify` that follows every kit from its list to its participant."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.methods.draws import uniform
from randomization.models import Allocation, Kit, Randomization, Secret
from trials.errors import Mismatch
from trials.models import AuditEntry


@dataclass
class _Kit:
    arm: str
    lot: str
    expires: str
    state: str = Kit.State.DEPOT
    site: str = ""
    record: str = ""


class KitReplay:
    def __init__(self, randomization: Randomization) -> None:
        self._randomization, self._moves = randomization, 0
        self._kits: dict[str, _Kit] = {}
        self._in_stock: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
        self._shelves: dict[tuple[str, str], tuple[str, list[str]]] = {}
        """By site and arm: a day, and the kits usable on it, in order."""
        self._allocations: dict[str, tuple[int, str]] = {}
        self._holding: dict[str, str] = {}
        self._had: Counter[str] = Counter()
        self._owed: set[str] = set()

    @property
    def given(self) -> int:
        return self._had.total()

    def follow_allocation(self, record: str, allocation: Allocation, *, owed_a_kit: bool) -> None:
        self._allocations[record] = allocation.number, allocation.arm
        if owed_a_kit:
            self._owed.add(record)

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind == Kind.KITS_MOVED:
            self._move(entry, secret)
        elif entry.kind == Kind.KIT_GIVEN:
            self._give(entry, secret)

    def finish(self) -> None:
        randomization = self._randomization
        for record in sorted(self._owed):
            raise Mismatch(f"Record {record} of {randomization} was randomized without a kit.")
        if randomization.kit_moves.count() != self._moves:
            raise Mismatch(f"Kit movement {self._moves + 1} of {randomization} is not in the audit trail.")
        columns = ("number", "arm", "lot", "expires", "state", "site__code", "record__name")
        stored = {
            number: _Kit(*(str(each or "") for each in rest))
            for number, *rest in randomization.kits.values_list(*columns)
        }
        # Not named: if only one arm's kits had been tampered with, a number would tell a blinded reader of that arm.
        if stored != self._kits:
            raise Mismatch(
                f"A kit of {randomization} has been altered: its arm, lot, expiry or place is not what the trail says."
            )

    def _move(self, entry: AuditEntry, secret: Secret) -> None:
        self._moves += 1
        move = self._randomization.kit_moves.filter(number=self._moves).first()
        if move is None or entry.details["seal"] != seal_of(secret.key, "kits", move.text):
            raise Mismatch(
                f"Kit movement {self._moves} of {self._randomization} is not the one sealed in audit {entry}."
            )
        content = move.content
        self._kits |= {number: _Kit(*rest) for number, *rest in content.get("added", ())}
        for number in content.get("kits", ()):
            self._place(number, content["state"], content["site"])
        self._shelves.clear()

    def _give(self, entry: AuditEntry, secret: Secret) -> None:
        told, record = entry.details, entry.record
        (number, arm), kit = self._allocations[record], self._kits[told["kit"]]
        if told["drawn"]:
            shelf = self._shelf(told["site"], arm, told["day"])
            drawn = shelf and shelf.pop(int(uniform(secret.key, "kit", number, self._had[record]) * len(shelf)))
            is_right = drawn == told["kit"] and abs(date.fromisoformat(told["day"]) - entry.at.date()).days <= 1
        else:
            is_right = (kit.arm, kit.state) == (arm, Kit.State.HELD)
        if not is_right or told["replaces"] != self._holding.get(record, ""):
            raise Mismatch(f"The kit in audit {entry} is not the one that the stock, the arm and the secret give.")
        if told["replaces"]:
            self._place(told["replaces"], Kit.State.REPLACED)
        self._place(told["kit"], Kit.State.GIVEN)
        kit.record, self._holding[record] = record, told["kit"]
        self._had[record] += 1
        self._owed.discard(record)

    def _place(self, number: str, state: str, site: str = "") -> None:
        kit = self._kits[number]
        self._in_stock[kit.site, kit.arm].discard(number)
        kit.state, kit.site = state, site or kit.site
        if state == Kit.State.IN_STOCK:
            self._in_stock[kit.site, kit.arm].add(number)

    def _shelf(self, site: str, arm: str, day: str) -> list[str]:
        if self._shelves.get((site, arm), ("",))[0] != day:
            usable = (each for each in self._in_stock[site, arm] if (self._kits[each].expires or day) >= day)
            self._shelves[site, arm] = day, sorted(usable)
        return self._shelves[site, arm][1]
