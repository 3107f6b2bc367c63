"""The strata that no list serves."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from randomization.lists.catalog import Catalog, Listing
from trials.dictionary.schema import SITE, Schema
from trials.grouping import grouped

MOST_GAPS = 1_000


def gaps(catalog: Catalog, serving: Sequence[Listing], schema: Schema, sites: Mapping[str, str]) -> list[str]:
    """Who fits none of `serving`, in words, up to MOST_GAPS. `sites` has their names by code.

    A level with no list at all is named once, and not for each of its combinations with the other factors.
    """
    references = sorted(catalog.factors, key=lambda reference: reference != SITE)
    labels = {reference: _levels(catalog, reference, schema, sites) for reference in references}
    found: list[dict[str, str]] = []
    for reference in references if serving else ():
        if all(reference in each.factors for each in serving):
            listed = {each.factors[reference] for each in serving}
            found += [{reference: label} for level, label in labels[reference].items() if level not in listed]
            labels[reference] = {level: label for level, label in labels[reference].items() if level in listed}
    found += islice(_uncovered(serving, labels), MOST_GAPS)
    return [
        ", ".join(f"{schema.title(reference)}: {label}" for reference, label in gap.items()) or "Every participant"
        for gap in found[:MOST_GAPS]
    ]


def _levels(catalog: Catalog, reference: str, schema: Schema, sites: Mapping[str, str]) -> dict[str, str]:
    """Labels by level. Of a factor that has no choices, only the levels in the lists are known."""
    if reference == SITE:
        return dict(sites)
    field = schema.references[reference]
    if field.choices:
        return {catalog.level(reference, code): field.display(code) for code in field.choices}
    return {each.factors[reference]: each.factors[reference] for each in catalog.lists if reference in each.factors}


def _uncovered(lists: Sequence[Listing], labels: Mapping[str, Mapping[str, str]]) -> Iterator[dict[str, str]]:
    """`lists` fit the factors so far, and `labels` has the factors that remain."""
    if not lists:
        yield {}
    elif all(labels.keys() & each.factors.keys() for each in lists):
        reference, *others = labels
        by_level = grouped((each.factors.get(reference), each) for each in lists)
        for level, label in labels[reference].items():
            fitting = by_level.get(level, []) + by_level.get(None, [])
            for gap in _uncovered(fitting, {other: labels[other] for other in others}):
                yield {reference: label, **gap}
