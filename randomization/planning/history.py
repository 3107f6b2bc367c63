"""Reads a run's audit trail into a history that can be redrawn."""

from collections import Counter
from dataclasses import dataclass

from django.db.models import Q

from randomization.allocation.open_arms import USED_COLUMNS, open_arms
from randomization.audit import Kind
from randomization.design.spec import spec_from_json
from randomization.methods.simulation import History, SchemeList
from randomization.minimization.course import Course
from randomization.models import Allocation
from randomization.models.lists import catalog_of, imported_places, places_used
from randomization.planning.designs import scheme_lists
from trials.audit.history import RecordHistory
from trials.audit.kinds import RECORD_KINDS
from trials.canonical import canonical_json
from trials.database import in_order
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch, Refusal
from trials.models import AuditEntry, Project, Run

MANUAL, IMPORTED, UNKNOWN_SCHEME = "manual", "imported", "from_a_table"
BY_CLUSTER = "This trial allocates clusters, so it is they that must be redrawn. Use the clusters' permutation test."


@dataclass(frozen=True)
class Recorded:
    history: History
    values: dict[str, RecordValues]
    """As they are now, by record, in order of allocation."""
    fixed: Counter[str]
    """How many stay as they are, for each reason."""


def read_history(project: Project, arms: dict[str, str], *, redraw_imports: bool) -> Recorded:
    """Of the records in `arms`, which are the run's first allocations. It reads only what is never changed, so anybody
    randomized meanwhile is simply left out."""
    run, course, fixed = project.run, Course(), Counter[str]()
    stored = run.allocations.select_related("record").only("run", "record__name", *USED_COLUMNS)
    allocations = {each.record.name: each for each in stored if each.record.name in arms}
    open_to = dict(zip(allocations, open_arms(project, list(allocations.values())), strict=True))
    lists, imported = _schemes(run), imported_places(run)
    wanted = Q(run=run.number, kind__in=[*RECORD_KINDS, Kind.RANDOMIZED]) | Q(kind=Kind.DESIGN_FROZEN)
    try:
        records = RecordHistory(project)
        for entry in in_order(AuditEntry.objects.filter(wanted, chain=project.pk), "sequence"):
            if changes := records.apply(entry):
                course.follow_edit(entry.record, changes[1])
            elif entry.kind == Kind.DESIGN_FROZEN:
                design = spec_from_json(canonical_json(entry.details["design"]))
                # A restart of the counts in an earlier run means nothing to this one.
                course.follow_design(design, entry.details.get("counts_from", 1) if entry.run == run.number else 1)
            elif entry.record in arms:
                values, allocation = records.runs[run.number][entry.record], allocations[entry.record]
                key, position = imported.get(allocation.number, (allocation.list_key, allocation.list_position))
                place = (key, lists[key], position) if position and key in lists else None
                if reason := _redraw(course, entry, values, place, arms[entry.record], redraw_imports):
                    course.keep(entry.record, values, arms[entry.record], open_to[entry.record])
                    fixed[reason] += 1
    except Mismatch as mismatch:
        raise Refusal("The audit trail cannot be followed. Verify the trial.", [str(mismatch)]) from None
    return Recorded(course.history, {record: records.runs[run.number][record] for record in arms}, fixed)


def _redraw(
    course: Course,
    entry: AuditEntry,
    values: RecordValues,
    place: tuple[str, SchemeList, int] | None,
    arm: str,
    imports: bool,
) -> str:
    """Or else says why the allocation must stay fixed."""
    source = entry.details["source"]
    imported = source == Allocation.Source.IMPORTED
    if course.design.by_cluster:
        raise Refusal(BY_CLUSTER)
    if source == Allocation.Source.MANUAL:
        return MANUAL
    # An import that holds a place is redrawn with the rest of its block, or the block would be an impossible one.
    if imported and not (imports or place):
        return IMPORTED
    if place:
        course.take_place(entry.record, values, *place)
    elif candidate := course.candidate(values):
        if arm not in course.design.modes[candidate.mode].codes:
            raise Refusal("An import has an arm that its mode did not have, so this design did not make the imports.")
        course.minimize(entry.record, values, candidate, imported=imported)
    else:
        return IMPORTED if imported else UNKNOWN_SCHEME
    return ""


def _schemes(run: Run) -> dict[str, SchemeList]:
    """By key, each list's latest scheme that holds all the places used. An extension only appends to it."""
    used = places_used(run)
    return {
        key: each
        for version in run.list_versions.defer("text").order_by("number")
        for key, each in scheme_lists(catalog_of(version)).items()
        if 0 < used.get(key, 0) <= each.scheme.length
    }
