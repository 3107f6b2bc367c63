"""Imports the kits that participants were given before their trial moved here."""

from collections import defaultdict
from datetime import date

from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST, MOST_KITS_AT_A_VISIT
from randomization.kits.dispensing import day_at, treatment_of
from randomization.kits.entering import EnteredKits, store_entered
from randomization.kits.lists import MOST_KITS, order_shown, read_day
from randomization.kits.moves import hold
from randomization.kits.progress import VisitProgress
from randomization.models import Kit, Randomization, locked
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.errors import Refusal
from trials.grouping import grouped
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING, read_table, without_point_zero

_HEADERS = {
    "record": ("record", "record_id", "participant"),
    "visit": ("visit",),
    "kit": ("kit", "kit number", "kit_number"),
    "date": ("date", "day", "given", "given_on"),
}
_Given = dict[tuple[str, str], list[tuple[int, str, date]]]
"""By record and visit: each row's number, kit and day."""


def import_given_kits(
    access: Access, data: bytes, name: str, *, reason: str, date_order: str = "", encoding: str = DEFAULT_ENCODING
) -> int:
    """All of the file, or nothing. Returns the number of kits."""
    access.require_at(Permission.MANAGE_KITS, None)
    reason, design = required_reason(reason), Randomization.of(access).required_version().spec
    given = _read(data, name, date_order, encoding, has_visits=bool(design.visits))
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        checker, problems, entered = _Checker(randomization, randomization.required_version().spec), [], []
        # By date, so that an unscheduled visit repeats the one that came before it.
        for (record, visit), rows in sorted(given.items(), key=lambda each: (each[1][0][2], each[1][0][0])):
            try:
                entered.append(checker.entered(record, visit, rows))
            except Refusal as refusal:
                problems.append((rows[0][0], refusal.summary))
        if problems:
            raise Refusal(f"No kit of {name} was imported.", [f"Row {row}: {text}" for row, text in sorted(problems)])
        for site, kits in grouped((each.record.site, kit.number) for each in entered for kit in each.kits).items():
            hold(randomization, access.actor, kits, site)
        randomization.audit(access.actor, store_entered(randomization, access.actor, entered, reason))
    return sum(map(len, given.values()))


def _read(data: bytes, name: str, date_order: str, encoding: str, *, has_visits: bool) -> _Given:
    table = read_table(
        data,
        name,
        expected=[each for headers in _HEADERS.values() for each in headers],
        encoding=encoding,
        ignores_others=True,
    )
    columns = {key: table.column(*headers) for key, headers in _HEADERS.items() if has_visits or key != "visit"}
    if missing := [key for key, at in columns.items() if at is None]:
        raise Refusal(f'{name} has no column "{missing[0]}". It needs {", ".join(columns)}.')
    if not 0 < len(table.rows) <= MOST_KITS:
        raise Refusal(f"{name} has {len(table.rows):,} kits. A file holds 1 to {MOST_KITS:,}.")
    cells = {key: without_point_zero([row.cells[at or 0] for row in table.rows]) for key, at in columns.items()}
    order = date_order or order_shown(table, columns["date"])
    given: _Given = defaultdict(list)
    problems, rows_of_kits = [], dict[str, int]()
    for at, row in enumerate(table.rows):
        try:
            if (first := rows_of_kits.setdefault(cells["kit"][at], row.number)) != row.number:
                raise ValueError(f"kit: {cells['kit'][at]} is also in row {first}")
            day = read_day(cells["date"][at], order, "date")
            given[cells["record"][at], cells["visit"][at] if has_visits else ""].append(
                (row.number, cells["kit"][at], day)
            )
        except ValueError as error:
            problems.append(f"Row {row.number}, column {error}.")
    if problems:
        raise Refusal(f"No kit of {name} was imported.", problems)
    return given


class _Checker:
    def __init__(self, randomization: Randomization, design: DesignSpec) -> None:
        self._project, self._design = randomization.project, design
        imported = randomization.imported.select_related("record__site", "design_version")
        self._allocations = {each.record.name: each for each in imported}
        self._kits = {kit.number: kit for kit in randomization.kits.filter(state__in=Kit.UNUSED)}
        self._done: defaultdict[int | None, dict[str, object]] = defaultdict(dict)
        for rows in (randomization.dispensings, randomization.kits.exclude(record=None)):
            for record_id, visit in rows.values_list("record", "visit"):
                self._done[record_id][visit] = None

    def entered(self, name: str, visit: str, rows: list[tuple[int, str, date]]) -> EnteredKits:
        design, allocation = self._design, self._allocations.get(name)
        if allocation is None or allocation.record.site is None:
            raise Refusal(f'"{name[:100]}" is not a participant at a site whose allocation was imported.')
        record, site, day = allocation.record, allocation.record.site, rows[0][2]
        progress = VisitProgress(design, self._done[record.pk])
        key = progress.key_of(visit) if design.visits else FIRST
        if key in progress.done and (visit or not design.visits):
            raise Refusal(f"Participant {name} has been given the kits of this visit already.")
        follows = progress.pending(visit).visit if design.visits else None
        self._done[record.pk][key] = None
        if len(rows) > (MOST_KITS_AT_A_VISIT if follows else 1):
            raise Refusal(f"Participant {name} has more kits than a visit can give.")
        if {each[2] for each in rows} != {day} or day > day_at(self._project, site.code):
            raise Refusal("The kits of one visit must have the same date, which cannot be in the future.")
        kits = [
            self._kit(number, treatment_of(design, allocation, follows.period if follows else 0))
            for _, number, _ in rows
        ]
        if len({kit.type for kit in kits}) > 1 or (kits[0].type and not follows):
            raise Refusal("The kits of one visit must be of one type, and of none in a design without visits.")
        return EnteredKits(record, site.code, day, key, follows, kits)

    def _kit(self, number: str, treatment: str) -> Kit:
        if number not in self._kits:
            raise Refusal(f'There is no unused kit "{number[:60]}". Upload the kit list first.')
        if self._kits[number].arm != treatment:
            raise Refusal(f"Kit {number} does not hold the participant's treatment.")
        return self._kits[number]
