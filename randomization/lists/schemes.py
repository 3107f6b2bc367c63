"""What follows from knowing how the lists were drawn: simulating them, redrawing them, and which arms were open."""

from collections.abc import Iterator, Sequence

import numpy as np

from randomization.allocation.method import Redrawer, Redrawn
from randomization.lists.catalog import Catalog
from randomization.lists.stored import all_catalogs, imported_places, places_used
from randomization.methods.schedules import schemes_in
from randomization.methods.simulation import History, Lists, SchemeList
from randomization.methods.simulation.cohort import Cohort
from randomization.methods.simulation.design import REFUSED
from randomization.models import Allocation, Randomization


def scheme_lists(catalog: Catalog) -> dict[str, SchemeList]:
    """By key, in the order in which they serve. There are none if the catalog does not say how they were drawn."""
    if not catalog.scheme_tabs:
        return {}
    schemes = schemes_in(catalog.scheme_tabs)
    return {
        each.key: SchemeList(schemes[each.scheme], each.scheme_arms, each.factors, each.title)
        for each in sorted(catalog.lists, key=lambda each: each.order)
    }


def simulated(catalog: Catalog) -> Lists:
    return Lists(list(scheme_lists(catalog).values()))


def whole_trials(design: Lists, cohort: Cohort, chance: np.random.Generator) -> Iterator[list[object]]:
    chosen, places = design.places(cohort)
    arms = design.arms_at(chosen, places, chance)
    for arm, number, place in zip(*(each.T.ravel().tolist() for each in (arms, chosen, places)), strict=True):
        yield [None] * 3 if arm == REFUSED else [design.arms[arm], design.lists[number].name, place + 1]


def open_arms(randomization: Randomization, allocations: Sequence[Allocation]) -> dict[int, frozenset[str]]:
    catalogs = all_catalogs(randomization)
    versions = [({each.key: each for each in catalog.lists}, scheme_lists(catalog)) for catalog in catalogs]

    def arms_at(key: str, position: int) -> frozenset[str]:
        """By the first version that had this place, since an extension may add an arm for later places only."""
        for listings, schemes in versions:
            if key in listings and position <= listings[key].length:
                return schemes[key].open_arms(position - 1) if key in schemes else frozenset(listings[key].arms)
        return frozenset()

    imported = imported_places(randomization)
    places = ((each.number, imported.get(each.number, (each.list_key, each.list_position))) for each in allocations)
    return {number: arms_at(key, position) for number, (key, position) in places if position}


class ListRedrawer(Redrawer):
    def __init__(self, randomization: Randomization, history: History) -> None:
        super().__init__(randomization, history)
        used, self._imported = places_used(randomization), imported_places(randomization)
        # Each list's latest scheme that holds all the places used. An extension only appends to it.
        self._schemes = {
            key: each
            for catalog in all_catalogs(randomization)
            for key, each in scheme_lists(catalog).items()
            if 0 < used.get(key, 0) <= each.scheme.length
        }

    def redraw_place(self, allocation: Allocation) -> Redrawn | None:
        """An import that holds a place is redrawn with the rest of its block, or the block would be impossible."""
        key, position = self._imported.get(allocation.number, (allocation.list_key, allocation.list_position))
        if not (position and key in self._schemes):
            return None
        return Redrawn(self.history.take_place(key, self._schemes[key], position - 1), self._schemes[key].arms)
