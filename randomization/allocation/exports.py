"""The allocation and diagnostics tables."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from randomization.allocation.earlier import AsRead
from randomization.allocation.gate import VisibleAllocation, look, sees_arms, shows_place_id
from randomization.allocation.method import METHODS, method_of
from randomization.allocation.screening import randomized_among
from randomization.design.spec import SET_SEPARATOR, DesignSpec
from randomization.models import Allocation, Randomization
from trials.access import Access
from trials.actions.capture.exports import Export, note_export, records_consent
from trials.canonical import iso_time
from trials.dictionary.record import RecordValues
from trials.models import Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission
from trials.tables import field_headers

_COLUMNS = ["record", "site", "number", "randomized_at", "randomized_by", "source", "status", "fake_allocation"]


def export_allocations(access: Access) -> Export:
    """The columns of corrections, errors, code breaks, withdrawals and kits appear once the trial has any."""
    seen, designs = _look_at_all(access, "allocations")
    kept = _distinct([*([*design.inputs, *design.earlier_times] for design in designs), _factors_of_methods(access)])
    blinded = {reference for design in designs for reference in design.blinded_inputs}
    used = [reference for reference in kept if reference not in blinded]
    now = values_of(Record(pk=each.record_id) for each in seen)
    corrected = {
        reference
        for each in seen
        for reference, value in each.inputs.items()
        if value != now[each.record_id].get(reference) and reference not in each.design.earlier
    }
    corrections = [reference for reference in _distinct([used, sorted(corrected)]) if reference in corrected]
    unblinded = access.may(Permission.SEE_CONCEALED)
    optional: dict[str, tuple[bool, Callable[[VisibleAllocation], object]]] = {
        "status_reason": (any(each.error_reason for each in seen), lambda each: each.error_reason),
        "code_broken_at": (
            any(each.code_broken_at for each in seen),
            lambda each: each.code_broken_at and iso_time(each.code_broken_at),
        ),
        "consent_withdrawn": (_has_recorded_withdrawals(access, seen), lambda each: "1" if each.withdrawn else ""),
        "kit": (any(design.kits for design in designs) or any(each.kit for each in seen), lambda each: each.kit),
        "list_id": (any(shows_place_id(designs[0], each) for each in designs), lambda each: each.list_id),
        "available_arms": (any(design.has_availability for design in designs), available_arms),
        "same_arm_as": (any(design.same_arm_as for design in designs), lambda each: each.same_arm_as),
        "allocation": (unblinded or sees_arms(access), lambda each: each.arm),
        "diagnostics": (unblinded, lambda each: each.diagnostics),
    }
    for method in METHODS.values():
        optional |= {name: (True, cell) for name, cell in method.export_columns(access, designs[0]).items()}
    shown = {name: cell for name, (applies, cell) in optional.items() if applies}

    def rows() -> Iterator[list[object]]:
        for each in seen:
            inputs, status = each.inputs, "in_error" if each.error_reason else "valid"
            when = [iso_time(each.randomized_at), each.randomized_by]
            yield [
                *[each.record, each.site_code, each.number, *when, each.source, status, each.fake_arm],
                *(inputs.get(reference, "") for reference in used),
                *map(now[each.record_id].get, corrections),
                *(cell(each) for cell in shown.values()),
            ]

    now_columns = [f"{reference}_now" for reference in corrections]
    return [*_COLUMNS, *field_headers([*_COLUMNS, *optional, *now_columns], used), *now_columns, *shown], rows()


def available_arms(seen: VisibleAllocation) -> str:
    """Under a version of the design that had no rules, these are all the arms of the participant's mode."""
    return SET_SEPARATOR.join(seen.available or randomized_among(seen.design, RecordValues().updated(seen.inputs), ()))


def _has_recorded_withdrawals(access: Access, seen: list[VisibleAllocation]) -> bool:
    return any(each.withdrawn for each in seen) and records_consent(access.project.run)


def export_diagnostics(access: Access) -> Export:
    """The columns of the REDCap minimization module's own export, and each arm's chance."""
    access.require(Permission.SEE_CONCEALED)
    seen, designs = _look_at_all(access, "diagnostics")
    latest = designs[0]
    strata = _distinct([*(list(design.strata) for design in designs), _factors_of_methods(access)])
    variables = _distinct([design.variables for design in designs])
    named = [
        schema_of(access.project).record_field,
        latest.field,
        latest.time_field or "randomized_at",
        latest.fake_field or "fake_allocation",
    ]
    before, between = [*named, "rando_num", "stratify"], ["strata_records"]
    after = []
    for name, method in METHODS.items():
        if its_designs := [design for design in designs if design.method == name]:
            after += method.columns(its_designs)
    after += ["same_arm_as"] if any(design.same_arm_as for design in designs) else []
    after = [*dict.fromkeys(after), "design_version"]
    only_variables = [variable for variable in variables if variable not in strata]
    read = AsRead(Randomization.of(access))

    def rows() -> Iterator[list[object]]:
        for each in seen:
            flat, inputs = _flat_diagnostics(each), each.inputs | _blinded_inputs(each, read)
            yield [
                *[each.record, each.arm, iso_time(each.randomized_at), each.fake_arm, each.number],
                flat.get("stratify"),
                *(inputs.get(reference) for reference in strata),
                flat.get("strata_records"),
                *(inputs.get(reference) for reference in only_variables),
                *(flat.get(column) for column in after),
            ]

    own = [*before, *between, *after]
    return [*before, *field_headers(own, strata), *between, *field_headers(own, only_variables), *after], rows()


def _look_at_all(access: Access, what: str) -> tuple[list[VisibleAllocation], list[DesignSpec]]:
    """Audit the export, and return the run's allocations, and the design in force followed by those they used."""
    access.require(Permission.EXPORT_RECORDS)
    randomization = Randomization.of(access)
    in_force = randomization.required_version()
    note_export(access, what)
    allocations = access.narrow(randomization.allocations.order_by("number"), Permission.EXPORT_RECORDS, "record__site")
    seen = look(access, allocations, where=f"export of {what}", diagnostics=access.may(Permission.SEE_CONCEALED))
    used = randomization.design_versions.filter(pk__in=randomization.allocations.values("design_version")).order_by(
        "-number"
    )
    return seen, [version.spec for version in [in_force, *used]]


def _factors_of_methods(access: Access) -> list[str]:
    return _distinct([method.factors_used(Randomization.of(access)) for method in METHODS.values()])


def _distinct(lists: list[list[str]]) -> list[str]:
    return list(dict.fromkeys(item for items in lists for item in items))


def _flat_diagnostics(seen: VisibleAllocation) -> dict[str, Any]:
    if seen.source == Allocation.Source.IMPORTED or not seen.diagnostics:
        return {"same_arm_as": seen.same_arm_as}
    diagnostics = json.loads(seen.diagnostics)
    shared = {"stratify": int(diagnostics["stratify"]), "design_version": diagnostics["design_version"]}
    if seen.same_arm_as:
        return shared | {"same_arm_as": seen.same_arm_as}
    return shared | method_of(seen.design).flatten(diagnostics)


def _blinded_inputs(seen: VisibleAllocation, read: AsRead) -> dict[str, str]:
    """No allocation keeps its blinded earlier arms. The gate has audited them for those that have diagnostics."""
    values = read.laid_over(seen.record, RecordValues())
    return {reference: values.get(reference) for reference in seen.design.blinded_inputs if seen.diagnostics}
