"""Which arms each participant could have had. Two arms are compared only among those who could have had both."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from randomization.allocation.screening import mode_of
from randomization.design.spec import DesignSpec
from randomization.models import Allocation
from randomization.models.lists import catalog_of, imported_places
from randomization.planning.designs import scheme_lists
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.models import Project

USED_COLUMNS = ("record", "number", "site_code", "inputs", "arm", "design_version", "list_key", "list_position")
"""Those of an allocation that `open_arms` reads."""


def open_arms(project: Project, allocations: Sequence[Allocation]) -> Iterator[frozenset[str]]:
    """For each allocation of the current run: the arms of its list or else of its mode, as they were at the time."""
    designs = {version.pk: version.spec for version in project.design_versions.all()}
    lists, imported = _ListArms(project), imported_places(project.run)
    places = [imported.get(each.number, (each.list_key, each.list_position)) for each in allocations]
    given_without_list = defaultdict(set)
    for each, (_, position) in zip(allocations, places, strict=True):
        if not position:
            given_without_list[each.design_version_id].add(each.arm)
    for each, (key, position) in zip(allocations, places, strict=True):
        design = designs[each.design_version_id]
        if position:
            yield lists.at(key, position)
        elif design.modes:
            yield _arms_of_mode(design, RecordValues().updated(each.used | {SITE: each.site_code}))
        else:
            # The design names no arms, so only the allocations made elsewhere can say which were in use.
            yield frozenset(given_without_list[each.design_version_id])


def _arms_of_mode(design: DesignSpec, values: RecordValues) -> frozenset[str]:
    """An import may lack the answer that chooses the mode. Then only an arm that every mode has was surely open."""
    mode = mode_of(design, values)
    possible = design.modes if mode is None else [design.modes[mode]]
    return frozenset.intersection(*(frozenset(each.codes) for each in possible))


class _ListArms:
    def __init__(self, project: Project) -> None:
        catalogs = [catalog_of(version) for version in project.run.list_versions.defer("text").order_by("number")]
        self._versions = [({each.key: each for each in catalog.lists}, scheme_lists(catalog)) for catalog in catalogs]

    def at(self, key: str, position: int) -> frozenset[str]:
        """By the first version that had this place, since an extension may add an arm for later places only."""
        for listings, schemes in self._versions:
            if key in listings and position <= listings[key].length:
                return schemes[key].open_arms(position - 1) if key in schemes else frozenset(listings[key].arms)
        return frozenset()
