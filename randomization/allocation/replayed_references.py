"""The values without which a run's allocations and kits could not be worked out again."""

import json
import sys

from randomization.audit import Kind
from randomization.design.guarded_fields import versions_of_run
from randomization.models import Randomization, Secret, name_in
from trials.models import AuditEntry, Run


def replayed_references(run: Run) -> dict[str, set[str]]:
    """By the name of each randomized record. All have the same, since a new design counts earlier participants too.

    Eligibility is left out: it decides no arm, and `verify` skips it where an answer was erased.
    """
    records: set[str] = set()
    references: set[str] = set()
    for randomization in _randomizations(run):
        records.update(randomization.allocations.values_list("record__name", flat=True))
        # A list may have factors that the design does not name.
        for inputs in set(randomization.allocations.values_list("inputs", flat=True)):
            references.update(json.loads(inputs))
        for version in versions_of_run(randomization):
            references.update(version.spec.kept_references)
    return dict.fromkeys(records, references)


def used_until(run: Run, reference: str) -> int:
    """The audit entry after which no design or allocation of the run has used the reference."""
    trail = AuditEntry.objects.filter(chain=run.project_id).order_by("-sequence")
    naming_it = trail.filter(run=run.number, kind=Kind.RANDOMIZED, data__contains=f'"{reference}":')
    ends = [next((each.sequence for each in naming_it.iterator() if reference in each.details["inputs"]), 0)]
    frozen_at = {
        (name_in(each.details), each.details["version"]): each.sequence
        for each in trail.filter(kind=Kind.DESIGN_FROZEN)
    }
    ends += [
        frozen_at.get((randomization.name, version.number + 1), sys.maxsize)
        for randomization in _randomizations(run)
        for version in versions_of_run(randomization)
        if reference in version.spec.kept_references
    ]
    return max(ends)


def _randomizations(run: Run) -> list[Randomization]:
    names = set(Secret.objects.filter(run=run).values_list("randomization", flat=True))
    return [Randomization(run.project, name, run) for name in names]
