"""After a restore, marks a re-entered allocation's place in its list as used.

Its arm is compared with the list when a statistician enters it. An approval compares only the place, which depends on
no arm: a blinded approver could otherwise learn who shares one, by trying requests in another order.
"""

from collections.abc import Sequence
from typing import NamedTuple

from randomization.allocation.method import method_of
from randomization.allocation.result import Result
from randomization.allocation.screening import Failure, screen
from randomization.design.freezing import live_allocator
from randomization.models import Randomization
from trials.dictionary.record import RecordValues


class Place(NamedTuple):
    name: str
    result: Result
    inputs: dict[str, str]


def last_place(randomization: Randomization, entrants: Sequence[RecordValues], key: bytes, number: int) -> Place | None:
    """The place that the last of these participants would take, after the others have taken theirs."""
    allocator, found = live_allocator(randomization), None
    if not method_of(allocator.design).has_places:
        return None
    for values in entrants:
        candidate, found = screen(allocator.design, values, allocator.factors), None
        if not isinstance(candidate, Failure) and not allocator.obstacle(candidate):
            result = allocator.allocate(candidate, key, number)
            found = Place(allocator.place_of(result), result, candidate.inputs)
    return found
