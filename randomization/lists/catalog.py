"""A version of a run's lists: all about them but their places, which are kept in pages."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from randomization.methods.places import Place
from trials.canonical import canonical_json
from trials.dictionary.values import by_value
from trials.grouping import grouped

PLACES_PER_PAGE = 200
AFTER_AN_IMPORT = "the same lists after an import"
"""How the trail names a version that differs from the one before only in what it says of imported allocations."""
_FEWEST_TELLING_PLACES = 32


@dataclass(frozen=True)
class Listing:
    segment: str
    stratum: str
    cohort: str
    order: list[int]
    """Of its segment, its cohort and its stratum: the first open list that fits a record, and has room, serves it."""
    factors: dict[str, str]
    """The level that a record must have, by reference."""
    arms: list[str]
    length: int
    pages: list[str]
    """The seal of each page of its places."""
    key: str
    """By which its allocations name it. A later version of the list keeps it, and so carries on where it stood."""
    scheme: str = ""
    scheme_arms: list[str] = field(default_factory=list)
    """The arm that each of the scheme's codes gives."""
    imported: list[list[int]] = field(default_factory=list)
    """The places that imported allocations took, in order: each a position and the allocation's number."""
    only_unused: bool = False
    """Whether a statistician has said that imported allocations used none of its rows."""

    @property
    def skipped(self) -> int:
        """No place is given up to the last one that an imported allocation took."""
        return self.imported[-1][0] if self.imported else 0

    @property
    def names(self) -> tuple[str, str, str]:
        return self.segment, self.stratum, self.cohort

    @property
    def which(self) -> dict[str, str]:
        """What `is_among` takes to pick out this list alone."""
        return {"segment": self.segment, "stratum": self.stratum, "cohort": self.cohort}

    @property
    def title(self) -> str:
        return ", ".join(filter(None, self.names)) or "The list"

    def is_among(self, which: Mapping[str, str]) -> bool:
        """`which` gives some of segment, stratum and cohort."""
        return which.items() <= self.which.items()


@dataclass(frozen=True, eq=False)
class Catalog:
    source: str
    """Either schedule or redcap."""
    run_type: str
    """Dummy or live, or unknown for a REDCap table."""
    sha256: str
    seeds_fingerprint: str
    factors: dict[str, bool]
    """Whether each factor's values match as numbers, by reference."""
    lists: list[Listing]
    opened: list[int]
    """The positions in `lists` of those that are open at first."""
    scheme_tabs: dict[str, str] = field(default_factory=dict)
    """A workbook of the lists' schemes, by which they are simulated and redrawn. Empty where they are not known."""

    def to_json(self) -> str:
        return canonical_json(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Catalog":
        stored: dict[str, Any] = json.loads(text)
        stored["lists"] = [Listing(**each) for each in stored["lists"]]
        return cls(**stored)

    @cached_property
    def arms(self) -> list[str]:
        return sorted({arm for listing in self.lists for arm in listing.arms})

    @cached_property
    def by_names(self) -> dict[tuple[str, str, str], Listing]:
        return {listing.names: listing for listing in self.lists}

    @cached_property
    def by_factors(self) -> dict[frozenset[tuple[str, str]], list[Listing]]:
        return grouped((frozenset(listing.factors.items()), listing) for listing in self.lists)

    @cached_property
    def cohort_arms(self) -> dict[str, list[str]]:
        """By a list's key, the arms of its whole cohort: that one stratum lacks an arm is concealed."""
        arms = grouped(((each.segment, each.cohort), arm) for each in self.lists for arm in each.arms)
        unique = {cohort: sorted(set(codes)) for cohort, codes in arms.items()}
        return {each.key: unique.get((each.segment, each.cohort), []) for each in self.lists}

    def level(self, reference: str, value: str) -> str:
        return by_value(value) if self.factors[reference] else value

    def switched(self, opened: Iterable[int], which: Mapping[str, str], to_open: bool) -> list[int]:
        chosen = {at for at, listing in enumerate(self.lists) if listing.is_among(which)}
        return sorted(set(opened) | chosen if to_open else set(opened) - chosen)


def content_digest(lists: Iterable[tuple[Mapping[str, str], Sequence[str]]], file_sha256: str) -> str:
    """Tells the same allocations again, from factors and arms, whether they come as a folder or as any table of it."""
    runs: dict[str, list[str]] = {}
    for factors, arms in lists:
        runs.setdefault(canonical_json(sorted(value.casefold() for value in factors.values())), []).extend(arms)
    # Two short lists are too often alike by chance, so only the very same file counts.
    is_short = sum(map(len, runs.values())) < _FEWEST_TELLING_PLACES
    return file_sha256 if is_short else hashlib.sha256(canonical_json(runs).encode()).hexdigest()


def page_text(places: Iterable[Iterable[object]]) -> str:
    return canonical_json([list(place) for place in places])


def places_in(text: str) -> list[Place]:
    return [Place(*place) for place in json.loads(text)]
