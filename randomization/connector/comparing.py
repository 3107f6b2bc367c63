"""Sets a record in REDCap beside its allocations here."""

from collections.abc import Collection, Iterator

from randomization.connector.findings import Finding
from randomization.connector.plan import FieldPlan, holds_result
from randomization.connector.results import Allocations, result_cells
from randomization.connector.rows import RemoteRecord
from randomization.models import RedcapRecord
from trials.dictionary.calculations import moves_with_time
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE


def replaced_in(plan: FieldPlan, state: RedcapRecord, remote: RemoteRecord, allocations: Allocations) -> list[str]:
    """The randomizations by which this may be somebody else: REDCap gives a deleted record's name to the next."""
    found = []
    for name, seen in () if state.overwrites else allocations.items():
        design = plan.designs[name]
        number = result_cells(plan, design, seen).get(design.number_field)
        has_another_number = number and remote.results.get(design.number_field, number) != number
        if has_another_number or (name in state.marked and not holds_result(design, remote.results)):
            found.append(name)
    return found


def findings(
    plan: FieldPlan,
    state: RedcapRecord,
    remote: RemoteRecord,
    allocations: Allocations,
    values: RecordValues,
    *,
    tested: Collection[str],
) -> Iterator[str]:
    """`tested` has the randomizations that a test run made under this name. It may have written their arms."""
    yield from map(Finding.REPLACED.about, replaced_in(plan, state, remote, allocations))
    yield from map(Finding.UNREADABLE.about, remote.unreadable)
    if state.renamed_from and not allocations:
        yield Finding.RENAMED.about(state.renamed_from)
    for name, design in plan.designs.items():
        if seen := allocations.get(name):
            for reference, value in result_cells(plan, design, seen).items():
                if reference not in state.owed and remote.results.get(reference) != value:
                    yield Finding.RESULT_DIFFERS.about(reference)
            for reference, used in seen.inputs.items():
                is_copied = reference == SITE or reference in plan.needed
                if is_copied and used != values.get(reference) and not moves_with_time(plan.schema, reference):
                    yield Finding.VALUE_CHANGED.about(reference)
        elif design.field in remote.results and name not in tested:
            yield Finding.EARLIER_ALLOCATION.about(name)
        elif holds_result(design, remote.results):
            yield Finding.HOLDS_RESULT.about(name)
        elif name in state.held and not state.renamed_from:
            yield Finding.HELD.about(name)
