"""Which list serves a record, and what its next place gives. With no database, so `verify` replays it as it is."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from randomization.allocation.result import Result, draw_fake
from randomization.design.spec import DesignSpec
from randomization.lists.catalog import Catalog, Listing, Place
from trials.canonical import canonical_json

PLACE_KEYS = (
    "version",
    "segment",
    "stratum",
    "cohort",
    "position",
    "id",
    "superblock",
    "block",
    "block_kind",
    "block_size",
)


class OpenCatalog:
    """The open lists, indexed so that finding a record's costs the same however many there are."""

    def __init__(self, catalog: Catalog, opened: Iterable[int]) -> None:
        self._catalog = catalog
        self._by_levels: dict[tuple[str, ...], dict[tuple[str, ...], list[Listing]]] = {}
        for listing in (catalog.lists[at] for at in opened):
            references = tuple(sorted(listing.factors))
            levels = tuple(listing.factors[reference] for reference in references)
            self._by_levels.setdefault(references, {}).setdefault(levels, []).append(listing)
        self.factors = sorted({reference for references in self._by_levels for reference in references})

    def list_for(self, inputs: Mapping[str, str], used: Callable[[Listing], int]) -> Listing | None:
        fitting = (
            listing
            for references, lists in self._by_levels.items()
            for listing in lists.get(tuple(self._catalog.level(each, inputs[each]) for each in references), ())
        )
        return next((each for each in sorted(fitting, key=lambda each: each.order) if used(each) < each.length), None)


def result_of(
    design: DesignSpec,
    versions: tuple[int, int],
    listing: Listing,
    position: int,
    place: Place,
    secret: bytes,
    number: int,
) -> Result:
    """`versions` are the design's and the lists'. `verify` compares the diagnostics, so their form cannot change."""
    # From the design's ratio and not the list's own counts, which are concealed.
    codes = [arm for arm in listing.arms for _ in range(design.ratios.get(arm, 1))]
    fake = draw_fake(codes, secret, number)
    where = [versions[1], *listing.names, position, place.id, *place[2:]]
    diagnostics: dict[str, Any] = {
        "num": number,
        "design_version": versions[0],
        "stratify": bool(listing.factors),
        "strata_values": listing.factors,
        "list": dict(zip(PLACE_KEYS, where, strict=True)),
        "codes_full": codes,
        "bogus_value": fake,
    }
    return Result(place.arm, codes[fake], canonical_json(diagnostics), listing.key, position, place.id)
