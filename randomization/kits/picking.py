"""Chooses which of the depot's kits go into a shipment."""

import secrets
from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from trials.grouping import grouped


class DepotKit(NamedTuple):
    number: str
    expires: date
    lot: str


def pick(
    shelves: Mapping[str, Sequence[DepotKit]], counts: Mapping[str, int], lasting_to: date, *, matching_labels: bool
) -> set[str]:
    """`shelves` and `counts` are by arm, and each shelf has enough."""
    wanted = {arm: count for arm, count in counts.items() if count}
    queues = {arm: _in_turn(shelves[arm], lasting_to) for arm in wanted}
    matched = _with_matching_labels(queues, wanted, lasting_to) if matching_labels and len(wanted) > 1 else set()
    chosen = set()
    for arm, queue in queues.items():
        matched_first = sorted(queue, key=lambda kit: kit.number not in matched)
        chosen |= {kit.number for kit in matched_first[: wanted[arm]]}
    return chosen


def _in_turn(shelf: Sequence[DepotKit], lasting_to: date) -> list[DepotKit]:
    shuffled = secrets.SystemRandom().sample(shelf, len(shelf))
    return sorted(shuffled, key=lambda kit: (kit.expires < lasting_to, kit.expires))


def _with_matching_labels(
    queues: Mapping[str, Sequence[DepotKit]], counts: Mapping[str, int], lasting_to: date
) -> set[str]:
    """From each lot in turn, takes the same share of what each arm still needs. It may fall short of `counts`."""
    lots = {
        arm: grouped(((kit.expires, kit.lot), kit.number) for kit in queue if kit.expires >= lasting_to)
        for arm, queue in queues.items()
    }
    needed, chosen = dict(counts), set[str]()
    for label in sorted(set.intersection(*map(set, lots.values()))):
        share = min(Fraction(1), *(Fraction(len(lots[arm][label]), count) for arm, count in needed.items()))
        taken = {arm: int(share * count) for arm, count in needed.items()}
        if not all(taken.values()):
            continue
        for arm, count in taken.items():
            chosen.update(lots[arm][label][:count])
            needed[arm] -= count
        if share == 1:
            break
    return chosen
