"""Gives out the next unused place of each record's list, live or in a replay."""

from collections.abc import Callable, Container
from functools import lru_cache

from django.db.models import Max

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.lists.catalog import PLACES_PER_PAGE, Listing, places_in
from randomization.lists.open_catalog import OpenCatalog
from randomization.lists.settings import holds_superblocks
from randomization.lists.spent_ids import spent_places
from randomization.lists.stored import catalog_of, lists_in_force, open_positions
from randomization.methods.places import Place
from randomization.models import DesignVersion, ListPage, ListVersion, Randomization
from trials.canonical import canonical_json

PLACE_KEYS = (
    *("version", "segment", "stratum", "cohort", "position", "id"),
    *("superblock", "block", "block_kind", "block_size"),
)


class Progress:
    """How far each list is used, with the page that it has reached."""

    def __init__(self, used_before: Callable[[Listing], int] = lambda listing: 0) -> None:
        self._used_before = used_before
        self._used: dict[str, int] = {}
        self._pages: dict[str, tuple[str, list[Place]]] = {}

    def used(self, listing: Listing) -> int:
        if listing.key not in self._used:
            self._used[listing.key] = self._used_before(listing)
        return max(self._used[listing.key], listing.skipped)

    def take(self, listing: Listing) -> tuple[int, Place]:
        """The next place, and its position from 1."""
        position = self._used[listing.key] = self.used(listing) + 1
        return position, self.place(listing, position)

    def place(self, listing: Listing, position: int) -> Place:
        page, within = divmod(position - 1, PLACES_PER_PAGE)
        if self._pages.get(listing.key, ("",))[0] != (seal := listing.pages[page]):
            self._pages[listing.key] = seal, places_in(ListPage.objects.get(pk=seal).text)
        return self._pages[listing.key][1][within]


class ListServer(Allocator):
    def __init__(
        self,
        version: DesignVersion,
        lists: OpenCatalog | None,
        progress: Progress,
        spent: Container[tuple[str, int]] = (),
        released: Container[tuple[str, int]] = (),
    ) -> None:
        """`spent` has the places whose ids imported allocations hold. A replay leaves it out: 0.2.0 gave them again."""
        super().__init__(version)
        self._lists, self._progress, self._spent = lists, progress, spent
        self._released = released
        self.factors = lists.factors if lists else ()

    def obstacle(self, candidate: Candidate) -> Failure | None:
        """A closed, missing or used-up list all get the same answer, which says nothing of how long a list was."""
        listing = self._lists.list_for(candidate.inputs, self._progress.used) if self._lists else None
        has_place = listing and (listing.key, self._progress.used(listing) + 1) not in self._spent
        if not (listing and has_place):
            return Failure(Code.LIST_EXHAUSTED)
        return Failure(Code.SUPERBLOCK_HELD) if self.held_superblock(listing) else None

    def held_superblock(self, listing: Listing) -> int | None:
        """The one that the list's next place begins, if that waits for a release."""
        used = self._progress.used(listing) if holds_superblocks(self.design) else 0
        if not 0 < used < listing.length:
            return None
        last, following = (self._progress.place(listing, at).superblock for at in (used, used + 1))
        return following if following != last and (listing.key, following) not in self._released else None

    def arms_to_stock(self, mode: int | None, site: str) -> list[str]:
        """Those of the open cohorts, so that the first can begin before the later doses are made."""
        return (self._lists and self._lists.open_arms) or self.arms_for(mode, site)

    def arms_open_to(self, candidate: Candidate, site: str) -> list[str]:
        assert self._lists
        listing = self._lists.list_for(candidate.inputs, self._progress.used)
        assert listing
        return self._lists.cohort_arms[listing.key]

    def rival_arms(self) -> list[list[str]]:
        cohorts = set(map(tuple, self._lists.cohort_arms.values())) if self._lists else ()
        return sorted(map(list, cohorts)) or super().rival_arms()

    def arms_for(self, mode: int | None, site: str) -> list[str]:
        """Where the design lists the arms, they decide."""
        return self._lists.arms if self._lists and not self.design.modes else super().arms_for(mode, site)

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        """`verify` compares the diagnostics, so their form cannot change."""
        assert self._lists
        listing = self._lists.list_for(candidate.inputs, self._progress.used)
        assert listing
        position, place = self._progress.take(listing)
        # From the design's ratio and not the list's own counts, which are concealed.
        codes = [arm for arm in listing.arms for _ in range(self.design.ratios.get(arm, 1))]
        fake = draw_fake(codes, key, number)
        where = [self._lists.number, *listing.names, position, place.id, *place[2:]]
        diagnostics = {
            "num": number,
            "design_version": self.version.number,
            "stratify": bool(listing.factors),
            "strata_values": listing.factors,
            "list": dict(zip(PLACE_KEYS, where, strict=True)),
            "codes_full": codes,
            "bogus_value": fake,
        }
        return Result(place.treatment, codes[fake], canonical_json(diagnostics), listing.key, position, place.id)

    def place_of(self, result: Result) -> str:
        return f"{self._lists and self._lists.number} {result.list_key} {result.list_position}"


def live_server(randomization: Randomization, version: DesignVersion) -> ListServer:
    """The allocations and the catalog say how far a list is used, so no count can drift."""

    def used_before(listing: Listing) -> int:
        return randomization.allocations.filter(list_key=listing.key).aggregate(last=Max("list_position"))["last"] or 0

    lists = lists_in_force(randomization)
    releases = randomization.superblock_releases.values_list("list_key", "superblock")
    released = set(releases) if holds_superblocks(version.spec) else set()
    spent = spent_places(lists, lists.seal) if lists else ()
    return ListServer(version, _opened(randomization, lists), Progress(used_before), spent, released)


def server_from_the_start(randomization: Randomization, version: DesignVersion) -> ListServer:
    """Serves the open lists as if nobody had taken a place."""
    return ListServer(version, _opened(randomization, lists_in_force(randomization)), Progress())


def _opened(randomization: Randomization, lists: ListVersion | None) -> OpenCatalog | None:
    return _open_catalog(catalog_of(lists), open_positions(randomization), lists.number) if lists else None


_open_catalog = lru_cache(maxsize=16)(OpenCatalog)
