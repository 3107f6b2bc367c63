"""A project's designs as the simulator takes them."""

from collections.abc import Mapping
from dataclasses import replace

from randomization.design.spec import DesignSpec
from randomization.lists.catalog import Catalog
from randomization.methods.schedules import schemes_in
from randomization.methods.simulation import Lists, Minimization, Mode, SchemeList
from randomization.minimization.engine import rule_of


def minimization_of(design: DesignSpec) -> Minimization:
    modes = [
        Mode(mode.codes, rule_of(design, mode), mode.variables, _mode_level(design, mode.value))
        for mode in design.modes
    ]
    return Minimization(modes, design.strata, design.mode_field, design.initial_random, design.counted_by)


def scheme_lists(catalog: Catalog) -> dict[str, SchemeList]:
    """By key, in the order in which they serve. There are none if the catalog does not say how they were drawn."""
    if not catalog.scheme_tabs:
        return {}
    schemes = schemes_in(catalog.scheme_tabs)
    return {
        each.key: SchemeList(schemes[each.scheme], each.scheme_arms, each.factors, each.title)
        for each in sorted(catalog.lists, key=lambda each: each.order)
    }


def with_factors(lists: Lists, translated: Mapping[tuple[str, str], tuple[str, str]]) -> Lists:
    """`translated` gives the reference and level for each of a workbook's columns and values."""
    return Lists(
        [replace(each, factors=dict(map(translated.__getitem__, each.factors.items()))) for each in lists.lists]
    )


def _mode_level(design: DesignSpec, value: str) -> str:
    return design.level(design.mode_field, value) if design.mode_field else value
