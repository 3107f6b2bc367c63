"""Divides an imported file's allocation columns among the randomizations, which take them over or skip them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from randomization.allocation.method import method_of
from randomization.allocation.taking_over import TakingOver
from randomization.design.guarded_fields import closed_fields
from randomization.design.relations import Designs, all_before, lead_of
from randomization.models import Randomization, all_of, designs_in_force
from trials.access import Access
from trials.audit.chain import AuditEvent
from trials.dictionary.schema import split_reference
from trials.extensions import ImportedCells, Taken, TakeOver


def take_all(access: Access, rows: Sequence[ImportedCells], wanted: TakeOver | None) -> Taken:
    """Gives each randomization its own columns of a file. The preview has each one's under its name.

    Call it in the import's transaction, once its records and values are stored.
    """
    designs = designs_in_force(access.project)
    # A later one reads the earlier arms, so those are stored first.
    randomizations = sorted(all_of(access.project), key=lambda each: len(all_before(designs, each.name)))
    own_rows = {each.name: _rows_of(each, rows) for each in randomizations}
    chosen = _to_take_over(randomizations, own_rows) if wanted else []
    with_lists = [each for each in chosen if method_of(each.required_version().spec).places_in_force(each)]
    problems: list[str] = []
    notes: list[str] = []
    previews: dict[str, Any] = {}
    looks: list[AuditEvent] = []
    for each in randomizations:
        if wanted and each in chosen:
            options = replace(wanted, skip_used=None) if with_lists and each not in with_lists else wanted
            taken = take(access.about(each.name), own_rows[each.name], options)
        else:
            taken = _skip_allocations(each, own_rows[each.name])
        problems += map(each.about, taken.problems)
        notes += map(each.about, taken.notes)
        previews |= {each.name: taken.preview} if taken.preview else {}
        looks += taken.looks
    if chosen and not problems:
        notes += _half_made(access, designs)
    return Taken(problems, notes, previews or None, looks)


def _half_made(access: Access, designs: Designs) -> Iterator[str]:
    """A blank may mean that somebody was ineligible, or that a column was forgotten. Only the importer knows which."""
    for name, lead in ((name, lead_of(designs, name)) for name in designs if designs[name].together_with):
        has_it = Randomization(access.project, name).allocations.values("record")
        imported = Randomization(access.project, lead).imported
        if lacking := imported.exclude(record__in=has_it).count():
            yield (
                f"Imported with an allocation in {lead} but none in {name}, which is made together with it: "
                f"{lacking:,}. They cannot be drawn into {name} later."
            )


def take(access: Access, rows: Sequence[ImportedCells], wanted: TakeOver) -> Taken:
    """Stores the allocations of one randomization, from rows that have only its columns."""
    taking_over = method_of(Randomization.of(access).required_version().spec).taking_over or TakingOver
    return taking_over(access, wanted).take(rows)


def _rows_of(randomization: Randomization, rows: Sequence[ImportedCells]) -> list[ImportedCells]:
    names = closed_fields(randomization, randomization.version()) if rows else set()
    own = ({key: text for key, text in row.cells.items() if split_reference(key)[1] in names} for row in rows)
    return [replace(row, cells=cells) for row, cells in zip(rows, own, strict=True) if cells]


def _to_take_over(
    randomizations: Sequence[Randomization], own_rows: Mapping[str, Sequence[ImportedCells]]
) -> Sequence[Randomization]:
    """Those whose columns the file fills. If none can take them, those that will say why not."""
    in_file = [each for each in randomizations if any(any(row.cells.values()) for row in own_rows[each.name])]
    # A whole export may bring a new randomization's allocations beside those of one that is already running.
    not_begun = [each for each in in_file if not (each.run.is_live and each.last_number())]
    return not_begun or in_file or [each for each in randomizations if each.version()] or randomizations


def _skip_allocations(randomization: Randomization, rows: Sequence[ImportedCells]) -> Taken:
    """Skip the allocation cells of an ordinary import. None is compared with the real arm, which could reveal it."""
    if not rows:
        return Taken()
    field = randomization.required_version().spec.field
    randomized = set(randomization.allocations.values_list("record", flat=True))
    # Leaving such a cell out quietly would let somebody who already has an arm be randomized again.
    problems = [
        f"Row {row.row}, column {field}: record {row.record} has an allocation in the file but none here. Import with "
        "allocations, as a statistician, or empty the column."
        for row in rows
        if row.cells.get(field) and row.record.pk not in randomized
    ]
    columns = dict.fromkeys(reference for row in rows for reference in row.cells)
    return Taken(problems, [f"Left out, as only randomization fills them: {', '.join(columns)}."])
