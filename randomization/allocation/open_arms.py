"""Which arms each participant could have had. Two arms are compared only among those who could have had both."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from django.db.models import F

from randomization.allocation.method import METHODS, method_of
from randomization.allocation.result import split_codes
from randomization.allocation.screening import mode_of
from randomization.design.spec import DesignSpec
from randomization.models import Allocation, DesignVersion, Randomization
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.models import Project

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


class PossibleArms:
    """The arms that somebody randomized under one version of a design might have, for all that a blinded person knows.

    A refusal may rest on these. `open_arms` is narrower, since an analysis may use what only a statistician knows.
    """

    def __init__(self, project: Project, version: DesignVersion) -> None:
        self._randomization = Randomization(project, version.randomization)
        self._allocator = method_of(version.spec).live(self._randomization, version)

    def of(self, allocation: Allocation, site: str = "") -> list[str]:
        """A site leaves out the arms that are barred there. In a cluster trial it would tell the arm."""
        design = self._allocator.design
        mode = mode_of(design, RecordValues().updated(allocation.used | {SITE: allocation.site_code}))
        listed = allocation.result.available or self._allocator.arms_for(mode, site)
        # An import can hold an arm that is in no mode, and an earlier list one that is in no list now.
        may_be_unlisted = allocation.source == Allocation.Source.IMPORTED or not design.modes
        return [*listed, *(self._unlisted if may_be_unlisted else ())]

    @cached_property
    def _unlisted(self) -> list[str]:
        given = self._randomization.allocations.filter(design_version=self._allocator.version)
        others = given.exclude(arm__in=self._allocator.arms_for(None, ""))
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
