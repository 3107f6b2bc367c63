"""The lists that serve a run. All of this is concealed: see it only through `randomization.lists.stock`."""

import json
from collections.abc import Iterator
from functools import lru_cache

from django.db import models

from randomization.lists.catalog import PLACES_PER_PAGE, Catalog, Listing, Place, places_in
from randomization.models.allocations import Allocation
from trials.models import AppendOnly, Run


class ListPage(AppendOnly):
    """Some places of a list, found by their seal. So a million can be stored bit by bit before they are in force."""

    seal = models.CharField(max_length=64, primary_key=True)
    text = models.TextField()

    def __str__(self) -> str:
        return "a page of a list"


class ListVersion(AppendOnly):
    run = models.ForeignKey(Run, models.PROTECT, related_name="list_versions", db_index=False)
    number = models.PositiveIntegerField()
    text = models.TextField()
    seal = models.CharField(max_length=64)
    name = models.TextField(help_text="Of the schedule or file that it came from.")
    # To find the same schedule in other runs.
    content_digest = models.CharField(max_length=64)
    seeds_fingerprint = models.CharField(max_length=64, blank=True)
    activated_at = models.DateTimeField(auto_now_add=True)
    activated_by = models.CharField(max_length=200)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "number"], name="list_version_once")]

    def __str__(self) -> str:
        return f"list version {self.number}"


class OpenLists(models.Model):
    """Which lists of the version in force are open. The audit trail gives the same, and `verify` compares them."""

    run = models.OneToOneField(Run, models.PROTECT, related_name="open_lists")
    text = models.TextField()

    def __str__(self) -> str:
        return f"open lists of {self.run}"


def lists_in_force(run: Run) -> ListVersion | None:
    return run.list_versions.defer("text").order_by("-number").first()


def catalog_of(version: ListVersion) -> Catalog:
    return _catalog(version.pk, version.seal)


@lru_cache(maxsize=16)
def _catalog(pk: int, _seal: str) -> Catalog:
    return Catalog.from_json(ListVersion.objects.get(pk=pk).text)


def open_positions(run: Run) -> tuple[int, ...]:
    return tuple(json.loads(OpenLists.objects.filter(run=run).values_list("text", flat=True).first() or "[]"))


def places_used(run: Run) -> dict[str, int]:
    """By list key, the last place that an allocation has, whether it was made here or imported."""
    from_lists = run.allocations.filter(list_key__gt="").values_list("list_key")
    used: dict[str, int] = dict(from_lists.annotate(last=models.Max("list_position")))
    for listing in _lists_with_imports(run):
        used[listing.key] = max(listing.skipped, used.get(listing.key, 0))
    return used


def imported_places(run: Run) -> dict[int, tuple[str, int]]:
    """By an imported allocation's number, the key of its list and its position. The latest version decides."""
    return {number: (each.key, position) for each in _lists_with_imports(run) for position, number in each.imported}


def _lists_with_imports(run: Run) -> list[Listing]:
    if not run.allocations.filter(source=Allocation.Source.IMPORTED).exists():
        return []
    versions = run.list_versions.defer("text").order_by("number")
    return [listing for version in versions for listing in catalog_of(version).lists if listing.imported]


def places_of(listing: Listing, first: int = 1, last: int | None = None) -> Iterator[Place]:
    """By position, from 1, both ends included."""
    last = listing.length if last is None else min(last, listing.length)
    for page in range((first - 1) // PLACES_PER_PAGE, (last - 1) // PLACES_PER_PAGE + 1):
        before = page * PLACES_PER_PAGE
        places = places_in(ListPage.objects.get(pk=listing.pages[page]).text)
        yield from places[max(first - 1 - before, 0) : last - before]
