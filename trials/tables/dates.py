"""Dates and times, as people and spreadsheets spell them."""

import re
from collections.abc import Iterable
from datetime import date, time
from typing import NamedTuple

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3], name[:4])
}
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?(?: ?(?P<half>[ap])\.?m\.?)?"
_TIME = re.compile(_CLOCK, re.ASCII)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [
    re.compile(rf"{spelling}(?:(?:,? |t){_CLOCK})?", re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]+)[-/.](?P<day>\d\d?)",
        r"(?P<one>\d\d?)(?:[-/]|\. ?)(?P<other>\d\d?)(?:[-/]|\. ?)(?P<year>\d{4})",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?(?P<month>[a-z]+)[.,]?[-/ ]?(?P<year>\d{{4}})",
        rf"{_WEEKDAY}(?P<month>[a-z]+)\.?[-/ ]{_DAY},?[-/ ](?P<year>\d{{4}})",
    )
]
_LONGEST = 60


class Readings(NamedTuple):
    days: dict[str, date]
    """The real dates that the text could mean, by order; under "" if it is spelled so that no order is needed."""
    clock: time | None


def date_readings(text: str) -> Readings:
    """The dates and the time that a text could mean. A year of two digits gives none: 03/04/26 could be in 1926."""
    text = " ".join(text[:_LONGEST].lower().split())
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    clock = _clock(match) if match and match["hour"] else None
    if not match or (match["hour"] and clock is None):
        return Readings({}, None)
    parts = match.groupdict()
    if "one" in parts:
        meant = {DAY_FIRST: (parts["other"], parts["one"]), MONTH_FIRST: (parts["one"], parts["other"])}
    else:
        meant = {"": (parts["month"], parts["day"])}
    days = {order: day for order, (month, number) in meant.items() if (day := _day(parts["year"], month, number))}
    return Readings(days, clock)


def orders_shown(texts: Iterable[str]) -> set[str]:
    """The orders of those dates, such as 25/04/2026, that can be read in only one."""
    return {order for text in texts if len(days := date_readings(text).days) == 1 for order in days if order}


def read_time(text: str) -> time | None:
    match = _TIME.fullmatch(" ".join(text.lower().split()))
    return _clock(match) if match else None


def _day(year: str, month: str, day: str) -> date | None:
    try:
        return date(int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None


def _clock(match: re.Match[str]) -> time | None:
    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    try:
        return time(hour, int(match["minute"]), int(match["second"] or 0))
    except ValueError:
        return None
