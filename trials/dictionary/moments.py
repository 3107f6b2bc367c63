"""Date and time fields. Whatever order they are typed in, dates are stored year first."""

import re
from datetime import UTC, date, datetime, time

from trials.dictionary.errors import BadValue
from trials.dictionary.fields import FieldSpec
from trials.tables import date_readings, read_time

_ORDERS = {"ymd": "YYYY-MM-DD", "dmy": "DD-MM-YYYY", "mdy": "MM-DD-YYYY"}
_CLOCKS = {"date": "", "datetime": " HH:MM", "datetime_seconds": " HH:MM:SS"}
DATE_FORMATS = {f"{kind}_{order}": day + clock for kind, clock in _CLOCKS.items() for order, day in _ORDERS.items()}
TIME_FORMATS = {"time": "HH:MM", "time_hh_mm_ss": "HH:MM:SS", "time_mm_ss": "MM:SS"}
MOMENT_FORMATS = DATE_FORMATS | TIME_FORMATS

_STORED_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


def is_date(field: FieldSpec) -> bool:
    return field.type == "text" and field.validation in DATE_FORMATS


def is_moment(field: FieldSpec) -> bool:
    return field.type == "text" and field.validation in MOMENT_FORMATS


def order_of(field: FieldSpec) -> str:
    return field.validation[-3:]


def in_typed_order(field: FieldSpec, value: str) -> str:
    if order_of(field) == "ymd" or not _STORED_DATE.match(value):
        return value
    year, month, day, clock = value[:4], value[5:7], value[8:10], value[10:]
    return f"{day}-{month}-{year}{clock}" if order_of(field) == "dmy" else f"{month}-{day}-{year}{clock}"


def read_moment(field: FieldSpec, text: str, order: str | None = None, *, needs_clock: bool = True) -> str:
    """`order` is the field's own unless given; "" takes only a date that can be read in one way."""
    pattern = MOMENT_FORMATS[field.validation]
    if field.validation in TIME_FORMATS:
        return _time(text, pattern)
    days, clock = date_readings(text)
    day = _day(days, order_of(field) if order is None else order)
    full = f"{day} {clock or time()}"
    stored, cut_off = full[: len(pattern)], full[len(pattern) :]
    if day is None or cut_off.strip(" :0") or (needs_clock and "HH" in pattern and clock is None):
        written = pattern if order is None else _ORDERS[order or "ymd"] + pattern[10:]
        raise BadValue(f"must be a real date, written {written}")
    return stored


def _day(days: dict[str, date], order: str) -> date | None:
    if order or "" in days:
        return days.get("") or days.get(order)
    meant = sorted(set(days.values()))
    if len(meant) > 1:
        raise BadValue(
            "is ambiguous, as the day or the month could be first: state the date order, or write YYYY-MM-DD"
        )
    return meant[0] if meant else None


def _time(text: str, pattern: str) -> str:
    clock = read_time(f"0:{text.zfill(5)}" if pattern == "MM:SS" else text)
    if clock is None or (pattern == "HH:MM" and clock.second):
        raise BadValue(f"must be a time, written {pattern}")
    return str(clock)[3:] if pattern == "MM:SS" else str(clock)[: len(pattern)]


def clock_change_problem(local: datetime) -> str:
    """Why this time on a zone's clock is not exactly one moment, or "" if it is."""
    zone, other = local.tzinfo, local.replace(fold=1)
    if local.astimezone(UTC).astimezone(zone).time() != local.time():
        return f"never happened in {zone}, as the clocks went forward. Check the time and the zone"
    if local.utcoffset() != other.utcoffset():
        return (
            f"happened twice in {zone}, as the clocks went back. Write {local} for the first time, or {other} for the "
            "second"
        )
    return ""
