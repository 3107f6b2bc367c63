"""The ids that a run's participants already have, which new lists must not give again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from randomization.lists.catalog import Catalog, Listing
from randomization.lists.stored import catalog_of, places_of
from randomization.methods.places import Place
from randomization.models import Allocation, ListVersion, Randomization
from trials.grouping import grouped
from trials.models import Record
from trials.models.records import values_of

if TYPE_CHECKING:
    from randomization.methods.schedules import ServedList

Levels = frozenset[tuple[str, str]]


class SpentIds:
    """A schedule never repeats an id. A table may repeat its numbers between strata, as sites often do."""

    def __init__(
        self, randomization: Randomization, earlier: Sequence[Catalog], new: Catalog, served: Sequence["ServedList"]
    ) -> None:
        self._earlier, self._new, self._served = earlier, new, served
        from_lists = randomization.allocations.filter(list_id__gt="", list_key__gt="")
        given = grouped(from_lists.values_list("list_key", "list_id"))
        # By the levels of their list, as far as the new lists have the same factors.
        self._by_levels: dict[Levels, set[str]] = {}
        for old in {each.key: each for catalog in reversed(earlier) for each in catalog.lists}.values():
            skipped = {place.id for place in places_of(old, 1, old.skipped) if place.id} if old.skipped else set()
            if ids := skipped.union(given.get(old.key, ())):
                levels = frozenset(pair for pair in old.factors.items() if pair[0] in new.factors)
                self._by_levels.setdefault(levels, set()).update(ids)
        for allocation, levels in _numbers_stored_as_arms(randomization, new, earlier):
            self._by_levels.setdefault(levels, set()).add(allocation.arm)
        self._everywhere = set[str]().union(*self._by_levels.values())
        self._factor_sets = {frozenset(reference for reference, _ in levels) for levels in self._by_levels}

    def first_among(self, listing: Listing, to_come: Sequence[Place]) -> str:
        """The first id of these places of a new list that somebody has, or else a blank."""
        seen = [place.id for place in to_come if place.id in self._everywhere] if self._everywhere else []
        if seen and self._new.source == "redcap" and self._strata_share_numbers:
            own = (frozenset(pair for pair in listing.factors.items() if pair[0] in some) for some in self._factor_sets)
            spent = set[str]().union(*(self._by_levels.get(levels, ()) for levels in own))
            seen = [each for each in seen if each in spent]
        return seen[0] if seen else ""

    @cached_property
    def _strata_share_numbers(self) -> bool:
        new = [place.id for each in self._served for place in each.places]
        if len(set(new)) < len(new):
            return True
        in_force = self._earlier[0].lists if self._earlier else []
        old = [place.id for each in in_force for place in places_of(each) if place.id]
        return len(set(old)) < len(old)


def places_of_numbers(
    randomization: Randomization, catalog: Catalog, places_in: Callable[[Listing], Iterable[Place]]
) -> dict[str, list[list[int]]]:
    """For the numbers that were stored as arms and have no place yet, what to add to each list's `imported`, by key."""
    placed = {number for listing in catalog.lists for _, number in listing.imported}
    waiting = [pair for pair in _numbers_stored_as_arms(randomization, catalog) if pair[0].number not in placed]
    by_id: dict[str, list[tuple[Listing, int]]] = {allocation.arm: [] for allocation, _ in waiting}
    for listing in catalog.lists if waiting else ():
        for position, place in enumerate(places_in(listing), 1):
            if place.id in by_id:
                by_id[place.id].append((listing, position))
    found: dict[str, list[list[int]]] = {}
    for allocation, levels in waiting:
        for listing, position in by_id[allocation.arm]:
            # Where lists repeat each other's numbers, the participant's stratum says which is meant.
            if len(by_id[allocation.arm]) == 1 or all(listing.factors.get(key, it) == it for key, it in levels):
                found.setdefault(listing.key, []).append([position, allocation.number])
    return found


@lru_cache(maxsize=16)
def spent_places(version: ListVersion, _seal: str) -> frozenset[tuple[str, int]]:
    """The keys and positions that release 0.2.0 would give again. No later import adds any, so a click can cache it."""
    randomization = Randomization(version.run.project, version.randomization, version.run)
    found = places_of_numbers(randomization, catalog_of(version), places_of)
    return frozenset((key, position) for key, pairs in found.items() for position, _ in pairs)


def _numbers_stored_as_arms(
    randomization: Randomization, catalog: Catalog, earlier: Sequence[Catalog] = ()
) -> Iterator[tuple[Allocation, Levels]]:
    """Release 0.2.0 imported whatever a text field held, so such an "arm" may be a number from the table."""
    imported = randomization.imported.filter(list_id="")
    listed = {arm for each in (catalog, *earlier) for arm in each.arms}
    for version in randomization.design_versions.filter(pk__in=imported.values("design_version")):
        arms = [*version.spec.arm_labels, *version.spec.ratios, *listed]
        numbers = imported.filter(design_version=version).exclude(arm__in=arms)
        now = values_of(Record(pk=each.record_id) for each in numbers)
        for each in numbers:
            values = {key: each.used.get(key) or now[each.record_id].get(key) for key in catalog.factors}
            yield each, frozenset((key, catalog.level(key, it)) for key, it in values.items() if it)
