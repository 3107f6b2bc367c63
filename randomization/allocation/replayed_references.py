"""The values without which a run's allocations and kits could not be worked out again."""

import json

from randomization.audit import Kind
from randomization.design.guarded_fields import versions_of_run
from randomization.models import Randomization, Secret
from trials.models import AuditEntry, Run


def replayed_references(run: Run) -> dict[str, set[str]]:
    """By the name of each randomized record. All have the same, since a new design counts earlier participants too.

    Eligibility is left out: it decides no arm, and `verify` skips it where an answer was erased.
    """
    records: set[str] = set()
    references: set[str] = set()
    for name in set(Secret.objects.filter(run=run).values_list("randomization", flat=True)):
        randomization = Randomization(run.project, name, run)
        records.update(randomization.allocations.values_list("record__name", flat=True))
        # A list may have factors that the design does not name.
        for inputs in set(randomization.allocations.values_list("inputs", flat=True)):
            references.update(json.loads(inputs))
        for design in (version.spec for version in versions_of_run(randomization)):
            references.update(design.availability_references(), design.visit_references, [design.same_arm_as])
    return dict.fromkeys(records, references)


def last_use(run: Run, reference: str) -> int:
    """The audit entry of the run's last allocation that used the reference, or 0."""
    allocations = AuditEntry.objects.filter(chain=run.project_id, run=run.number, kind=Kind.RANDOMIZED)
    naming_it = allocations.filter(data__contains=f'"{reference}":').order_by("-sequence")
    return next((each.sequence for each in naming_it.iterator() if reference in each.details["inputs"]), 0)
