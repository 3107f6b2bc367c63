"""What makes lists suspect. It can tell of their order and block sizes, so it is for statisticians only."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate, groupby
from math import log

import numpy as np

from randomization.lists.catalog import Catalog, Listing
from randomization.lists.gaps import gaps
from randomization.methods.schedules import Scheme, ServedSchedule, schemes_in
from randomization.methods.schedules.plan import SchemeRow
from randomization.methods.schedules.ratios import expected_counts, lowest_terms, ratio_text
from randomization.methods.schedules.signs import ArmList, signs_in
from randomization.methods.schedules.signs.balance import log_chance_of_counts
from randomization.methods.schedules.signs.lists import named
from randomization.methods.shares import SHARE_OF_SLACK, is_off_ratio
from trials.dictionary.schema import SITE, Schema

_FEWEST_ONE_ROW_LISTS = 4
_NOTABLE = log(0.05)
_FAR_SHARE = 0.2


def doubts_of_strata(catalog: Catalog, schema: Schema, sites: Mapping[str, str]) -> list[str]:
    """`sites` has their names by code."""
    values = {
        reference: {each.factors[reference] for each in catalog.lists if reference in each.factors}
        for reference in catalog.factors
    }
    of_one_row = sum(each.length == 1 for each in catalog.lists)
    if values and of_one_row >= _FEWEST_ONE_ROW_LISTS and 2 * of_one_row > len(catalog.lists):
        column = max(values, key=lambda reference: len(values[reference]))
        return [
            f"The factor {column} has another value on nearly every row, so {of_one_row:,} lists have one place each. "
            "Every column but the arm and the number is a factor: delete any that is not meant as one."
        ]
    warnings = [
        f"The factor {reference} has the same value in every list, so there are no rows for any other value."
        for reference, held in values.items()
        if len(held) == 1
        and reference != SITE
        and not schema.references[reference].choices
        and all(reference in each.factors for each in catalog.lists)
    ]
    if missing := gaps(catalog, catalog.lists, schema, sites):
        warnings.append(f"There are no rows for these, so they could not be randomized: {named(missing)}.")
    return warnings


def doubts_of_arms(
    served: ServedSchedule, catalog: Catalog, ratio: Mapping[str, int], kept: Sequence[int], *, extends: bool
) -> tuple[list[str], bool]:
    """The warnings, and whether the new places are so far off the ratio that a live run needs a second person.

    `ratio` is the design's, and may be empty. `kept` says how many first places of each list are in force already.

    An extension is held to the ratio only in what it adds: the rest may rightly have an earlier design's.
    """
    schemes = schemes_in(served.scheme_tabs) if served.scheme_tabs else {}
    whole, added, new, by_other_ratio, not_random = [], [], [], [], []
    for listing, its, start in zip(catalog.lists, served.lists, kept, strict=True):
        name, arms = listing.title if any(listing.names) else "the list", [place.treatment for place in its.places]
        whole.append(ArmList(name, arms))
        added.append(ArmList(f"the added part of {name}" if start else name, arms[start:]))
        judged, meant = added[-1] if extends else whole[-1], meant_ratio(listing, ratio)
        scheme = schemes.get(listing.scheme)
        if scheme and (rows := rows_from(scheme, start if extends else 0)):
            arm_of = dict(zip(scheme.codes, listing.scheme_arms, strict=True))
            drawn_in, departure = scheme_ratio(rows, arm_of, meant)
            if departure:
                by_other_ratio.append(f"{judged.name} ({departure})")
            if _leaves_nothing_to_chance(rows):
                not_random.append(judged.name)
            meant = drawn_in
        new.append(judged._replace(ratio=meant or None))

    signs = signs_in(new)
    if any(kept):
        told = {"ratio", *(sign.kind for sign in signs)}
        signs += [sign for sign in signs_in(whole if extends else added) if sign.kind not in told]
    warnings = [sign.text for sign in signs]
    if by_other_ratio:
        stated = ratio_text(lowest_terms(ratio))
        warnings.insert(0, f"The scheme is off ratio, measured against {stated}, in {named(by_other_ratio)}.")
    if not_random:
        warnings.append(f"The scheme leaves nothing to chance, in {named(not_random)}.")
    if len({arm for each in whole for arm in each.arms}) == 1:
        warnings.insert(0, "Every row has the same arm.")
    off_ratio = bool(by_other_ratio) or any(sign.kind == "ratio" for sign in signs)
    if ratio and not schemes and (places := Counter(arm for each in new for arm in each.arms)):
        off_ratio = off_ratio or is_far_off(places, ratio)
    return warnings, bool(ratio) and off_ratio


def meant_ratio(listing: Listing, ratio: Mapping[str, int]) -> dict[str, int]:
    """A cohort has only some of the design's arms, such as its own dose and the placebo."""
    return {arm: term for arm, term in ratio.items() if not listing.cohort or arm in listing.arms}


def rows_from(scheme: Scheme, start: int) -> list[SchemeRow]:
    """Those that give the places after the first `start`."""
    ends: Iterator[int] = accumulate(row.length for row in scheme.rows)
    return [row for row, end in zip(scheme.rows, ends, strict=True) if end > start]


def scheme_ratio(
    rows: Sequence[SchemeRow], arm_of: Mapping[str, str], meant: Mapping[str, int]
) -> tuple[dict[str, int], str]:
    """The ratio that the rows give on average, and how they depart from `meant`, in all or on the way, if they do."""
    expected: dict[str, Fraction] = defaultdict(Fraction)
    on_the_way = ""
    for number, superblock in groupby(rows, lambda row: row.superblock):
        for code, count in expected_counts(superblock).items():
            expected[arm_of[code]] += count
        so_far = Counter({arm: round(count) for arm, count in expected.items()})
        if meant and not on_the_way and is_off_ratio(so_far, meant):
            on_the_way = f"{ratio_text(lowest_terms(expected))} to the end of superblock {number}"
    drawn_in = lowest_terms(expected)
    return drawn_in, ratio_text(drawn_in) if meant and _differ(drawn_in, meant) else on_the_way


def _differ(ratio: Mapping[str, int], meant: Mapping[str, int]) -> bool:
    scale = sum(meant.values()) / sum(ratio.values())
    return any(abs(ratio.get(arm, 0) * scale - term) >= SHARE_OF_SLACK * term for arm, term in meant.items())


def _leaves_nothing_to_chance(rows: Sequence[SchemeRow]) -> bool:
    """Each superblock has one kind of block, and that has one pattern."""
    kinds = {(row.superblock, row.kind.name) for row in rows}
    is_fixed = all(row.kind.count == 1 and not row.procedure for row in rows)
    return is_fixed and len(kinds) == len({row.superblock for row in rows})


def is_far_off(places: Counter[str], ratio: Mapping[str, int]) -> bool:
    """Such as 20:10 for 1:1. An arm is off by a fifth, or by more than simple randomization gives once in 20 times."""
    counts, terms = np.array([places[arm] for arm in ratio]), np.array(list(ratio.values()))
    shares = terms / terms.sum()
    is_large = (abs(counts / (shares * places.total()) - 1).round(9) >= _FAR_SHARE).any()
    return is_off_ratio(places, ratio) and bool(is_large or log_chance_of_counts(counts, shares) < _NOTABLE)
