"""Which rows of the lists a trial had used before it moved here, judged by the arms of its imported allocations."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from randomization.lists.catalog import Catalog, Listing
from randomization.lists.open_catalog import OpenCatalog

Taken = dict[str, list[list[int]]]
"""By list key, pairs of a position and the number of the allocation that took it."""


class Imported(NamedTuple):
    number: int
    record: str
    arm: str
    turn: Hashable
    """Equal for allocations whose order among themselves is not known."""
    values: Mapping[str, str]


class Match(NamedTuple):
    places: Taken
    """Valid only without problems."""
    problems: list[str]
    """Why the lists do not begin with exactly these allocations."""
    concerned: dict[str, int]
    """By the key of each list that would have served any of them, the last place that they would have taken."""


ArmsOf = Callable[[Listing, int, int], Sequence[str]]
"""Gives a list's arms from a first position to a last."""


def match_rows(catalog: Catalog, imported: Sequence[Imported], passed: Mapping[str, int], arms_of: ArmsOf) -> Match:
    """`imported` are in order. They are compared with each list after its `passed` places."""
    takers, unplaced = _share_out(catalog, imported, passed)
    places: Taken = {}
    problems = [
        f"Record {each.record} has no value for {', '.join(_blanks(catalog, each))}, so its list is not known."
        for each in unplaced
    ]
    for listing in catalog.lists:
        if listing.key not in takers:
            continue
        first = passed.get(listing.key, 0) + 1
        turns = [list(tied) for _, tied in groupby(takers[listing.key], lambda each: each.turn)]
        arms = arms_of(listing, first, first + len(takers[listing.key]) - 1)
        fitted, misfit = _fit(turns, arms)
        places[listing.key] = [[position, each.number] for position, each in enumerate(fitted, first)]
        if misfit:
            problems.append(
                f"{listing.title} differs from the imported allocations at place {first + len(fitted):,}, where "
                f"record {misfit.record} would come."
            )
    return Match(places, problems, {key: passed.get(key, 0) + len(its) for key, its in takers.items()})


def _share_out(
    catalog: Catalog, imported: Sequence[Imported], passed: Mapping[str, int]
) -> tuple[dict[str, list[Imported]], list[Imported]]:
    """Those whom each list would have served, and those whose list a blank factor leaves unknown."""
    everything = OpenCatalog(catalog, range(len(catalog.lists)))
    takers: dict[str, list[Imported]] = {}
    unplaced = []
    for each in imported:
        if each.arm not in catalog.arms:
            continue
        inputs = {reference: each.values.get(reference, "") for reference in catalog.factors}
        if listing := everything.list_for(inputs, lambda it: passed.get(it.key, 0) + len(takers.get(it.key, ()))):
            takers.setdefault(listing.key, []).append(each)
        elif _blanks(catalog, each):
            unplaced.append(each)
    return takers, unplaced


def _blanks(catalog: Catalog, imported: Imported) -> list[str]:
    return [reference for reference in catalog.factors if not imported.values.get(reference)]


def _fit(turns: Sequence[Sequence[Imported]], arms: Sequence[str]) -> tuple[list[Imported], Imported | None]:
    """Who took each place in order, as far as the arms agree, and then somebody who does not fit."""
    fitted: list[Imported] = []
    for tied in turns:
        waiting: defaultdict[str, deque[Imported]] = defaultdict(deque)
        for each in tied:
            waiting[each.arm].append(each)
        for arm in arms[len(fitted) : len(fitted) + len(tied)]:
            if not waiting[arm]:
                return fitted, next(queue[0] for queue in waiting.values() if queue)
            fitted.append(waiting[arm].popleft())
    return fitted, None
