"""Reads and writes a run's stored lists. All of this is concealed: show it only through `lists.stock`."""

import json
from collections.abc import Iterator
from functools import lru_cache

from django.db.models import Max

from randomization.allocation.result import seal_of
from randomization.lists.catalog import PLACES_PER_PAGE, Catalog, Listing, places_in
from randomization.methods.places import Place
from randomization.models import ListPage, ListVersion, Randomization


def lists_in_force(randomization: Randomization) -> ListVersion | None:
    return randomization.list_versions.defer("text").order_by("-number").first()


def store_version(
    randomization: Randomization, number: int, catalog: Catalog, *, name: str, digest: str, actor: str
) -> ListVersion:
    """Seal and store a version of the lists. The caller holds the project's lock, and writes the audit entry."""
    text = catalog.to_json()
    return ListVersion.objects.create(
        **randomization.columns,
        number=number,
        text=text,
        seal=seal_of(randomization.secret().key, "catalog", text),
        name=name,
        content_digest=digest,
        seeds_fingerprint=catalog.seeds_fingerprint,
        activated_by=actor,
    )


def catalog_of(version: ListVersion) -> Catalog:
    return _catalog(version.pk, version.seal)


def all_catalogs(randomization: Randomization) -> list[Catalog]:
    return [catalog_of(version) for version in randomization.list_versions.defer("text").order_by("number")]


@lru_cache(maxsize=16)
def _catalog(pk: int, _seal: str) -> Catalog:
    return Catalog.from_json(ListVersion.objects.get(pk=pk).text)


def open_positions(randomization: Randomization) -> tuple[int, ...]:
    return tuple(json.loads(randomization.open_lists.values_list("text", flat=True).first() or "[]"))


def places_used(randomization: Randomization) -> dict[str, int]:
    """By list key, the last place that an allocation has, whether it was made here or imported."""
    from_lists = randomization.allocations.filter(list_key__gt="").values_list("list_key")
    used: dict[str, int] = dict(from_lists.annotate(last=Max("list_position")))
    for listing in _lists_with_imports(randomization):
        used[listing.key] = max(listing.skipped, used.get(listing.key, 0))
    return used


def imported_places(randomization: Randomization) -> dict[int, tuple[str, int]]:
    """By an imported allocation's number, the key of its list and its position. The latest version decides."""
    lists = _lists_with_imports(randomization)
    return {number: (each.key, position) for each in lists for position, number in each.imported}


def _lists_with_imports(randomization: Randomization) -> list[Listing]:
    if not randomization.imported.exists():
        return []
    return [listing for catalog in all_catalogs(randomization) for listing in catalog.lists if listing.imported]


def places_of(listing: Listing, first: int = 1, last: int | None = None) -> Iterator[Place]:
    """By position, from 1, both ends included."""
    last = listing.length if last is None else min(last, listing.length)
    for page in range((first - 1) // PLACES_PER_PAGE, (last - 1) // PLACES_PER_PAGE + 1):
        before = page * PLACES_PER_PAGE
        places = places_in(ListPage.objects.get(pk=listing.pages[page]).text)
        yield from places[max(first - 1 - before, 0) : last - before]
