"""Gives out the next unused place of each record's list."""

from collections.abc import Sequence
from functools import cache, lru_cache

from django.db.models import Max

from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.lists.catalog import PLACES_PER_PAGE, Catalog, Listing, Place, places_in
from randomization.lists.serving import OpenCatalog, result_of
from randomization.models import DesignVersion, ListPage
from randomization.models.lists import catalog_of, lists_in_force, open_positions
from trials.dictionary.record import RecordValues
from trials.models import Run


@lru_cache(maxsize=16)
def _open_catalog(catalog: Catalog, opened: tuple[int, ...]) -> OpenCatalog:
    return OpenCatalog(catalog, opened)


def _page(seal: str) -> list[Place]:
    return places_in(ListPage.objects.get(pk=seal).text)


class ListServer:
    """For one slice of records. The allocations and the catalog say how far a list is used, so no count can drift."""

    def __init__(self, run: Run, version: DesignVersion) -> None:
        self._run, self._version, self._lists = run, version, lists_in_force(run)
        self._open = self._lists and _open_catalog(catalog_of(self._lists), open_positions(run))
        self._used: dict[str, int] = {}
        self._page = cache(_page)
        self.factors: Sequence[str] = self._open.factors if self._open else ()

    def prepare(self, candidates: Sequence[tuple[Candidate, RecordValues]]) -> None:
        """Each list is looked up when it is first needed."""

    def obstacle(self, candidate: Candidate) -> Failure | None:
        """A closed, missing or used-up list all get the same answer, which says nothing of how long a list was."""
        return None if self._list_for(candidate) else Failure(Code.LIST_EXHAUSTED)

    def allocate(self, candidate: Candidate, values: RecordValues, key: bytes, number: int) -> Result:
        listing = self._list_for(candidate)
        assert listing
        assert self._lists
        page, within = divmod(self._used[listing.key], PLACES_PER_PAGE)
        self._used[listing.key] += 1
        place, versions = self._page(listing.pages[page])[within], (self._version.number, self._lists.number)
        return result_of(self._version.spec, versions, listing, self._used[listing.key], place, key, number)

    def write(self) -> None:
        """The allocations are all that there is to write."""

    def _list_for(self, candidate: Candidate) -> Listing | None:
        return self._open.list_for(candidate.inputs, self._used_in) if self._open else None

    def _used_in(self, listing: Listing) -> int:
        if listing.key not in self._used:
            allocations = self._run.allocations.filter(list_key=listing.key)
            last = allocations.aggregate(last=Max("list_position"))["last"] or 0
            self._used[listing.key] = max(last, listing.skipped)
        return self._used[listing.key]
