"""Finds the lists that an amendment of the arms or the ratio has left behind."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.lists.catalog import Catalog, Listing
from randomization.lists.doubts import is_far_off, meant_ratio, rows_from, scheme_ratio
from randomization.lists.settings import uses_lists
from randomization.lists.stored import all_catalogs, places_of, places_used
from randomization.lists.succession import FIRST, REPLACEMENT
from randomization.methods.schedules import schemes_in
from randomization.methods.schedules.ratios import Ratio, lowest_terms
from randomization.methods.shares import is_off_ratio
from randomization.models import Randomization


def ratio_of(design: DesignSpec) -> Ratio:
    """What the design asks of lists. Empty if it asks nothing."""
    return lowest_terms(design.ratios) if uses_lists(design) else {}


def left_behind(randomization: Randomization) -> set[tuple[str, str, str]]:
    """The names of the lists in force whose unused places do not fit a ratio that has changed since they came."""
    activations = randomization.entries_in_run(record="", kind=Kind.LIST_ACTIVATED)
    start = next(each for each in reversed(activations) if each.details["change"] in (FIRST, REPLACEMENT))
    amendments = len(randomization.entries(record="", kind=Kind.DESIGN_FROZEN, sequence__gt=start.sequence))
    latest, *before = randomization.design_versions.order_by("-number")[: amendments + 1]
    ratio = ratio_of(latest.spec)
    earlier = [ratio_of(each.spec) for each in before if ratio_of(each.spec) != ratio]
    if not (ratio and earlier):
        return set()
    # Each version is judged by itself, since what an extension appends does not mend the places that come before it.
    catalogs, by_key = all_catalogs(randomization)[start.details["version"] - 1 :], places_used(randomization)
    used = Counter({each.names: by_key.get(each.key, 0) for each in catalogs[-1].lists})
    return {each.names for catalog in catalogs for each in _misfits(catalog, used, ratio, earlier)}


def _misfits(
    catalog: Catalog, used: Mapping[tuple[str, str, str], int], ratio: Ratio, earlier: Sequence[Ratio]
) -> Iterator[Listing]:
    schemes = schemes_in(catalog.scheme_tabs) if catalog.scheme_tabs else {}
    unused = {
        each.names: Counter(place.treatment for place in places_of(each, used[each.names] + 1))
        for each in catalog.lists
    }
    together = sum(unused.values(), Counter[str]())
    for listing in (each for each in catalog.lists if unused[each.names]):
        meant, places = meant_ratio(listing, ratio), unused[listing.names]
        if scheme := schemes.get(listing.scheme):
            arm_of = dict(zip(scheme.codes, listing.scheme_arms, strict=True))
            is_off = bool(scheme_ratio(rows_from(scheme, used[listing.names]), arm_of, meant)[1])
        else:
            # A table's counts vary by chance, so a small departure counts only if an earlier ratio explains it.
            is_like_earlier = any(_distance(places, each) <= _distance(places, meant) for each in earlier if each)
            is_a_little_off = is_off_ratio(places, meant) or is_off_ratio(together, meant)
            is_off = (is_a_little_off and is_like_earlier) or all(is_far_off(it, meant) for it in (places, together))
        if is_off or meant.keys() - set(listing.arms):
            yield listing


def _distance(places: Counter[str], ratio: Ratio) -> float:
    return sum(abs(places[arm] / places.total() - ratio.get(arm, 0) / sum(ratio.values())) for arm in {*places, *ratio})
