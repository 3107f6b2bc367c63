"""How new lists follow on from a run's earlier ones, so that no place is skipped and none is given twice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from randomization.lists.catalog import Catalog, Listing
from randomization.models import ListVersion
from randomization.models.lists import catalog_of, open_positions, places_of
from trials.models import Run

if TYPE_CHECKING:
    from randomization.methods.schedules import ServedList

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

    def __init__(self, earlier: Sequence[ListVersion], catalog: Catalog, served: Sequence["ServedList"]) -> None:
        self._earlier = [catalog_of(version) for version in earlier]
        self._catalog, self._served = catalog, served
        self._forerunners = [list(self._compare(new, its)) for new, its in zip(catalog.lists, served, strict=True)]

    def settle(self, run: Run, *, shows_ids: bool, skip_used: bool | None = None) -> Outcome:
        """`skip_used` says whether the rows that imported allocations took are used. None means nobody has said."""
        given: dict[str, list[str]] = {}
        for key, place_id in run.allocations.filter(list_key__gt="").values_list("list_key", "list_id"):
            given.setdefault(key, []).append(place_id)
        everywhere = {place_id for ids in given.values() for place_id in ids}
        is_table = self._catalog.source == "redcap"
        lists, taken, resumed = [], set(), 0
        problems: list[str] = []
        warnings: list[str] = []
        for new, served, forerunners in zip(self._catalog.lists, self._served, self._forerunners, strict=True):
            used = [(each, len(given[each.listing.key])) for each in forerunners if each.listing.key in given]
            fitting = [(each, count) for each, count in used if each.shared >= count and each.listing.key not in taken]
            carried, start = max(fitting, key=lambda pair: pair[1], default=(None, 0))
            if carried:
                new, resumed = replace(new, key=carried.listing.key), resumed + 1
                taken.add(new.key)
            elif any(each.same_seeds for each, _ in used):
                problems.append(f"{new.title} no longer begins with the places already used. Only append superblocks.")
            elif used:
                warnings.append(f"{new.title} does not begin with the places already used, so it starts at its first.")
            # A table may repeat its numbers between sites, and a schedule never repeats an id.
            spent = {each for old, _ in used for each in given[old.listing.key]} if is_table else everywhere
            to_come = served.places[start:] if spent else ()
            if again := next((each.id for each in to_come if each.id and each.id in spent), ""):
                (problems if is_table or shows_ids else warnings).append(_repeats(new, again, is_table))
            lists.append(new)
        change = self._change()
        opened = _open_after_extension(run, self._earlier[0], lists) if change == EXTENSION else _first_stage(lists)
        return Outcome(replace(self._catalog, lists=lists, opened=opened), change, resumed, problems, warnings[:10])

    def _compare(self, new: Listing, served: "ServedList") -> Iterator[_Forerunner]:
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
                    if before.arm != after.treatment or (not same and before.id and after.id and before.id != after.id):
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
    advice = "Keep used rows as they were, or leave them out." if is_table else "Use an IdFormat such as {stratum}-{n}."
    return f"{listing.title} would give the id {place_id} a second time. {advice}"


def _first_stage(lists: Sequence[Listing]) -> list[int]:
    first = min(each.order[:2] for each in lists)
    return [at for at, each in enumerate(lists) if each.order[:2] == first]


def _open_after_extension(run: Run, before: Catalog, lists: Sequence[Listing]) -> list[int]:
    open_now = {before.lists[at].names for at in open_positions(run)}
    running = {(segment, cohort) for segment, _, cohort in open_now}
    # An added stratum joins the segments and cohorts that are running.
    return [
        at
        for at, each in enumerate(lists)
        if each.names in open_now or (each.names not in before.by_names and (each.segment, each.cohort) in running)
    ]
