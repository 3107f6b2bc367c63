"""Reads a run's audit trail into a history that can be redrawn."""

from collections import Counter
from dataclasses import dataclass

from django.db.models import Q

from randomization.allocation.earlier import AsRead
from randomization.allocation.method import METHODS, Redrawer, Redrawn, method_of
from randomization.allocation.open_arms import USED_COLUMNS, open_arms
from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from randomization.methods.simulation import History
from randomization.models import Allocation, Randomization, name_in
from trials.audit.history import RecordHistory
from trials.audit.kinds import RECORD_KINDS
from trials.canonical import canonical_json
from trials.database import in_order
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch, Refusal
from trials.models import AuditEntry

MANUAL, IMPORTED, UNKNOWN_SCHEME = "manual", "imported", "from_a_table"
FOLLOWER = "same_arm"


@dataclass(frozen=True)
class Recorded:
    history: History
    values: dict[str, RecordValues]
    """As they are now, by record, in order of allocation."""
    fixed: Counter[str]
    """How many stay as they are, for each reason."""


def read_history(randomization: Randomization, arms: dict[str, str], *, redraw_imports: bool) -> Recorded:
    """Of the records in `arms`, which are the run's first allocations. It reads only what is never changed, so anybody
    randomized meanwhile is simply left out."""
    run, history, fixed = randomization.run, History(), Counter[str]()
    stored = randomization.allocations.select_related("record").only("run", "record__name", *USED_COLUMNS)
    allocations = {each.record.name: each for each in stored if each.record.name in arms}
    open_to = dict(zip(allocations, open_arms(randomization, list(allocations.values())), strict=True))
    methods = {name: method.redrawer(randomization, history) for name, method in METHODS.items()}
    wanted = Q(run=run.number, kind__in=[*RECORD_KINDS, Kind.RANDOMIZED]) | Q(kind=Kind.DESIGN_FROZEN)
    # Earlier arms stay as they were, like any other value that this randomization balanced.
    read = AsRead(randomization)
    so_far: dict[str, Redrawn] = {}
    try:
        records = RecordHistory(randomization.project)
        for entry in in_order(AuditEntry.objects.filter(wanted, chain=randomization.project.pk), "sequence"):
            if changes := records.apply(entry):
                for method in methods.values():
                    method.follow_edit(entry.record, *(read.laid_over(entry.record, each) for each in changes))
            elif name_in(entry.details) != randomization.name:
                continue
            elif entry.kind == Kind.DESIGN_FROZEN:
                design = spec_from_json(canonical_json(entry.details["design"]))
                # A restart of the counts in an earlier run means nothing to this one.
                counts_from = entry.details["counts_from"] if entry.run == run.number else 1
                for method in methods.values():
                    method.follow_design(design, counts_from, read.laid_over_all(records.runs[run.number]))
            elif allocation := allocations.get(entry.record):
                values = read.laid_over(entry.record, records.runs[run.number][entry.record])
                redrawn: Redrawn | None
                if leader := so_far.get(allocation.same_arm_as):
                    redrawn = leader._replace(participant=history.follow(leader.participant))
                    if not history.redrawn[leader.participant]:
                        fixed[FOLLOWER] += 1
                else:
                    redrawn = _redraw(methods, design, allocation, values, redraw_imports)
                if redrawn is None:
                    redrawn = Redrawn(history.keep(allocation.arm, open_to[entry.record]), [allocation.arm])
                    fixed[allocation.source if allocation.source in (MANUAL, IMPORTED) else UNKNOWN_SCHEME] += 1
                so_far[entry.record] = redrawn
                for method in methods.values():
                    method.follow_allocation(allocation, values, redrawn)
    except Mismatch as mismatch:
        raise Refusal("The audit trail cannot be followed. Verify the trial.", [str(mismatch)]) from None
    return Recorded(history, {record: records.runs[run.number][record] for record in arms}, fixed)


def _redraw(
    methods: dict[str, Redrawer], design: DesignSpec, allocation: Allocation, values: RecordValues, imports: bool
) -> Redrawn | None:
    if why_not := method_of(design).why_not_redrawn:
        raise Refusal(why_not)
    if allocation.source == MANUAL:
        return None
    for method in methods.values():
        if redrawn := method.redraw_place(allocation):
            return redrawn
    if allocation.source == IMPORTED and not imports:
        return None
    return methods[design.method].redraw(design, allocation, values)
