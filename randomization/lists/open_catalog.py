"""Which of the open lists serves a record."""

from collections.abc import Callable, Iterable, Mapping

from randomization.lists.catalog import Catalog, Listing


class OpenCatalog:
    """The open lists, indexed so that finding a record's costs the same however many there are."""

    def __init__(self, catalog: Catalog, opened: Iterable[int], number: int = 0) -> None:
        """`number` is that of the version of the lists, once they are in force."""
        self.number, self._catalog = number, catalog
        self.arms, self.cohort_arms = catalog.arms, catalog.cohort_arms
        listings = [catalog.lists[at] for at in opened]
        self._by_levels: dict[tuple[str, ...], dict[tuple[str, ...], list[Listing]]] = {}
        for listing in listings:
            references = tuple(sorted(listing.factors))
            levels = tuple(listing.factors[reference] for reference in references)
            self._by_levels.setdefault(references, {}).setdefault(levels, []).append(listing)
        self.open_arms = sorted({arm for listing in listings for arm in self.cohort_arms[listing.key]})
        self.factors = sorted({reference for references in self._by_levels for reference in references})

    def list_for(self, inputs: Mapping[str, str], used: Callable[[Listing], int]) -> Listing | None:
        fitting = (
            listing
            for references, lists in self._by_levels.items()
            for listing in lists.get(tuple(self._catalog.level(each, inputs[each]) for each in references), ())
        )
        return next((each for each in sorted(fitting, key=lambda each: each.order) if used(each) < each.length), None)
