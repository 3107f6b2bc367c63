"""When imported allocations were made, and in what order. REDCap exports by record name, which says neither."""

import json
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import clock_change_problem
from trials.dictionary.values import BadValue, clean_value, is_date

BY_NUM, BY_TIME, BY_FILE = "num", "time", "file"
IMPORTED_PREFIX = "Imported: "
_CHOOSE = "or say which order to use (--order-by, or Order of the allocations on the page)"
_LONGEST_NUM = 9


class Moment(NamedTuple):
    """The earliest and the latest that a written time could mean. A date alone could be any moment of that day."""

    earliest: datetime
    latest: datetime
    needs_zone: bool = False
    """It depends on the file's zone, in which it was read."""
    day: datetime | None = None
    """For a site's date, its midnight in the file's zone: the same at every site, so that equal dates tie."""

    @property
    def turn(self) -> datetime:
        return self.day or self.earliest


class Clues(NamedTuple):
    """What one imported allocation shows about its place in the order."""

    row: int
    moment: Moment | None
    num: tuple[bool, int] | None


class Order(NamedTuple):
    positions: list[int]
    """Indexes into the clues, from the first allocation to the last."""
    by: str
    problems: list[str]


def read_time(field: FieldSpec, text: str, zone: ZoneInfo, site_zone: ZoneInfo) -> Moment:
    """Read a time of randomization. `zone` applies unless it has an offset, or is a date-only field's date."""
    try:
        try:
            written = datetime.fromisoformat(text)
        except ValueError:
            written = datetime.fromisoformat(clean_value(field, text) if is_date(field) else "")
        local = written if written.tzinfo else written.replace(tzinfo=zone)
        moment = local.astimezone(UTC)
        # A workbook cannot tell midnight from a date alone.
        if not written.tzinfo and written.time() == time():
            day = local if field.is_date_only else None
            start = written.replace(tzinfo=site_zone if day else zone)
            return Moment(start.astimezone(UTC), (start + timedelta(days=1)).astimezone(UTC), not day, day)
        problem = clock_change_problem(local)
    except (ValueError, OverflowError):
        raise BadValue(f'"{text[:60]}" must be a time, written YYYY-MM-DD HH:MM:SS') from None
    if problem:
        raise BadValue(f'"{text}" {problem}')
    return Moment(moment, moment, needs_zone=not written.tzinfo)


def stated_in(diagnostics: str) -> dict[str, Any]:
    """Parse imported diagnostics, or return {} if they are not a JSON object: REDCap's may be encrypted."""
    try:
        stated = json.loads(diagnostics.removeprefix(IMPORTED_PREFIX))
    except (ValueError, RecursionError):
        return {}
    return stated if isinstance(stated, dict) else {}


def num_in(diagnostics: str) -> tuple[bool, int] | None:
    """Whether Trialdraw made the allocation, and its number.

    An export from Trialdraw can hold both kinds. Those that it had taken over came first, and keep their old numbers.
    """
    stated = stated_in(diagnostics)
    num = str(stated.get("num", ""))
    return ("design_version" in stated, int(num)) if num.isdecimal() and len(num) <= _LONGEST_NUM else None


def put_in_order(clues: Sequence[Clues], by: str = "") -> Order:
    """Unless `by` says which to trust, numbers and times that contradict each other are problems."""
    untimed = [each.row for each in clues if each.moment is None]
    unnumbered = [each.row for each in clues if each.num is None]
    everybody = range(len(clues))
    if by == BY_NUM and unnumbered:
        return Order([], by, [f"Row {row} has no num in its diagnostics to be ordered by." for row in unnumbered])
    if by == BY_NUM or not (by or unnumbered):
        positions = sorted(everybody, key=lambda at: (clues[at].num, _time_key(clues[at])))
        return Order(positions, BY_NUM, [] if by else _contradictions([clues[at] for at in positions]))
    if by == BY_FILE or (len(untimed) == len(clues) and not by):
        return Order(list(everybody), BY_FILE, [])
    if len(untimed) == len(clues):
        return Order([], BY_TIME, ["No allocation has a time to be ordered by."])
    # A number still settles a tie, as when a batch was randomized within one second.
    positions = sorted(everybody, key=lambda at: (_time_key(clues[at]), clues[at].num is not None, clues[at].num))
    problems = [f"Row {row} has no time, though others have. Fill it in, {_CHOOSE}." for row in untimed]
    return Order(positions, BY_TIME, [] if by else problems)


def turns(clues: Sequence[Clues]) -> list[Hashable]:
    """A key for each allocation. Allocations with equal keys could have been made in either order."""
    if all(each.num for each in clues):
        return [each.num for each in clues]
    return [each.moment and each.moment.turn for each in clues]


def _time_key(clues: Clues) -> datetime:
    return clues.moment.turn if clues.moment else datetime.max.replace(tzinfo=UTC)


def _contradictions(ordered: Sequence[Clues]) -> list[str]:
    problems = [
        f"Rows {one.row} and {other.row} have the same num in their diagnostics. Correct it, {_CHOOSE}."
        for one, other in pairwise(ordered)
        if one.num == other.num
    ]
    # Trialdraw's own numbers are certain: a lost allocation that is entered again does get a later one.
    timed = [(each.row, each.moment) for each in ordered if each.moment and not (each.num and each.num[0])]
    problems += [
        f"Row {later_row} comes after row {row} by the num in its diagnostics, but before it by its time. Correct "
        f"one of them, {_CHOOSE}."
        for (row, moment), (later_row, later) in pairwise(timed)
        if later.latest < moment.earliest
    ]
    return problems
