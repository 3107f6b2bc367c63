"""How new lists follow on from a run's earlier ones, so that no place is skipped and none is given twice."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from randomization.lists import imported_places
from randomization.lists.catalog import Catalog, Listing
from randomization.lists.spent_ids import SpentIds, places_of_numbers
from randomization.lists.stored import catalog_of, open_positions, places_of, places_used
from randomization.lists.used_rows import Match
from randomization.methods.schedules import ServedList
from randomization.models import ListVersion, Randomization

FIRST, EXTENSION, REPLACEMENT = "the first", "an extension", "a replacement"


class _Forerunner(NamedTuple):
    listing: Listing
    shared: int
    """How many first places it has in common with the new list."""
    same_seeds: bool


@dataclass(frozen=True)
class Outcome:
    catalog: Catalog
    change: str
    resumed: int
    """How many lists carry on after places that are already used."""
    problems: list[str]
    warnings: list[str]
    asks_skip_used: bool = False
    """Whether the answer to `skip_used` matters here. Unanswered, the question is among the problems."""
    skipped: int = 0
    """How many places are newly counted as used by imported allocations."""


class Succession:
    """Comparing places is slow, and is done once. `settle` is quick, so that it can be repeated under the lock."""

    def __init__(self, earlier: Sequence[ListVersion], catalog: Catalog, served: Sequence[ServedList]) -> None:
        self._earlier = [catalog_of(version) for version in earlier]
        self._catalog, self._served = catalog, served
        self._forerunners = [list(self._compare(new, its)) for new, its in zip(catalog.lists, served, strict=True)]

    def settle(self, randomization: Randomization, *, shows_ids: bool, skip_used: bool | None = None) -> Outcome:
        """`skip_used` says whether the rows that imported allocations took are used. None means nobody has said."""
        used = places_used(randomization)
        lists, resumed, problems, warnings = self._carried_on(used)
        served = {new.key: its.places for new, its in zip(lists, self._served, strict=True)}
        placed_before = sum(len(each.imported) for each in lists)
        if skip_used:
            so_far = replace(self._catalog, lists=lists)
            numbered = places_of_numbers(randomization, so_far, lambda each: served[each.key])
            lists = [imported_places.with_imports(each, numbered) for each in lists]
        if match := self._match_imports(randomization, lists, used, skip_used):
            problems += imported_places.objections(match, skip_used)
            if skip_used is False:
                lists = [replace(each, only_unused=True) for each in lists]
            elif not match.problems:
                lists = [imported_places.with_imports(each, match.places) for each in lists]
        skipped = sum(len(each.imported) for each in lists) - placed_before

        is_table = self._catalog.source == "redcap"
        spent = SpentIds(randomization, self._earlier, self._catalog, self._served)
        for new in lists:
            if again := spent.first_among(new, served[new.key][max(used.get(new.key, 0), new.skipped) :]):
                (problems if is_table or shows_ids else warnings).append(_repeats(new, again, is_table))
        change = self._change()
        if change == EXTENSION:
            opened = _open_after_extension(randomization, self._earlier[0], lists)
        else:
            opened = _first_stage(lists)
        catalog = replace(self._catalog, lists=lists, opened=opened)
        return Outcome(catalog, change, resumed, problems, warnings[:10], bool(match or skipped), skipped)

    def _carried_on(self, used: Mapping[str, int]) -> tuple[list[Listing], int, list[str], list[str]]:
        """The new lists, each under the key of any list that it continues; how many do; problems; and warnings."""
        lists, taken = [], set()
        problems: list[str] = []
        warnings: list[str] = []
        for new, forerunners in zip(self._catalog.lists, self._forerunners, strict=True):
            begun = [each for each in forerunners if each.listing.key in used]
            fitting = [each.listing for each in begun if each.shared >= used[each.listing.key]]
            free = [old for old in fitting if old.key not in taken]
            if carried := max(free, key=lambda old: (used[old.key], old.skipped), default=None):
                new = replace(new, key=carried.key, imported=carried.imported, only_unused=carried.only_unused)
                taken.add(new.key)
            elif any(each.same_seeds for each in begun):
                problems.append(f"{new.title} no longer begins with the places already used. Only append superblocks.")
            elif begun:
                warnings.append(f"{new.title} does not begin with the places already used, so it starts at its first.")
            if any(each.listing.only_unused and each.shared == each.listing.length for each in forerunners):
                new = replace(new, only_unused=True)
            lists.append(new)

        return lists, len(taken), problems, warnings

    def _match_imports(
        self, randomization: Randomization, lists: list[Listing], used: Mapping[str, int], skip_used: bool | None
    ) -> Match | None:
        """Those that these lists do not already carry over from an earlier version. None if nobody need be asked."""
        served = {new.key: its.places for new, its in zip(lists, self._served, strict=True)}
        match = imported_places.match_stored(
            randomization,
            replace(self._catalog, lists=lists),
            lambda listing, first, last: [place.treatment for place in served[listing.key][first - 1 : last]],
            placed={number for each in lists for _, number in each.imported},
            has_ids=any(each.places and each.places[0].id for each in self._served),
        )
        if match is None:
            return None
        # Nobody is asked twice about one list, nor about rows that have been given here by now.
        concerned = [each for each in lists if each.key in match.concerned] or lists
        is_settled = all(
            each.only_unused or used.get(each.key, 0) >= match.concerned.get(each.key, 1) for each in concerned
        )
        return None if is_settled and not skip_used else match

    def _compare(self, new: Listing, served: ServedList) -> Iterator[_Forerunner]:
        seeds = self._catalog.seeds_fingerprint
        for catalog in self._earlier:
            if seeds and catalog.seeds_fingerprint:
                # Other seeds make another list, even one that happens to begin alike.
                same = seeds == catalog.seeds_fingerprint and new.names in catalog.by_names
                candidates = [catalog.by_names[new.names]] if same else []
            else:
                # A table has no segments or cohorts, so only the factors can tell which list it stands for.
                same, candidates = False, catalog.by_factors.get(frozenset(new.factors.items()), [])
            for old in candidates:
                shared = 0
                for before, after in zip(places_of(old), served.places, strict=False):
                    # A schedule's ids can move as it grows. In a table, another number is another place.
                    is_renumbered = not same and before.id and after.id and before.id != after.id
                    if before.treatment != after.treatment or is_renumbered:
                        break
                    shared += 1
                yield _Forerunner(old, shared, same)

    def _change(self) -> str:
        if not self._earlier:
            return FIRST
        whole = {
            (each.listing.key, each.listing.length)
            for new, forerunners in zip(self._catalog.lists, self._forerunners, strict=True)
            for each in forerunners
            if each.shared == each.listing.length
            and (each.listing.names, each.listing.factors) == (new.names, new.factors)
        }
        return EXTENSION if all((old.key, old.length) in whole for old in self._earlier[0].lists) else REPLACEMENT


def _repeats(listing: Listing, place_id: str, is_table: bool) -> str:
    advice = "Use an IdFormat such as {stratum}-{n}."
    if is_table:
        advice = "Keep used rows as they were, and skip any that imported allocations used; or leave them out."
    return f"{listing.title} would give the id {place_id} a second time. {advice}"


def _first_stage(lists: Sequence[Listing]) -> list[int]:
    first = min(each.order[:2] for each in lists)
    return [at for at, each in enumerate(lists) if each.order[:2] == first]


def _open_after_extension(randomization: Randomization, before: Catalog, lists: Sequence[Listing]) -> list[int]:
    open_now = {before.lists[at].names for at in open_positions(randomization)}
    running = {(segment, cohort) for segment, _, cohort in open_now}
    # An added stratum joins the segments and cohorts that are running.
    return [
        at
        for at, each in enumerate(lists)
        if each.names in open_now or (each.names not in before.by_names and (each.segment, each.cohort) in running)
    ]
