"""Reads the lists to serve from a REDCap allocation table."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from sys import intern
from typing import Literal

from trials.dictionary.schema import SITE
from trials.grouping import grouped
from trials.tables import DEFAULT_ENCODING, Table, TableError, header_key, looks_damaged, read_table, without_point_zero

from ..places import Place
from . import limits
from .errors import Findings, ScheduleError
from .output_tables import REDCAP_GROUP, REDCAP_NUMBER, RUN_TYPE, SCHEDULE_COLUMNS
from .plan import Treatment
from .served import ServedList, ServedSchedule

_MOST_FAULTS = 100
_FEWEST_NUMBERS = 6
_NEEDS_ARMS = (
    "Trialdraw must know the arm of every place, to count, unblind and verify. Get the list with its arms from "
    f"whoever made it, and give the numbers in a column {REDCAP_NUMBER} and the arms in a column {REDCAP_GROUP}."
)


@dataclass(frozen=True)
class _Columns:
    arm: int
    number: int | None
    run_type: int | None
    factors: dict[str, int]


@dataclass(frozen=True)
class Spelling:
    """Gives one spelling for each arm, and for each value of a factor's column, before rows are grouped by them."""

    arm: Callable[[str], str] = lambda text: text
    level: Callable[[str, str], str] = lambda column, text: text
    doubt: Callable[[str, set[str]], str] = lambda column, texts: ""
    """Why these cells cannot be read for certain, if so. The column of arms has no name."""


def read_redcap(
    data: bytes,
    name: str,
    arm_field: str = "",
    ratio: Mapping[str, int] | None = None,
    spelling: Spelling | None = None,
    *,
    encoding: str = DEFAULT_ENCODING,
) -> ServedSchedule:
    """A list for each combination of factor values, with its rows in file order."""
    try:
        table = read_table(
            data, name, expected=(REDCAP_NUMBER, REDCAP_GROUP, SITE, RUN_TYPE, arm_field), encoding=encoding
        )
    except TableError as error:
        raise ScheduleError(str(error)) from None
    if ratio is not None and (not ratio or min(ratio.values()) < 1):
        raise ScheduleError("The ratio needs a whole number from 1 for each arm.")
    columns = _find_columns(table, name, arm_field)
    spelling, findings = spelling or Spelling(), Findings()
    _require_arms(table, name, columns, ratio, spelling)
    by_values = _group_places(table, name, columns, ratio, spelling, findings)
    run_type = _run_type(table, name, columns, findings)
    if len(by_values) > limits.MAX_LISTS:
        findings.refuse(f"The factor columns make {len(by_values):,} lists; the limit is {limits.MAX_LISTS:,}.", name)
    findings.raise_faults()

    lists = []
    for order, (values, places) in enumerate(by_values.items(), 1):
        factors = {factor: value for factor, value in zip(columns.factors, values, strict=True) if value}
        lists.append(
            ServedList(
                places=tuple(places),
                factors=factors,
                treatments=tuple(map(Treatment, sorted({place.treatment for place in places}))),
                stratum=", ".join(f"{factor}={_unambiguous(value)}" for factor, value in sorted(factors.items())),
                stratum_order=order if columns.factors else 0,
            )
        )
    _warn_of_letter_case(lists, name, findings)
    if any(len(each.factors) < len(columns.factors) for each in lists):
        findings.warn("A factor is blank on some rows.", name)
    digest = hashlib.sha256(data).hexdigest()
    return ServedSchedule("redcap", run_type, tuple(columns.factors), tuple(lists), findings.warnings, digest)


def _unambiguous(value: str) -> str:
    return repr(value) if any(character in value for character in ",='\"") else value


def _find_columns(table: Table, name: str, arm_field: str) -> _Columns:
    if all(table.column(column) is not None for column in SCHEDULE_COLUMNS):
        raise ScheduleError(f"{name} is part of a generated schedule. Give its folder, or notes.json with it.")
    arm = table.column(REDCAP_GROUP, arm_field or REDCAP_GROUP)
    if arm is None and table.column(REDCAP_NUMBER) is not None:
        raise ScheduleError(f"{name} has randomization numbers, but no column of arms. {_NEEDS_ARMS}")
    if arm is None:
        wanted = f"{REDCAP_GROUP} or {arm_field}" if arm_field else REDCAP_GROUP
        raise ScheduleError(f"{name} has no column {wanted}, so it gives no arms. Correct the headers.")
    if arm_field and table.column(arm_field) not in (None, arm):
        raise ScheduleError(f"{name} has both {REDCAP_GROUP} and {arm_field}. Keep one column of arms.")
    if not table.rows:
        raise ScheduleError(f"{name} has no rows below its headers.")
    number, run_type = table.column(REDCAP_NUMBER), table.column(RUN_TYPE)
    # REDCap's field names are in lower case, whatever a spreadsheet has made of them.
    factors = {header_key(header): at for at, header in enumerate(table.headers) if at not in (arm, number, run_type)}
    return _Columns(arm, number, run_type, factors)


def _require_arms(
    table: Table, name: str, columns: _Columns, ratio: Mapping[str, int] | None, spelling: Spelling
) -> None:
    """Refuse a table made for REDCap's blinded mode, whose column of arms is blank or holds randomization numbers."""
    header, values = table.headers[columns.arm], {cells[columns.arm] for _, cells in table.rows} - {""}
    if not values:
        raise ScheduleError(f"{name} has no arms: its column {header} is blank on every row. {_NEEDS_ARMS}")
    if len(values) < _FEWEST_NUMBERS or (ratio and set(map(spelling.arm, values)) <= set(ratio)):
        return
    # Sites may repeat each other's numbers, but one list does not repeat its own.
    rows = {(cells[columns.arm], *(cells[at] for at in columns.factors.values())) for _, cells in table.rows}
    if len(rows) == len(table.rows) or len(values) > limits.MAX_TREATMENTS:
        raise ScheduleError(
            f"The column {header} of {name} has {len(values):,} different values, such as {min(values)[:60]!r}, "
            f"so they look like randomization or kit numbers, not arms. {_NEEDS_ARMS}"
        )


def _group_places(
    table: Table, name: str, columns: _Columns, ratio: Mapping[str, int] | None, spelling: Spelling, findings: Findings
) -> dict[tuple[str, ...], list[Place]]:
    by_values: dict[tuple[str, ...], list[Place]] = {}
    # Sites may repeat each other's numbers, and the site may be any of the factors.
    first_rows: dict[tuple[str, ...], dict[str, int]] = {}
    numbers = without_point_zero(["" if columns.number is None else cells[columns.number] for _, cells in table.rows])
    numbered = any(numbers)
    for column, at in {"": columns.arm, **columns.factors}.items():
        if doubt := spelling.doubt(column, {cells[at] for _, cells in table.rows}):
            findings.refuse(f"Column {table.headers[at]}: {doubt}.", name)
    faults = 0
    for (row, cells), number in zip(table.rows, numbers, strict=True):
        values = tuple([cells[at] and spelling.level(column, cells[at]) for column, at in columns.factors.items()])
        arm = intern(cells[columns.arm] and spelling.arm(cells[columns.arm]))
        causes = []
        if not arm:
            causes.append("The arm is blank. Fill it in, or delete the row.")
        elif ratio is not None and arm not in ratio:
            causes.append(f"The arm {arm[:60]!r} is not one of the design's: {', '.join(ratio)}.")
        if numbered and not number:
            causes.append(f"{REDCAP_NUMBER} is blank. Give every row a number, or none.")
        elif looks_damaged(number):
            causes.append(f"The number {number[:60]!r} has been damaged by a spreadsheet. Restore it, as text.")
        elif numbered and (first := first_rows.setdefault(values, {}).setdefault(number, row)) != row:
            causes.append(f"The number {number[:60]!r} is on row {first} too, in the same list. Give each its own.")
        if max(len(arm), len(number), *map(len, values), 0) > limits.MAX_NAME_LENGTH:
            causes.append(f"A value is longer than the limit of {limits.MAX_NAME_LENGTH} characters.")
        for cause in causes:
            faults += 1
            if faults <= _MOST_FAULTS:
                findings.refuse(cause, name, row)
        by_values.setdefault(values, []).append(Place(number, arm))
    if faults > _MOST_FAULTS:
        findings.refuse(f"There are {faults:,} faults; these are the first {_MOST_FAULTS}.", name)
    return by_values


def _run_type(table: Table, name: str, columns: _Columns, findings: Findings) -> Literal["dummy", "live", "unknown"]:
    if columns.run_type is None:
        return "unknown"
    marks = {cells[columns.run_type].casefold() for _, cells in table.rows}
    if marks not in ({"dummy"}, {"live"}):
        findings.refuse(f"The column {RUN_TYPE} must say dummy on every row, or live on every row.", name)
    return "live" if marks == {"live"} else "dummy"


def _warn_of_letter_case(lists: list[ServedList], name: str, findings: Findings) -> None:
    groups = {"arms": [treatment.code for each in lists for treatment in each.treatments]}
    groups |= grouped((f"values of {factor}", value) for each in lists for factor, value in each.factors.items())
    for what, values in groups.items():
        spellings: dict[str, str] = {}
        for value in values:
            if (other := spellings.setdefault(value.casefold(), value)) != value:
                findings.warn(
                    f"The {what} {other!r} and {value!r} differ only in letter case, but are kept apart.", name
                )
                break
