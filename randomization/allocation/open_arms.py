"""Which arms each participant could have had. Two arms are compared only among those who could have had both."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from django.db.models import F

from randomization.allocation.method import METHODS
from randomization.allocation.result import split_codes
from randomization.allocation.screening import mode_of
from randomization.design.spec import DesignSpec
from randomization.models import Allocation, Randomization
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE

USED_COLUMNS = (
    *("record", "number", "source", "site_code", "inputs", "arm", "available_arms"),
    *("design_version", "list_key", "list_position", "same_arm_as"),
)
"""The columns of an allocation that are needed to find its open arms, and to redraw it."""


def open_arms(randomization: Randomization, allocations: Sequence[Allocation]) -> Iterator[frozenset[str]]:
    """For each allocation of the current run. Whoever took another's arm could have had only what that one could."""
    if not any(each.same_arm_as for each in allocations):
        return _own_arms(randomization, allocations)
    everybody = list(randomization.allocations.annotate(name=F("record__name")).only(*USED_COLUMNS).order_by("number"))
    by_name: dict[str, frozenset[str]] = {}
    by_number = {}
    for each, own in zip(everybody, _own_arms(randomization, everybody), strict=True):
        by_number[each.number] = by_name[each.name] = by_name[each.same_arm_as] if each.same_arm_as else own
    return (by_number[each.number] for each in allocations)


def may_have_unlisted_arm(allocation: Allocation, design: DesignSpec) -> bool:
    """An import can hold an arm that is in no mode, and an earlier list one that is in no list now."""
    return allocation.source == Allocation.Source.IMPORTED or not design.modes


def unlisted_arms(randomization: Randomization, version_id: int, listed: Collection[str]) -> list[str]:
    """Those that anybody has under this version of the design, besides the listed ones."""
    others = randomization.allocations.filter(design_version=version_id).exclude(arm__in=list(listed))
    return sorted(others.values_list("arm", flat=True).distinct())


def _own_arms(randomization: Randomization, allocations: Sequence[Allocation]) -> Iterator[frozenset[str]]:
    """The arms that it kept, or that its method says, or else its mode's."""
    designs = {version.pk: version.spec for version in randomization.design_versions.all()}
    told = {each.number: frozenset(split_codes(each.available_arms)) for each in allocations if each.available_arms}
    for method in METHODS.values():
        told |= method.open_arms(randomization, allocations)
    given_elsewhere = defaultdict(set)
    for each in allocations:
        if each.number not in told and not each.same_arm_as:
            given_elsewhere[each.design_version_id].add(each.arm)
    for each in allocations:
        design = designs[each.design_version_id]
        if each.number in told:
            yield told[each.number]
        elif design.modes:
            yield _arms_of_mode(design, RecordValues().updated(each.used | {SITE: each.site_code}))
        else:
            # The design names no arms, so only the allocations made elsewhere can say which were in use.
            yield frozenset(given_elsewhere[each.design_version_id])


def _arms_of_mode(design: DesignSpec, values: RecordValues) -> frozenset[str]:
    """The arms of the participant's mode. If an import lacks the mode, only the arms that every mode has."""
    mode = mode_of(design, values)
    possible = design.modes if mode is None else [design.modes[mode]]
    return frozenset.intersection(*(frozenset(each.codes) for each in possible))
