"""The ids that a run's participants already have, which new lists must not give again."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from randomization.lists.catalog import Catalog, Listing
from randomization.lists.stored import places_of
from randomization.models import Allocation
from trials.models import Run

if TYPE_CHECKING:
    from randomization.methods.schedules import Place, ServedList

Levels = frozenset[tuple[str, str]]


class SpentIds:
    """A schedule never repeats an id. A table may repeat its numbers between strata, as sites often do."""

    def __init__(self, run: Run, earlier: Sequence[Catalog], new: Catalog, served: Sequence["ServedList"]) -> None:
        self._earlier, self._new, self._served = earlier, new, served
        given: dict[str, set[str]] = {}
        for key, place_id in run.allocations.filter(list_id__gt="", list_key__gt="").values_list("list_key", "list_id"):
            given.setdefault(key, set()).add(place_id)
        # By the levels of their list, as far as the new lists have the same factors.
        self._by_levels: dict[Levels, set[str]] = {}
        for old in {each.key: each for catalog in reversed(earlier) for each in catalog.lists}.values():
            skipped = {place.id for place in places_of(old, 1, old.skipped) if place.id} if old.skipped else set()
            if ids := given.get(old.key, set()) | skipped:
                levels = frozenset(pair for pair in old.factors.items() if pair[0] in new.factors)
                self._by_levels.setdefault(levels, set()).update(ids)
        for allocation in _numbers_stored_as_arms(run, [new, *earlier]):
            levels = frozenset((key, new.level(key, it)) for key, it in allocation.used.items() if key in new.factors)
            self._by_levels.setdefault(levels, set()).add(allocation.arm)
        self._everywhere = set[str]().union(*self._by_levels.values())
        self._factor_sets = {frozenset(reference for reference, _ in levels) for levels in self._by_levels}

    def first_among(self, listing: Listing, to_come: Sequence["Place"]) -> str:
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
        old = [
            place.id for catalog in self._earlier[:1] for each in catalog.lists for place in places_of(each) if place.id
        ]
        return len(set(old)) < len(old)


def _numbers_stored_as_arms(run: Run, catalogs: Sequence[Catalog]) -> Iterator[Allocation]:
    """Release 0.2.0 imported whatever a text field held, so such an "arm" may be a number from the table."""
    imported = run.allocations.filter(source=Allocation.Source.IMPORTED, list_id="")
    listed = {arm for catalog in catalogs for listing in catalog.lists for arm in listing.arms}
    for version in run.project.design_versions.filter(pk__in=imported.values("design_version")):
        in_modes = [code for mode in version.spec.modes for code in mode.codes]
        yield from imported.filter(design_version=version).exclude(
            arm__in=[*version.spec.arm_labels, *in_modes, *listed]
        )
