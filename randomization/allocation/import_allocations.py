"""Takes over the allocations that a running trial made elsewhere."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from django.utils import timezone

from randomization.allocation import import_order
from randomization.allocation.gate import sees_arms
from randomization.allocation.import_order import BY_FILE, BY_NUM, BY_TIME, IMPORTED_PREFIX, Clues, Moment
from randomization.allocation.imported_arms import ArmReader, NumberedPlace
from randomization.allocation.ledger import Ledger
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import mode_of
from randomization.audit import Kind
from randomization.conduct import duplicates
from randomization.design.freezing import required_version
from randomization.design.spec import DesignSpec
from randomization.lists import imported_places
from randomization.lists.imported_places import SKIP, as_randomized
from randomization.lists.used_rows import Imported, match_rows
from randomization.minimization import counts
from randomization.minimization.cells import tally
from randomization.minimization.virtual_arms import named_in
from randomization.models import Allocation
from randomization.models.lists import catalog_of, lists_in_force, places_of, places_used
from trials.access import Access
from trials.actions.importing.import_report import some
from trials.audit.chain import AuditEvent
from trials.dictionary.record import RecordValues
from trials.dictionary.values import BadValue
from trials.extensions import ImportedCells, Taken, TakeOver
from trials.models import Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission
from trials.tables import without_point_zero

MOST_PREVIEWED = 200
_ORDER_WORDS = {
    BY_NUM: "by the num in their diagnostics",
    BY_TIME: "by their time",
    BY_FILE: "in file order",
}
_IF_NUMBERS = (
    "If the column holds randomization numbers, as in REDCap's blinded mode, first put the trial's whole allocation "
    "table in force, with each row's number and arm. The import then looks each number up there"
)


def take(access: Access, rows: Sequence[ImportedCells], wanted: TakeOver | None) -> Taken:
    """In the import's transaction, once its records and values are stored."""
    return _TakingOver(access, wanted).take(rows) if wanted else _pass_over(access, rows)


def _pass_over(access: Access, rows: Sequence[ImportedCells]) -> Taken:
    """An ordinary import. No answer may depend on whether a cell matches the real arm, so none is compared."""
    if not rows:
        return Taken()
    field = required_version(access.project).spec.field
    randomized = set(access.project.run.allocations.values_list("record", flat=True))
    # Leaving such a cell out quietly would let somebody who already has an arm be randomized again.
    problems = [
        f"Row {row.row}, column {field}: record {row.record} has an allocation in the file but none here. Import with "
        "allocations, as a statistician, or empty the column."
        for row in rows
        if row.cells.get(field) and row.record.pk not in randomized
    ]
    columns = dict.fromkeys(reference for row in rows for reference in row.cells)
    return Taken(problems, [f"Left out, as only randomization fills them: {', '.join(columns)}."])


@dataclass
class _Entry:
    """One allocation in the file."""

    record: Record
    values: RecordValues
    levels: dict[str, str]
    """Of the lists' factors, as they were when it was made."""
    arm: str
    fake: str
    diagnostics: str
    clues: Clues
    by_number: NumberedPlace | None
    list_id: str = ""


class _TakingOver:
    def __init__(self, access: Access, options: TakeOver) -> None:
        access.require(Permission.IMPORT_ARMS)
        self._access, self._options, self._project = access, options, access.project
        self._version = required_version(self._project)
        self._design, self._fields = self._version.spec, schema_of(self._project).references
        self._lists = lists_in_force(self._project.run) if self._design.uses_lists else None
        self._catalog = catalog_of(self._lists) if self._lists else None
        self._arms = ArmReader(self._design, self._catalog)
        self._zone, self._now = ZoneInfo(options.time_zone or "UTC"), timezone.now()
        self._ledger = Ledger(self._project, access.actor, self._version, Allocation.Source.IMPORTED)
        self._first_number = self._ledger.next_number
        self._problems: list[str] = []
        self._notes: list[str] = []

    def take(self, rows: Sequence[ImportedCells]) -> Taken:
        if self._project.run.is_live and self._first_number > 1:
            return Taken(["A live trial takes earlier allocations only once, and only before its own first."])
        rows = _one_per_record(rows, self._design)
        if not any(self._design.field in row.cells for row in rows):
            return Taken([f"No row has an allocation in the column {self._design.field}."])
        entries = self._read(rows)
        if self._problems:
            return Taken(self._problems)
        order = import_order.put_in_order([each.clues for each in entries], self._options.order_by)
        if order.problems:
            return Taken(order.problems)
        entries = [entries[at] for at in order.positions]
        self._notes += [f"Earlier allocations taken over: {len(entries):,}.", *self._how_read(entries, order.by)]
        places = self._places_by_number(entries) if entries[0].by_number else self._places_by_arm(entries)
        if self._problems:
            return Taken(self._problems)
        self._store(entries)
        if self._lists and places is not None:
            actor = self._access.actor
            imported_places.record_in_lists(self._project, actor, self._lists, places, skip_used=bool(places))
        taken = Taken(notes=self._notes)
        return self._with_preview(taken, entries) if self._options.check_only else taken

    def _read(self, rows: Sequence[ImportedCells]) -> list[_Entry]:
        field = self._design.field
        randomized = set(self._project.run.allocations.values_list("record", flat=True))
        cells = [row.cells[field] for row in rows if field in row.cells]
        try:
            are_numbers = self._arms.holds_numbers(self._fields[field], cells)
            if not (are_numbers or any(self._arms.is_arm(self._fields[field], text) for text in cells)):
                raise BadValue(f"has no known arm in any row, from row {rows[0].row} on. {self._what_is_wanted()}")
        except BadValue as error:
            self._problems.append(f"The column {field} {error}.")
            return []
        values, entries = values_of(row.record for row in rows), []
        for row in rows:
            try:
                if row.record.pk in randomized:
                    if field in row.cells:
                        raise BadValue(f"{field}: record {row.record} is already randomized, and that cannot change")
                elif field in row.cells:
                    entries.append(self._entry(row, values[row.record.pk], are_numbers=are_numbers))
                else:
                    # Passing over it would let this participant be randomized again.
                    filled = ", ".join(row.cells)
                    raise BadValue(f"{field}: it is blank, but {filled} is not. Give the allocation, or empty both")
            except BadValue as error:
                self._problems.append(f"Row {row.row}, column {error}.")
        return entries

    def _what_is_wanted(self) -> str:
        codes = ", ".join(self._arms.codes[:20])
        arms = f"The arms are {codes}" if codes else "If it holds arms, first list them in the design"
        if self._catalog:
            return f"{arms}. Nor does it have numbers of the table in force, spelled as they are there"
        return f"{arms}. {_IF_NUMBERS}" if self._design.uses_lists else arms

    def _entry(self, row: ImportedCells, values: RecordValues, *, are_numbers: bool) -> _Entry:
        design, place = self._design, None
        diagnostics = row.cells.get(design.diagnostic_field, "")
        factors = self._catalog.factors if self._catalog else ()
        levels = as_randomized({reference: values.get(reference) for reference in factors}, diagnostics)
        if are_numbers:
            try:
                place = self._arms.place(row.cells[design.field], levels)
            except BadValue as error:
                raise BadValue(f"{design.field}: the number {error}") from None
        arm = place.place.arm if place else self._arm(row, design.field)
        clues = Clues(row.row, self._time(row), import_order.num_in(diagnostics))
        return _Entry(row.record, values, levels, arm, self._arm(row, design.fake_field), diagnostics, clues, place)

    def _arm(self, row: ImportedCells, reference: str) -> str:
        text = row.cells.get(reference, "")
        try:
            return self._arms.arm(self._fields[reference], text) if text else ""
        except BadValue as error:
            raise BadValue(f"{reference}: the arm {error}") from None

    def _time(self, row: ImportedCells) -> Moment | None:
        reference = self._design.time_field
        text = row.cells.get(reference, "")
        try:
            moment = import_order.read_time(self._fields[reference], text, self._zone) if text else None
        except BadValue as error:
            raise BadValue(f"{reference}: {error}") from None
        if moment and moment.earliest > self._now + timedelta(days=1):
            raise BadValue(f'{reference}: "{text}" is in the future')
        return moment

    def _how_read(self, entries: Sequence[_Entry], by: str) -> list[str]:
        order = f"They are numbered {_ORDER_WORDS[by]}"
        times = [each.clues.moment.earliest for each in entries if each.clues.moment]
        if by == BY_FILE and not self._options.order_by:
            order += ", as the file has neither their times nor a num in every row's diagnostics"
        elif by == BY_TIME and len(set(times)) < len(times):
            order += ", and where times are equal by num or else in file order"
        notes = [f"{order}."]
        if times:
            default = "" if self._options.time_zone else ", as no time zone was given"
            notes.append(f"Times without an offset were read as {self._zone}{default}.")
        if untimed := len(entries) - len(times):
            notes.append(f"Allocations with no time, which get the time of this import: {untimed:,}.")
        return notes

    def _places_by_arm(self, entries: Sequence[_Entry]) -> dict[str, list[list[int]]] | None:
        """The places that they take. Empty if they are said to take none, and None if the question does not arise."""
        skip_used = self._options.skip_used
        if self._catalog is None:
            if skip_used:
                self._problems.append("No lists are in force, so skip their used rows when you put them in force.")
            return None
        turns = import_order.turns([each.clues for each in entries])
        imported = [
            Imported(number, each.record.name, each.arm, turn, each.levels)
            for number, (each, turn) in enumerate(zip(entries, turns, strict=True), self._first_number)
        ]
        match = match_rows(
            self._catalog,
            imported,
            places_used(self._project.run),
            lambda listing, first, last: [place.arm for place in places_of(listing, first, last)],
        )
        self._problems += imported_places.objections(match, skip_used)
        if self._problems:
            return None
        if not (skip_used and match.places):
            self._notes.append("They take no places in the lists in force.")
            return {} if match.is_likely else None
        for listing in self._catalog.lists:
            if pairs := match.places.get(listing.key):
                for (_, number), place in zip(pairs, places_of(listing, pairs[0][0], pairs[-1][0]), strict=True):
                    entries[number - self._first_number].list_id = place.id
        self._notes.append(
            f"Places in the lists that they used, and are skipped: {sum(map(len, match.places.values())):,}."
        )
        return match.places

    def _places_by_number(self, entries: Sequence[_Entry]) -> dict[str, list[list[int]]]:
        assert self._catalog
        used, field = places_used(self._project.run), self._design.field
        takers: dict[str, dict[int, int]] = {}
        elsewhere = []
        for number, each in enumerate(entries, self._first_number):
            assert each.by_number
            listing, position, place = each.by_number
            first = takers.setdefault(listing.key, {}).setdefault(position, number)
            where = f"Row {each.clues.row}, column {field}"
            if first != number:
                self._problems.append(
                    f"{where}: row {entries[first - self._first_number].clues.row} has this number too."
                )
            elif position <= used.get(listing.key, 0):
                self._problems.append(f"{where}: the place with this number is already used.")
            if not self._arms.fits(listing, each.levels):
                elsewhere.append(each.record.name)
            each.list_id = place.id
        gaps = [
            f"{listing.title}, place {position:,}"
            for listing in self._catalog.lists
            for position in range(used.get(listing.key, 0) + 1, max(takers.get(listing.key, [0])))
            if position not in takers[listing.key]
        ]
        if self._options.skip_used is False:
            self._problems.append(f"The column {field} holds numbers of the table in force, so those rows are used.")
        elif gaps and not (self._options.skip_used or self._problems):
            self._problems.append(
                f"Nobody in the file has these places, though somebody has a later one: {some(gaps)}. Check that the "
                f"file has every randomized record. If it has, skip those places too ({SKIP})."
            )
        self._notes.append(
            f"The column {field} holds numbers. Each took its arm and its place from the table in force."
        )
        if gaps:
            self._notes.append(f"Skipped too, though nobody in the file has them: {some(gaps)}.")
        if elsewhere:
            self._notes.append(f"These have a number from another stratum than they are in now: {some(elsewhere)}.")
        return {key: sorted([position, number] for position, number in its.items()) for key, its in takers.items()}

    def _store(self, entries: Sequence[_Entry]) -> None:
        design, ledger, run = self._design, self._ledger, self._project.run
        for each in entries:
            mode = mode_of(design, each.values) or 0
            codes = design.modes[mode].proportional_list if design.modes else self._arms.codes
            fake = each.fake or codes[draw_fake(codes, ledger.key, ledger.next_number)]
            # A virtual arm from another trial's export must not pass for one that was drawn here.
            diagnostics = IMPORTED_PREFIX + each.diagnostics if named_in(each.diagnostics) else each.diagnostics
            ledger.allocate(
                each.record,
                Result(each.arm, fake, diagnostics, list_id=each.list_id),
                site=each.values.site,
                inputs={reference: each.values.get(reference) for reference in design.inputs},
                at=each.clues.moment.earliest if each.clues.moment else self._now,
            )
        ledger.write()
        counts.add(run, tally(design, [(each.values, each.arm) for each in entries]))
        duplicates.remember(run, design, ((each.record, each.values) for each in entries))

    def _with_preview(self, taken: Taken, entries: Sequence[_Entry]) -> Taken:
        """Never one participant's arm. Counts of arms that were looked up could tell one, so they are guarded."""
        order = []
        for number, each in enumerate(entries[:MOST_PREVIEWED], self._first_number):
            moment = each.clues.moment
            when = f"{moment.earliest.astimezone(self._zone):%Y-%m-%d %H:%M:%S %Z}" if moment else ""
            order.append([number, each.record.name, when])
        preview: dict[str, Any] = {"order": order, "more": len(entries) - len(order), "arms": []}
        looked_up, looks = bool(entries[0].by_number), []
        if not looked_up or sees_arms(self._access):
            by_arm = Counter(each.arm for each in entries)
            preview["arms"] = [[self._design.arm_title(arm), count] for arm, count in sorted(by_arm.items())]
            if looked_up and self._design.blinded:
                details = {"where": "preview of an import", "numbers": f"counts by arm of {len(entries):,} records"}
                looks.append(AuditEvent(Kind.ARM_SEEN, details))
        return replace(taken, preview=preview, looks=looks)


def _one_per_record(rows: Sequence[ImportedCells], design: DesignSpec) -> list[ImportedCells]:
    """Each record's filled cells from all of its events, under the row that holds its arm, in those rows' order."""
    merged: dict[int, ImportedCells] = {}
    for row in rows:
        if filled := {reference: text for reference, text in row.cells.items() if text}:
            before = merged.get(row.record.pk, replace(row, cells={}))
            number = row.row if design.field in filled else before.row
            merged[row.record.pk] = ImportedCells(number, row.record, {**before.cells, **filled})
    by_row = sorted(merged.values(), key=lambda each: each.row)
    with_arms = [each for each in by_row if design.field in each.cells]
    texts = without_point_zero([each.cells[design.field] for each in with_arms])
    whole = {each.row: {design.field: text} for each, text in zip(with_arms, texts, strict=True)}
    return [replace(each, cells={**each.cells, **whole.get(each.row, {})}) for each in by_row]
