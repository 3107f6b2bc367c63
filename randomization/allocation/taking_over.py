"""Takes over the allocations that one randomization made elsewhere."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from django.utils import timezone

from randomization.allocation import import_order
from randomization.allocation.absent_arms import Drawn, absences
from randomization.allocation.earlier import Earlier
from randomization.allocation.gate import sees_arms
from randomization.allocation.import_order import BY_FILE, BY_NUM, BY_TIME, Clues, Moment
from randomization.allocation.imported_arms import ArmReader
from randomization.allocation.ledger import Ledger
from randomization.allocation.method import method_of
from randomization.allocation.reasons import reason
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.same_arm import Leaders, leader_named
from randomization.allocation.screening import Code, Failure, available_to, mode_of, unknowns_of
from randomization.audit import Kind
from randomization.conduct import duplicates
from randomization.design.availability import only_if
from randomization.design.freezing import live_allocator
from randomization.design.relations import comes_after
from randomization.design.spec import DesignSpec
from randomization.models import Allocation, Randomization, designs_in_force
from trials.access import Access
from trials.audit.chain import AuditEvent
from trials.dictionary.record import RecordValues
from trials.dictionary.values import BadValue
from trials.extensions import ImportedCells, Taken, TakeOver
from trials.grouping import grouped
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


@dataclass
class ImportedAllocation:
    """One allocation in the file."""

    record: Record
    values: RecordValues
    arm: str
    fake: str
    diagnostics: str
    clues: Clues
    list_id: str = ""
    available: tuple[str, ...] = ()
    same_arm_as: str = ""


class TakingOver:
    """One import of allocations. A method that has more to do overrides the methods without an underscore."""

    def __init__(self, access: Access, options: TakeOver) -> None:
        access.require(Permission.IMPORT_ARMS)
        self._access, self._options, self._project = access, options, access.project
        self._randomization = Randomization.of(access)
        self._version = self._randomization.required_version()
        self._schema = schema_of(self._project)
        self._design, self._fields = self._version.spec, self._schema.references
        self._arms = ArmReader(self._design)
        self._looks_arms_up = False
        self._zone, self._now = ZoneInfo(options.time_zone or "UTC"), timezone.now()
        self._ledger = Ledger(self._randomization, access.actor, self._version, Allocation.Source.IMPORTED)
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
        if problem := self._zone_in_doubt(entries):
            return Taken([problem])
        if self._problems:
            return Taken(self._problems)
        order = import_order.put_in_order([each.clues for each in entries], self._options.order_by)
        if order.problems:
            return Taken(order.problems)
        entries = [entries[at] for at in order.positions]
        self._notes += [f"Earlier allocations taken over: {len(entries):,}.", *self._how_read(entries, order.by)]
        self._find_leaders(entries)
        if order.by != BY_FILE:
            self._check_open_all_along(entries)
        self.find_places(entries)
        if self._problems:
            return Taken(self._problems)
        self.store(entries)
        taken = Taken(notes=self._notes)
        return self._with_preview(taken, entries) if self._options.check_only else taken

    def _read(self, rows: Sequence[ImportedCells]) -> list[ImportedAllocation]:
        field = self._design.field
        randomized = set(self._randomization.allocations.values_list("record", flat=True))
        cells = [row.cells[field] for row in rows if field in row.cells]
        try:
            self.check_column(cells, rows[0].row)
        except BadValue as error:
            self._problems.append(f"The column {field} {error}.")
            return []
        values, entries = values_of(row.record for row in rows), []
        earlier = Earlier(self._randomization, self._design, values)
        designs = designs_in_force(self._project)
        after = comes_after(designs, self._randomization.name)
        earlier_times = _known_times(Randomization(self._project, after)) if after else {}
        for row in rows:
            try:
                if row.record.pk in randomized:
                    if field in row.cells:
                        raise BadValue(f"{field}: record {row.record} is already randomized, and that cannot change")
                elif after and row.record.pk not in earlier_times:
                    raise BadValue(f"{field}: this comes after {after}, in which record {row.record} has no allocation")
                elif field in row.cells:
                    entries.append(self._entry(row, earlier.laid_over(row.record.pk, values[row.record.pk])))
                    self._check_not_before(entries[-1], after, earlier_times.get(row.record.pk))
                else:
                    # Passing over it would let this participant be randomized again.
                    filled = ", ".join(row.cells)
                    raise BadValue(f"{field}: it is blank, but {filled} is not. Give the allocation, or empty both")
            except BadValue as error:
                self._problems.append(f"Row {row.row}, column {error}.")
        return entries

    def _zone_in_doubt(self, entries: Sequence[ImportedAllocation]) -> str:
        """REDCap writes either UTC or local time, and a file does not say which."""
        if self._options.time_zone:
            return ""
        zones = self._schema.time_zones
        for each in entries:
            if not (each.clues.moment and each.clues.moment.needs_zone):
                continue
            for site in ("", each.values.site):
                # Only a zone that never changes has an offset without a date.
                if site in zones and ZoneInfo(zones[site]).utcoffset(None) != timedelta(0):
                    whose = f"the site {site}" if site else "the project"
                    return (
                        f"Row {each.clues.row}, column {self._design.time_field}: the time has no offset, and {whose} "
                        f"is in {zones[site]}, so it could be local time or UTC. Give the file's time zone "
                        "(--time-zone, or Time zone of the allocations on the page), which is UTC if Trialdraw "
                        "exported it. Or write each time with its offset, as in 2026-01-31 09:30+01:00."
                    )
        return ""

    def _check_not_before(self, entry: ImportedAllocation, after: str, earlier_time: datetime | None) -> None:
        moment = entry.clues.moment
        # A file may give whole minutes.
        if moment and earlier_time and moment.latest < earlier_time.replace(second=0, microsecond=0):
            raise BadValue(
                f"{self._design.time_field}: this comes after {after}, but its time is before that one's. Check both "
                f"times and the time zone. If {after} has no time in the file, give it one or empty this one"
            )

    def _find_leaders(self, entries: Sequence[ImportedAllocation]) -> None:
        """In their order. Twins often name each other, and then the first of them follows nobody."""
        design, stored = self._design, Leaders(self._randomization, live_allocator(self._randomization))
        position = {each.record.name: at for at, each in enumerate(entries)}
        for at, each in enumerate(entries):
            if not (name := leader_named(design, each.values)):
                continue
            other = entries[position[name]] if name in position else None
            if other and position[name] > at and leader_named(design, other.values) == each.record.name:
                continue
            arm = leader.result.arm if (leader := stored.of(each.values)) else None
            if other and position[name] < at and other.values.site == each.values.site:
                arm = other.arm
            if arm == each.arm:
                each.same_arm_as = name
            else:
                wrong = "has another arm" if arm else "was not randomized before them, at the same site"
                self._problems.append(
                    f"Row {each.clues.row}, column {design.same_arm_as}: participant {name} {wrong}. If this "
                    "participant was allocated on their own, leave it blank."
                )

    def _check_open_all_along(self, entries: Sequence[ImportedAllocation]) -> None:
        """An arm that opened late or closed early needs a rule, or it is compared with controls of another time."""
        design, turns = self._design, import_order.turns([each.clues for each in entries])
        if not (design.control and method_of(design).takes_availability) or None in turns:
            return
        by_mode = grouped(
            (mode_of(design, each.values), Drawn(each.arm, turn))
            for each, turn in zip(entries, turns, strict=True)
            if not each.same_arm_as
        )
        found = [each for at, mode in enumerate(design.modes) for each in absences(design, mode, by_mode.get(at, []))]
        if found and not sees_arms(self._access):
            found = ["An arm (add --unblinded to see which) is missing from a long stretch of the allocations"]
        self._problems += [
            f"{each}, which chance cannot explain. It would be compared with controls who could not have had it. In "
            "the design, give it a rule (available_if) that says when it was open, such as "
            '[enrolled_on] >= "2020-04-07".'
            for each in found
        ]

    def check_column(self, cells: Sequence[str], first_row: int) -> None:
        if not any(self._arms.is_arm(self._fields[self._design.field], text) for text in cells):
            raise BadValue(f"has no known arm in any row, from row {first_row} on. {self.what_is_wanted()}")

    def what_is_wanted(self) -> str:
        codes = ", ".join(self._arms.codes[:20])
        return f"The arms are {codes}" if codes else "If it holds arms, first list them in the design"

    def arm_in(self, row: ImportedCells, values: RecordValues) -> str:
        return self._arm(row, self._design.field)

    def find_places(self, entries: Sequence[ImportedAllocation]) -> None:
        if self._options.skip_used:
            self._problems.append("No lists are in force, so skip their used rows when you put them in force.")

    def stored_diagnostics(self, text: str) -> str:
        return text

    def _entry(self, row: ImportedCells, values: RecordValues) -> ImportedAllocation:
        arm, diagnostics = self.arm_in(row, values), row.cells.get(self._design.diagnostic_field, "")
        clues = Clues(row.row, self._time(row, values.site), import_order.num_in(diagnostics))
        fake, available = self._arm(row, self._design.fake_field), self._available(row.record, values, arm)
        return ImportedAllocation(row.record, values, arm, fake, diagnostics, clues, available=available)

    def _available(self, record: Record, values: RecordValues, arm: str) -> tuple[str, ...]:
        """By the design's rules and the record's answers, which must settle it and must allow the arm."""
        design, schema = self._design, self._schema
        if not design.has_availability:
            return ()
        if (mode := mode_of(design, values)) is None:
            raise BadValue(f"{design.field}: {reason(schema, Failure(Code.MODE_NOT_FOUND, design.mode_field))[:-1]}")
        available = available_to(design, mode, values, unknowns_of(design, schema, record.name, values))
        if isinstance(available, Failure):
            raise BadValue(f"{design.field}: {reason(schema, available).rstrip('.')}")
        for each in design.modes[mode].arms:
            if each.code == arm and arm not in available:
                advice = "Give the answers as they were at randomization, and correct them after the import"
                raise BadValue(f"{design.field}: {only_if(design, schema, each)} {advice}")
        return available

    def _arm(self, row: ImportedCells, reference: str) -> str:
        text = row.cells.get(reference, "")
        try:
            return self._arms.arm(self._fields[reference], text) if text else ""
        except BadValue as error:
            raise BadValue(f"{reference}: the arm {error}") from None

    def _time(self, row: ImportedCells, site: str) -> Moment | None:
        reference = self._design.time_field
        text, site_zone = row.cells.get(reference, ""), self._schema.zone(site)
        try:
            moment = import_order.read_time(self._fields[reference], text, self._zone, site_zone) if text else None
        except BadValue as error:
            raise BadValue(f"{reference}: {error}") from None
        if moment and moment.earliest > self._now + timedelta(days=1):
            raise BadValue(f'{reference}: "{text}" is in the future')
        return moment

    def _how_read(self, entries: Sequence[ImportedAllocation], by: str) -> list[str]:
        order = f"They are numbered {_ORDER_WORDS[by]}"
        times = [each.clues.moment.turn for each in entries if each.clues.moment]
        if by == BY_FILE and not self._options.order_by:
            order += ", as the file has neither their times nor a num in every row's diagnostics"
        elif by == BY_TIME and len(set(times)) < len(times):
            order += ", and where times are equal by num or else in file order"
        notes = [f"{order}."]
        if any(each.clues.moment and each.clues.moment.needs_zone for each in entries):
            default = "" if self._options.time_zone else ", as no time zone was given"
            notes.append(f"Times without an offset were read as {self._zone}{default}.")
        if untimed := len(entries) - len(times):
            notes.append(f"Allocations with no time, which get the time of this import: {untimed:,}.")
        return notes

    def store(self, entries: Sequence[ImportedAllocation]) -> None:
        design, ledger = self._design, self._ledger
        allocator, fakes = live_allocator(self._randomization), dict[str, str]()
        for each in entries:
            mode = mode_of(design, each.values) or 0
            codes = design.modes[mode].among(each.available).proportional_list if design.modes else self._arms.codes
            fake = each.fake or fakes.get(each.same_arm_as) or codes[draw_fake(codes, ledger.key, ledger.next_number)]
            fakes[each.record.name] = fake
            result = Result(each.arm, fake, self.stored_diagnostics(each.diagnostics), list_id=each.list_id)
            result = result.among(each.available)._replace(same_arm_as=each.same_arm_as)
            allocator.count(each.values, result)
            ledger.allocate(
                each.record,
                result,
                site=each.values.site,
                inputs={reference: each.values.get(reference) for reference in (*design.inputs, *design.earlier_times)},
                at=each.clues.moment.earliest if each.clues.moment else self._now,
            )
        ledger.write()
        allocator.save()
        duplicates.remember(self._randomization, design, ((each.record, each.values) for each in entries))

    def _with_preview(self, taken: Taken, entries: Sequence[ImportedAllocation]) -> Taken:
        """Add a preview, with counts by arm. If the arms were looked up, only unblinded people get the counts."""
        order = []
        for number, each in enumerate(entries[:MOST_PREVIEWED], self._first_number):
            moment = each.clues.moment
            when = f"{moment.earliest.astimezone(self._zone):%Y-%m-%d %H:%M:%S %Z}" if moment else ""
            order.append([number, each.record.name, f"{moment.day:%Y-%m-%d}" if moment and moment.day else when])
        preview: dict[str, Any] = {"order": order, "more": len(entries) - len(order), "arms": []}
        looked_up, looks = self._looks_arms_up, []
        if not looked_up or sees_arms(self._access):
            by_arm = Counter(each.arm for each in entries)
            preview["arms"] = [[self._design.arm_title(arm), count] for arm, count in sorted(by_arm.items())]
            if looked_up and self._design.blinded:
                details = {"where": "preview of an import", "numbers": f"counts by arm of {len(entries):,} records"}
                looks.append(AuditEvent(Kind.ARM_SEEN, details | self._randomization.naming))
        return replace(taken, preview=preview, looks=looks)


def _known_times(randomization: Randomization) -> dict[int, datetime | None]:
    """By record id. Without a time field, an imported allocation has only the time of its import."""
    rows = list(randomization.allocations.values_list("record", "randomized_at", "source"))
    imports_times = bool(rows and randomization.required_version().spec.time_field)
    return {pk: at if imports_times or source != Allocation.Source.IMPORTED else None for pk, at, source in rows}


def _one_per_record(rows: Sequence[ImportedCells], design: DesignSpec) -> list[ImportedCells]:
    """Each record's filled cells from all of its events, under the row that holds its arm, in those rows' order."""
    merged: dict[int, ImportedCells] = {}
    for row in rows:
        if filled := {
            reference: text for reference, text in row.cells.items() if text and reference != design.status_field
        }:
            before = merged.get(row.record.pk, replace(row, cells={}))
            number = row.row if design.field in filled else before.row
            merged[row.record.pk] = ImportedCells(number, row.record, {**before.cells, **filled})
    by_row = sorted(merged.values(), key=lambda each: each.row)
    with_arms = [each for each in by_row if design.field in each.cells]
    texts = without_point_zero([each.cells[design.field] for each in with_arms])
    whole = {each.row: {design.field: text} for each, text in zip(with_arms, texts, strict=True)}
    return [replace(each, cells={**each.cells, **whole.get(each.row, {})}) for each in by_row]
