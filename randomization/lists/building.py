"""Ties a schedule's factors and treatments to a project's fields, and says where they do not fit."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

from randomization.design.arm_names import renamings
from randomization.design.checks import identifier_errors, input_errors
from randomization.design.spec import DesignSpec
from randomization.lists.catalog import Catalog, Listing
from randomization.lists.stored import catalog_of, lists_in_force
from randomization.models import Randomization, versions_in_force
from randomization.planning.levels import level_of
from trials.dictionary.schema import Schema
from trials.dictionary.values import BadValue
from trials.grouping import grouped
from trials.models import schema_of

if TYPE_CHECKING:
    from randomization.methods.schedules import Treatment


def factor_level(schema: Schema, reference: str, text: str) -> str:
    """For any factor but the site. Raises BadValue for a level that no record could have."""
    try:
        return level_of(schema.references[reference], text)
    except BadValue as error:
        raise BadValue(f'The value "{text}" of the factor {reference} {error}.') from None


def fit_errors(catalog: Catalog, design: DesignSpec, randomization: Randomization) -> list[str]:
    """Names no length, block or position: a designer may read these."""
    schema = schema_of(randomization.project)
    errors = list(input_errors(design, schema, "list's factor", list(catalog.factors)))
    # Lists that already go by a field that an upgrade has marked must still be served and extended.
    lists = lists_in_force(randomization)
    in_use = catalog_of(lists).factors if lists else ()
    errors += identifier_errors(schema, (each for each in catalog.factors if each not in in_use))
    errors += [
        f"The list's factor {reference} is filled by the randomization {name}. To use its arm, the design must come "
        "after that one, and have the field among its strata."
        for name, version in versions_in_force(randomization.project).items()
        for reference in catalog.factors
        if name != randomization.name and reference in version.spec.filled_fields and reference not in design.strata
    ]
    errors += [
        f"The list's factor {reference} must stay {'a number' if numeric else 'text or a choice'}."
        for reference, numeric in catalog.factors.items()
        if reference in schema.references and schema.references[reference].is_numeric != numeric
    ]
    errors += [
        f"The design is stratified by {reference}, but the list has no such factor."
        for reference in design.strata
        if reference not in catalog.factors
    ]
    errors += [
        f"The lists have other arms for each {reference}, which is blinded, so an arm would give it away."
        for reference in design.blinded_inputs
        if reference in catalog.factors and _arms_differ_by(catalog, reference)
    ]
    choices = schema.references[design.field].choices
    for arm in catalog.arms:
        if choices and arm not in choices:
            errors.append(f'The list\'s arm "{arm}" is not one of the choices of {design.field}.')
        elif design.modes and arm not in design.ratios:
            errors.append(f"The list's arm \"{arm}\" is not one of the design's arms.")
    return errors


def _arms_differ_by(catalog: Catalog, factor: str) -> bool:
    """Among lists that are alike in their cohort and every other factor."""
    alike = grouped(
        ((each.cohort, frozenset(it for it in each.factors.items() if it[0] != factor)), each) for each in catalog.lists
    )
    for lists in alike.values():
        by_level = grouped((each.factors.get(factor), arm) for each in lists for arm in each.arms)
        if len({frozenset(arms) for arms in by_level.values()}) > 1:
            return True
    return False


def misnamed_arms(design: DesignSpec, treatments: Iterable["Treatment"]) -> list[str]:
    """A schedule's files and the trial's pages must not name different treatments for one code."""
    treatments = list(dict.fromkeys(treatments))
    other_periods = [
        f'The arm "{each.code}" has the periods {",".join(each.periods)} in the schedule\'s Treatments tab, but '
        f"{','.join(stated) or 'none'} in the design. Give it the same in both."
        for each in treatments
        if each.periods
        and (stated := design.sequences.get(each.code, ())) != each.periods
        and (stated or design.visits)
    ]
    return other_periods + [
        f'The arm "{each.code}" is "{design.arm_labels[each.code]}" in the design, but "{each.label}" in the '
        "schedule's Treatments tab. Give it one name in both."
        for each in treatments
        if each.label not in ("", each.code) and any(renamings(design.arm_labels, {each.code: each.label}))
    ]


def overlaps(lists: Sequence[Listing]) -> Iterator[str]:
    """Two strata of one segment and cohort must never both fit a record."""
    for stage in grouped(((each.segment, each.cohort), each) for each in lists).values():
        by_factors = grouped((frozenset(each.factors), each) for each in stage)
        for these, those in combinations_with_replacement(by_factors, 2):
            shared = sorted(these & those)
            first = {tuple(map(each.factors.get, shared)): each for each in reversed(by_factors[these])}
            for listing in by_factors[those]:
                other = first.get(tuple(map(listing.factors.get, shared)), listing)
                if other is not listing:
                    yield f"A record could fit both {other.title} and {listing.title}. Give each its own factor values."
