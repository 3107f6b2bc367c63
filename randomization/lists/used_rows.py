"""Which rows of the lists a trial had used before it moved here, judged by the arms of its imported allocations."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from randomization.lists.catalog import Catalog, Listing
from randomization.lists.open_catalog import OpenCatalog

# A list's beginning is enough to tell whether it is the one that was used.
_MOST_COMPARED = 36
# An unrelated list needs about one edit in four rows to fit, so one in twelve is a sign of the same list.
_ROWS_PER_EDIT = 12


class Imported(NamedTuple):
    number: int
    record: str
    arm: str
    turn: Hashable
    """Equal for allocations whose order among themselves is not known."""
    values: Mapping[str, str]


class Match(NamedTuple):
    places: dict[str, list[list[int]]]
    """By list key, pairs of a position and the number of the allocation that took it. Valid only without problems."""
    problems: list[str]
    """Why the lists do not begin with exactly these allocations."""
    is_likely: bool
    """Whether they begin with them, or nearly, or might for all that is known."""
    concerned: dict[str, int]
    """By the key of each list that would have served any of them, the last place that they would have taken."""


def match_rows(
    catalog: Catalog,
    imported: Sequence[Imported],
    passed: Mapping[str, int],
    arms_of: Callable[[Listing, int, int], Sequence[str]],
) -> Match:
    """`imported` are in order. They are compared with each list after its `passed` places.

    `arms_of` gives a list's arms from a first position to a last.
    """
    takers, unplaced = _share_out(catalog, imported, passed)
    places: dict[str, list[list[int]]] = {}
    problems = [
        f"Record {each.record} has no value for {', '.join(_blanks(catalog, each))}, so its list is not known."
        for each in unplaced
    ]
    compared = edits = 0
    one_list_is_likely = False
    for listing in catalog.lists:
        if listing.key not in takers:
            continue
        first = passed.get(listing.key, 0) + 1
        turns = [list(tied) for _, tied in groupby(takers[listing.key], lambda each: each.turn)]
        arms = arms_of(listing, first, first + len(takers[listing.key]) + _MOST_COMPARED)
        fitted, misfit = _fit(turns, arms)
        places[listing.key] = [[position, each.number] for position, each in enumerate(fitted, first)]
        if misfit:
            problems.append(
                f"{listing.title} differs from the imported allocations at place {first + len(fitted):,}, where "
                f"record {misfit.record} would come."
            )
        size, needed = _edits(turns, arms) if misfit else (len(fitted), 0)
        compared, edits = compared + size, edits + needed
        one_list_is_likely |= size >= _ROWS_PER_EDIT and needed <= size // _ROWS_PER_EDIT
    # A corrected stratum takes a participant out of one list and puts them into another: two edits.
    allowed = min(min(len(takers), 2) + compared // _ROWS_PER_EDIT, compared // 2) + len(unplaced)
    is_likely = bool(takers or unplaced) and (one_list_is_likely or edits <= allowed)
    return Match(places, problems, is_likely, {key: passed.get(key, 0) + len(its) for key, its in takers.items()})


def _share_out(
    catalog: Catalog, imported: Sequence[Imported], passed: Mapping[str, int]
) -> tuple[dict[str, list[Imported]], list[Imported]]:
    """Those whom each list would have served, and those whose list a blank factor leaves unknown."""
    everything = OpenCatalog(catalog, range(len(catalog.lists)))
    arms = {arm for listing in catalog.lists for arm in listing.arms}
    takers: dict[str, list[Imported]] = {}
    unplaced = []
    for each in imported:
        if each.arm not in arms:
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


def _edits(turns: Sequence[Sequence[Imported]], arms: Sequence[str]) -> tuple[int, int]:
    """How many allocations were compared, and how few edits make them the beginning of `arms`.

    An edit adds, removes or changes one allocation, or lets two neighboring turns mix. This is the usual edit
    distance, except that the order within a turn is free.
    """
    size, previous = 0, Counter[str]()
    # After each turn: the fewest edits so far, by how many rows they have used up.
    costs: list[dict[int, int]] = [{}, {0: 0, 1: 1, 2: 2}]
    for tied in turns:
        if size >= _MOST_COMPARED:
            break
        own = Counter(each.arm for each in tied)
        after: dict[int, int] = {}
        for before, group, penalty in ((costs[-1], own, 0), (costs[-2], previous + own, 1)):
            count = group.total()
            for start, cost in before.items():
                for rows in (count - 1, count, count + 1):
                    in_common = (group & Counter(arms[start : start + rows])).total()
                    total = cost + penalty + max(count, rows) - in_common
                    after[start + rows] = min(total, after.get(start + rows, total))
        size, previous = size + len(tied), own
        # An alignment that has drifted further than this is no near miss.
        costs.append({end: cost for end, cost in after.items() if abs(end - size) <= _MOST_COMPARED // 8})
    return size, min(costs[-1].values())
