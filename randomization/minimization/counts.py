"""The kept counts, which make a click cost the same however large the trial has grown."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any

from django.db.models import Q

from randomization.allocation.earlier import AsRead
from randomization.allocation.result import split_codes
from randomization.allocation.screening import randomized_among
from randomization.audit import Kind
from randomization.minimization.cells import Cell, counted_in, tally
from randomization.minimization.settings import counts_current_values, has_virtual_arms, minimizes
from randomization.minimization.virtual_arms import VirtualArm, counted_since, named_in
from randomization.models import Count, DesignVersion, Randomization, in_force, name_in
from trials.audit.history import RecordHistory
from trials.audit.kinds import RECORD_KINDS
from trials.database import in_order, insert_rows
from trials.dictionary.record import RecordValues
from trials.extensions import RecordChange
from trials.models import AuditEntry, Project
from trials.models.records import chunks, each_with_values

_ROWS = Count.objects.values_list(*Cell._fields, "records")


def load(randomization: Randomization, cells: Iterable[Cell]) -> Counter[Cell]:
    wanted = set(cells)
    stored: dict[tuple[str, ...], int] = {}
    # Sorted, so that each query spans few strata, and the index is asked for few cells that nobody wants.
    for some in chunks(sorted({cell[:3] for cell in wanted}), 250):
        strata, variables, levels = (list(set(each)) for each in zip(*some, strict=True))
        rows = _ROWS.filter(**randomization.columns, stratum__in=strata, variable__in=variables, level__in=levels)
        stored |= {row[:-1]: row[-1] for row in rows}
    return Counter({cell: stored[cell] for cell in wanted if cell in stored})


def load_all(randomization: Randomization) -> Counter[Cell]:
    rows = _ROWS.filter(**randomization.columns, records__gt=0)
    return Counter({Cell(*key): records for *key, records in rows})


def store(randomization: Randomization, counts: Mapping[Cell, int]) -> None:
    owner = randomization.run.pk, randomization.name
    rows = [(*owner, *cell, records) for cell, records in counts.items()]
    insert_rows(Count, ["run_id", "randomization", *Cell._fields, "records"], rows, updating="records")


def _add(randomization: Randomization, changes: Mapping[Cell, int]) -> None:
    moved = [cell for cell, change in changes.items() if change]
    current = load(randomization, moved)
    store(randomization, {cell: current[cell] + changes[cell] for cell in moved})


def follow_edits(project: Project, changes: Sequence[RecordChange], **_: Any) -> None:
    for randomization, version in in_force(project):
        if counts_current_values(version.spec):
            _follow_edits(randomization, version, changes)


def _follow_edits(randomization: Randomization, version: DesignVersion, changes: Sequence[RecordChange]) -> None:
    design = version.spec
    relevant = (each for each in changes if any(each.before.get(ref) != each.after.get(ref) for ref in design.inputs))
    moves: Counter[Cell] = Counter()
    for some in chunks(relevant):
        which = Q(record__in=[each.record for each in some])
        arms, offered = _counted_arms(randomization, version, which), _offered(randomization, version, which)
        read = AsRead(randomization, which) if arms and design.earlier else None
        for change in some:
            if (name := change.record.name) in arms:
                before, after = (read.laid_over(name, it) if read else it for it in (change.before, change.after))
                moves.subtract(counted_in(design, before, arms[name], offered.get(name, ())))
                moves.update(counted_in(design, after, arms[name], offered.get(name, ())))
    _add(randomization, moves)


def rebuild(randomization: Randomization, version: DesignVersion) -> None:
    design = version.spec
    arms = _counted_arms(randomization, version, Q()) if minimizes(design) else {}
    if not counts_current_values(design):
        values = _values_when_randomized(randomization) if arms else {}
    else:
        values = {record.name: held for record, held in each_with_values(randomization.allocated_records())}
    if design.earlier:
        values = dict(AsRead(randomization).laid_over_all(values))
    randomization.counts.delete()
    offered = _offered(randomization, version, Q()) if arms else {}
    store(randomization, tally(design, ((values[name], arm, offered.get(name, ())) for name, arm in arms.items())))


def _offered(randomization: Randomization, version: DesignVersion, which: Q) -> dict[str, Sequence[str]]:
    """By record's name, the arms that it was randomized among. Empty if the version's counts do not depend on them."""
    if not version.spec.has_availability:
        return {}
    designs = {each.pk: each.spec for each in randomization.design_versions.all()}
    allocations = randomization.allocations.filter(which)
    rows = allocations.values_list("record__name", "design_version", "inputs", "available_arms")
    return {
        name: split_codes(kept) or randomized_among(designs[made_under], RecordValues().updated(json.loads(inputs)), ())
        for name, made_under, inputs, kept in rows
    }


def _counted_arms(randomization: Randomization, version: DesignVersion, which: Q) -> dict[str, str | VirtualArm]:
    """By record's name, for those of these allocations that count under the version."""
    counted = randomization.allocations.filter(which, number__gte=randomization.first_counted(version))
    arms: dict[str, str | VirtualArm] = dict(counted.values_list("record__name", "arm"))
    if arms and has_virtual_arms(version.spec):
        versions = randomization.design_versions.filter(number__lte=version.number)
        since = counted_since((each.number, each.spec) for each in versions.order_by("-number"))
        for name, number, diagnostics in counted.values_list("record__name", "design_version__number", "diagnostics"):
            if (virtual := named_in(diagnostics)) and number >= since.get(virtual.mode, inf):
                arms[name] = virtual
    return arms


def _values_when_randomized(randomization: Randomization) -> dict[str, RecordValues]:
    """From the trail, since a new design may use fields that no allocation kept."""
    project = randomization.project
    history, run = RecordHistory(project), project.run.number
    entries = AuditEntry.objects.filter(chain=project.pk, run=run, kind__in=[*RECORD_KINDS, Kind.RANDOMIZED])
    values = {}
    for entry in in_order(entries, "sequence"):
        history.apply(entry)
        if entry.kind == Kind.RANDOMIZED and name_in(entry.details) == randomization.name:
            values[entry.record] = history.runs[run][entry.record]
    return values
