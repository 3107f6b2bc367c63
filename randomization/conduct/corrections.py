"""In a live trial, a value that an allocation used changes only with a reason."""

import json
from collections.abc import Iterable, Sequence

from randomization.design.spec import DesignSpec
from randomization.models import Allocation
from trials.actions.capture.records import COPIED, ERASURE
from trials.dictionary.calculations import calculations, sources_of
from trials.dictionary.schema import Schema
from trials.errors import Refusal
from trials.extensions import RecordChange
from trials.models import Project, schema_of
from trials.models.records import chunks


def references_used(design: DesignSpec, schema: Schema, inputs: Iterable[str]) -> list[str]:
    """An allocation's inputs and the answers that its design's rules read, each followed by its formula's sources."""
    direct = [*inputs, *design.rule_references]
    return list(dict.fromkeys(each for reference in direct for each in (reference, *sources_of(schema, reference))))


def require_reason(project: Project, changes: Sequence[RecordChange], source: str, reason: str) -> None:
    if reason.strip() or source in (ERASURE, COPIED, "calculation") or not project.run.is_live:
        return
    problems = []
    for some in chunks(each for each in changes if each.before.events):
        by_record = {each.record.pk: each for each in some}
        allocations = Allocation.objects.filter(record__in=by_record).order_by("number")
        for allocation in allocations.select_related("design_version").only("record", "inputs", "design_version"):
            change = by_record[allocation.record_id]
            design = allocation.design_version.spec
            used = {*references_used(design, schema_of(project), json.loads(allocation.inputs)), *design.fields}
            problems += [
                f"Record {change.record}: {schema_of(project).title(reference)}."
                for reference, (old, _) in _corrected(schema_of(project), change).items()
                if (old or reference == design.same_arm_as) and reference in used
            ]
    if problems:
        raise Refusal("Randomization used these values, so give a reason for correcting them. The arm stays.", problems)


def _corrected(schema: Schema, change: RecordChange) -> dict[str, tuple[str, str]]:
    """The old and new values, less those of formulas that only the passing of time has changed."""
    differences = change.before.differences(change.after)
    entered = differences.keys() - calculations(schema).keys()
    return {key: pair for key, pair in differences.items() if entered.intersection([key, *sources_of(schema, key)])}
