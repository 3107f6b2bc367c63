"""What a restore asks of randomization."""

from randomization.allocation.method import Occasion, method_of
from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.models import Randomization, in_force
from trials.audit.kinds import Kind as TrialKind
from trials.models import AuditEntry, Project


def steps(project: Project) -> list[str]:
    """What must be done before a restored trial resumes. Every member reads these."""
    each = in_force(project)
    return [
        f"Randomization {randomization.name}: {step}" if len(each) > 1 else step
        for randomization, version in each
        for step in _steps(randomization, version.spec)
    ]


def _steps(randomization: Randomization, design: DesignSpec) -> list[str]:
    method, entered = method_of(design), _entered_since_the_restore(randomization)
    steps = [
        "Approve again any amendment made since, but only after entering the allocations that came before it.",
        *method.duties(design, Occasion.AFTER_A_RESTORE),
    ]
    if design.kits:
        steps.append("A pharmacist records again the kits that were added, sent or withdrawn since.")
    steps += [
        "Open each of those participants and choose Enter a manual allocation. Have a second person approve them in "
        "their true order, so that they keep their numbers. The backup ends at number "
        f"{randomization.last_number() - entered:,}, and {entered:,} more have been entered.",
        *method.duties(design, Occasion.ENTERING_LOST_ALLOCATIONS),
    ]
    if design.kits:
        steps.append(
            "A pharmacist enters each visit and replacement given since, in their true order: Visits, on the "
            "Allocations page. Staff record again the kits returned and the treatments stopped or resumed."
            if design.visits
            else "A pharmacist enters each replacement kit given since: Replace, on the Allocations page."
        )
        steps.append("A pharmacist checks each site's shelf against its stock, and withdraws any kit that is gone.")
    return steps


def _entered_since_the_restore(randomization: Randomization) -> int:
    """Count the allocations entered since the restore. It uses the trail, as a manual one's own time can be any."""
    trail = AuditEntry.objects.filter(chain=randomization.project.pk).order_by("sequence")
    entries = trail.values_list("sequence", flat=True)
    resumed = entries.filter(kind=TrialKind.RECOVERED).last() or 0
    restored = entries.filter(kind=TrialKind.RESTORED, sequence__gt=resumed).first() or 0
    return len(randomization.entries_in_run(kind=Kind.RANDOMIZED, sequence__gt=restored))
