"""In a live trial, a value that an allocation used changes only with a reason."""

import json
from collections.abc import Sequence

from randomization.models import Allocation
from trials.actions.capture.records import ERASURE
from trials.errors import Refusal
from trials.extensions import RecordChange
from trials.models import Project, schema_of
from trials.models.records import chunks


def require_reason(project: Project, changes: Sequence[RecordChange], source: str, reason: str) -> None:
    if reason.strip() or source in (ERASURE, "calculation") or not project.run.is_live:
        return
    problems = []
    for some in chunks(each for each in changes if each.before.events):
        by_record = {each.record.pk: each for each in some}
        allocations = Allocation.objects.filter(record__in=by_record).order_by("number")
        for allocation in allocations.select_related("design_version").only("record", "inputs", "design_version"):
            change = by_record[allocation.record_id]
            used = {*json.loads(allocation.inputs), *allocation.design_version.spec.fields}
            problems += [
                f"Record {change.record}: {schema_of(project).title(reference)}."
                for reference, (old, _) in change.before.differences(change.after).items()
                if old and reference in used
            ]
    if problems:
        raise Refusal("Randomization used these values, so give a reason for correcting them. The arm stays.", problems)
