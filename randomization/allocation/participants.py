"""One table of all of a project's randomizations, with a row for each participant."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

from randomization.allocation.exports import export_allocations
from randomization.allocation.method import METHODS
from randomization.allocation.open_arms import USED_COLUMNS, open_arms
from randomization.design.spec import DesignSpec
from randomization.models import Randomization, in_force, versions_in_force
from trials.access import Access
from trials.actions.capture.exports import Export
from trials.roles import Permission

_LEFT_OUT = ("record", "diagnostics")


class _Column(NamedTuple):
    header: str
    cells: Mapping[str, object]
    """By record."""
    otherwise: object = ""
    """For somebody whom this randomization has not allocated."""


def is_worth_offering(access: Access) -> bool:
    """With one randomization and no control, it would only repeat the allocations."""
    versions = access.once(versions_in_force).values()
    return len(versions) > 1 or any(version.spec.control for version in versions)


def export_participants(access: Access) -> Export:
    """Everybody with an allocation. Each randomization's columns are those of its own export, blinded as they are."""
    access.require(Permission.EXPORT_RECORDS)
    Randomization(access.project).required_version()
    columns: dict[str, _Column] = {}
    for randomization, version in in_force(access.project):
        for column in _columns(access.about(randomization.name), version.spec):
            header = f"{randomization.name}_{column.header}"
            while header in columns:  # The field b_c of a, and the field c of a_b.
                header += "_"
            columns[header] = column
    randomized = {record for column in columns.values() for record in column.cells}
    records = access.records(Permission.EXPORT_RECORDS).order_by("pk").values_list("name", flat=True)
    rows = (
        [record, *(column.cells.get(record, column.otherwise) for column in columns.values())]
        for record in records
        if record in randomized
    )
    return ["record", *columns], rows


def _columns(access: Access, design: DesignSpec) -> Iterator[_Column]:
    headers, rows = export_allocations(access)
    by_record = {str(row[0]): row for row in rows}
    table = {header: {record: row[at] for record, row in by_record.items()} for at, header in enumerate(headers)}
    yield from (_Column(header, cells) for header, cells in table.items() if header not in _LEFT_OUT)
    # Among three arms, the comparisons that somebody is in would give their arm away.
    if "allocation" in table:
        yield from _comparisons(access, design, table)


def _arms_open_to_each(access: Access) -> dict[int, frozenset[str]]:
    """By number. An arm that concealed chances ruled out is left out only for those who may know of them."""
    randomization = Randomization.of(access)
    allocations = list(randomization.allocations.only(*USED_COLUMNS))
    found = {each.number: arms for each, arms in zip(allocations, open_arms(randomization, allocations), strict=True)}
    if access.may(Permission.SEE_CONCEALED) or access.project.codes_released:
        chances = ChainMap(*(method.concealed_chances(randomization) for method in METHODS.values()))
        for number in found.keys() & chances.keys():
            found[number] = frozenset(arm for arm in found[number] if chances[number].get(arm))
    return found


def _comparisons(access: Access, design: DesignSpec, table: Mapping[str, Mapping[str, object]]) -> Iterator[_Column]:
    """Somebody is in a comparison if they have one of its two arms, and could have had the other."""
    by_number = _arms_open_to_each(access)
    could_have = {record: by_number[int(str(number))] for record, number in table["number"].items()}
    sets = set(could_have.values())
    in_order = dict.fromkeys([*design.codes, *sorted(set().union(*sets))])
    if design.control:
        pairs = [(arm, design.control) for arm in in_order if arm != design.control]
    else:
        pairs = [pair for pair in combinations(in_order, 2) if any(each.issuperset(pair) for each in sets)]
    for pair in pairs:
        flags = {
            record: "" if arm is None else int(arm in pair and could_have[record].issuperset(pair))
            for record, arm in table["allocation"].items()
        }
        yield _Column("_vs_".join(pair), flags, otherwise=0)
