"""REDCap's datediff."""

import re
from datetime import datetime, timedelta
from fractions import Fraction

from .values import BLANK, Value, as_text

_DAY = 86_400
# REDCap's year has 365.2425 days and its month 30.44, whatever the calendar says.
SECONDS_IN = {"y": 31_556_952, "M": 2_630_016, "d": _DAY, "h": 3_600, "m": 60, "s": 1}
_ORDERS = ("ymd", "dmy", "mdy")
_MOMENT = re.compile(r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:[ T]|$))?(?:(\d\d?):(\d\d)(?::(\d\d))?)?", re.ASCII)
_STORED = re.compile(r"\d{4}-\d\d-\d\d(?: \d\d:\d\d(?::\d\d)?)?|(?P<time>\d\d:[0-5]\d(?::[0-5]\d)?)", re.ASCII)


class Now(str):
    """The value of "now", against which a time alone is today's. Against any other date it has no result."""


def unit_seconds(unit: str) -> int | None:
    """Letter case matters only between M, months, and m, minutes."""
    return SECONDS_IN.get(unit) or SECONDS_IN.get(unit.lower())


def stored_kind(text: str) -> str:
    """Gives "date", with a time or without, or "time", if it is spelled as fields store them. Otherwise ""."""
    match = _STORED.fullmatch(text)
    if match and match["time"]:
        return "time"
    return "date" if match and _moment(text, "ymd") else ""


def datediff(first: Value, second: Value, unit: Value, *options: Value) -> Value:
    """The options are the order of dates that are not year first, and whether the result may be negative."""
    words = [as_text(option).lower() for option in options]
    order = next((word for word in words if word in _ORDERS), "ymd")
    signed = "true" in words or "1" in words
    start, end, seconds = _moment(as_text(first), order), _moment(as_text(second), order), unit_seconds(as_text(unit))
    if start is None or end is None or seconds is None:
        return BLANK
    (start_has_date, earlier), (end_has_date, later) = start, end
    if start_has_date != end_has_date:
        if not (isinstance(first, Now) or isinstance(second, Now)):
            return BLANK
        later = datetime.combine(earlier.date(), later.time())
    difference = Fraction((later - earlier) // timedelta(seconds=1), seconds)
    return difference if signed else abs(difference)


def _moment(text: str, order: str) -> tuple[bool, datetime] | None:
    """Whether it has a date, and the moment."""
    match = _MOMENT.fullmatch(text) if text else None
    if not match:
        return None
    *day, hour, minute, second = match.groups()
    has_date = day[0] is not None
    parts = dict(zip("ymd" if not has_date or len(day[0]) == 4 else order, day, strict=True))
    if has_date and len(parts["y"]) != 4:
        return None
    year, month, date = (int(parts[letter] or 1) for letter in "ymd")
    try:
        return has_date, datetime(year, month, date, int(hour or 0), int(minute or 0), int(second or 0))  # noqa: DTZ001
    except ValueError:
        return None
