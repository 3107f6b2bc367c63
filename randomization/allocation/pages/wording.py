"""Allocations as pages show them."""

from randomization.allocation.gate import VisibleAllocation, look
from randomization.design.relations import made_together
from randomization.design.spec import DesignSpec
from randomization.models import has_several, versions_in_force
from trials.access import Access
from trials.models import Record, schema_of


def allocation_of(access: Access, record: Record, where: str, *, diagnostics: bool = False) -> VisibleAllocation | None:
    return next(iter(look(access, record, where=where, diagnostics=diagnostics)), None)


def designs_shown(access: Access) -> dict[str, DesignSpec]:
    """Those in force, by name, read once for a page."""
    return {name: version.spec for name, version in access.once(versions_in_force).items()}


def together(access: Access) -> list[str]:
    """The names of all that the page's button makes, with the lead first."""
    return made_together(designs_shown(access) if has_several(access.project) else {}, access.randomization)


def headings(access: Access) -> dict[str, str]:
    """By name, in a project with several. Site staff know a randomization by the label of its allocation field."""
    designs = designs_shown(access) if has_several(access.project) else {}
    labels = {name: schema_of(access.project).title(design.field) for name, design in designs.items()}
    are_distinct = len(set(labels.values())) == len(labels)
    return {name: label if are_distinct else f"{label} ({name})" for name, label in labels.items()}
