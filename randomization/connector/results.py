"""What REDCap should hold. It is worked out from what the gate shows to somebody blinded, and never stored."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime

from randomization.allocation.gate import VisibleAllocation, look
from randomization.allocation.reasons import reason
from randomization.allocation.screening import Code, Failure
from randomization.connector.plan import RANDOMIZED, TEST_MARK, FieldPlan
from randomization.design.spec import DesignSpec
from randomization.design.times import time_as_stored
from randomization.kits.handovers import visit_cells
from randomization.models import Allocation, Randomization
from trials.access import EVERYWHERE, Access
from trials.models import Project
from trials.roles import Permission

HELD = "held"
"""Stands for a refusal's code where nothing was tried, as a person must decide."""
_GRANTED = (Permission.READ_RECORDS, Permission.RANDOMIZE, Permission.SEE_FAKE)
_ADVICE: dict[str, str] = {
    HELD: "Use the Randomize button, or ask the data manager.",
    Code.LIKELY_DUPLICATE: "If this is a different person, confirm that in Trialdraw.",
    Code.REDCAP_UNFIT: "It is tried again by itself once that is put right.",
}

Allocations = Mapping[str, VisibleAllocation]
"""One record's, by the name of the randomization."""


def access_for(project: Project, actor: str) -> Access:
    """It sees no blinded arm and no diagnostics, even after the codes are released."""
    return Access(project, actor, dict.fromkeys(_GRANTED, EVERYWHERE))


def allocations_of(project: Project, plan: FieldPlan, names: Iterable[str]) -> dict[str, Allocations]:
    """By record name."""
    rows = Allocation.objects.filter(record__run=project.run, record__name__in=list(names))
    found: dict[str, dict[str, VisibleAllocation]] = defaultdict(dict)
    for name, design in plan.designs.items():
        visible = look(access_for(project, "").about(name), rows, where="writing to REDCap")
        kits = visit_cells(Randomization(project, name), design, [seen.record_id for seen in visible])
        for seen in visible:
            found[seen.record][name] = replace(seen, later_kits=kits[seen.record_id])
    return dict(found)


def result_cells(plan: FieldPlan, design: DesignSpec, seen: VisibleAllocation) -> dict[str, str]:
    """By reference. An allocation that was made elsewhere has its own number, time and fake there."""
    cells = {design.field: "" if design.blinded else seen.arm, design.kit_field: seen.kit, **seen.later_kits}
    if seen.source != Allocation.Source.IMPORTED:
        cells |= {design.number_field: str(seen.number), design.fake_field: seen.fake_arm}
        if design.time_field:
            local = plan.schema.wall_time(seen.site_code, seen.randomized_at)
            cells[design.time_field] = time_as_stored(plan.schema.places[design.time_field], local)
    return {reference: value for reference, value in cells.items() if reference and value}


def randomized_status(project: Project, seen: VisibleAllocation) -> str:
    return f"{_mark(project)}{RANDOMIZED}: number {seen.number}."


def left_out_status(project: Project, plan: FieldPlan) -> str:
    return f"{_mark(project)}Not randomized. {reason(plan.schema, Failure(Code.LEFT_OUT))}"


def refused_status(project: Project, plan: FieldPlan, lead: str, refusal: Mapping[str, str], site: str) -> str:
    """It has its time, since it stays in REDCap after whatever it complains of has been put right."""
    when = plan.schema.wall_time(site, datetime.fromisoformat(refusal["at"]))[:16]
    advice = _ADVICE.get(refusal["failure"], "Save the form to try again.") if plan.designs[lead].on_submit else ""
    return f"{_mark(project)}Not randomized ({when}). {refusal_in_words(plan, refusal)} {advice}".strip()


def refusal_in_words(plan: FieldPlan, refusal: Mapping[str, str]) -> str:
    if refusal["failure"] == HELD:
        return "Saving this form does not randomize this record."
    return reason(plan.schema, Failure.from_json(refusal))


def _mark(project: Project) -> str:
    return "" if project.run.is_live else TEST_MARK
