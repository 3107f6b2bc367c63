"""Turns what somebody typed or imported into the text that is stored, or says what is wrong with it."""

import re
from datetime import datetime
from decimal import Decimal

from trials.dictionary.fields import FieldSpec
from trials.tables import header_key

MAX_VALUE_LENGTH = 30_000

_ORDERS = {"ymd": "YYYY-MM-DD", "dmy": "DD-MM-YYYY", "mdy": "MM-DD-YYYY"}
_CLOCKS = {"date": "", "datetime": " HH:MM", "datetime_seconds": " HH:MM:SS"}
DATE_FORMATS = {f"{kind}_{order}": day + clock for kind, clock in _CLOCKS.items() for order, day in _ORDERS.items()}
VALIDATIONS = {"integer": "Whole number", "number": "Number"} | {
    name: f"Date: {pattern}" for name, pattern in DATE_FORMATS.items()
}

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}", re.ASCII)
_DATE = re.compile(
    r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T](\d{1,2}):(\d\d)(?::(\d\d)(?:\.0+)?)?)?",
    re.ASCII,
)
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


class BadValue(ValueError):
    """The message completes a sentence about the value, and does not repeat it."""


def clean_value(field: FieldSpec, text: str, *, decimal_comma: bool = False) -> str:
    """`decimal_comma` says that the source may write 1,5 for 1.5."""
    text = clean_text(text)
    if not text:
        return ""
    if field.choices:
        return _choice(field, text)
    if field.is_numeric:
        return _within_limits(field, _number(field, text, decimal_comma))
    if is_date(field):
        return _within_limits(field, _date(field, text))
    return text


def clean_text(text: str) -> str:
    if len(text) > MAX_VALUE_LENGTH:
        raise BadValue(f"must be at most {MAX_VALUE_LENGTH:,} characters long")
    if _UNSTORABLE.search(text):
        raise BadValue("holds a character that is not text")
    return text.replace("\r\n", "\n").replace("\r", "\n").strip()


def is_date(field: FieldSpec) -> bool:
    return field.type == "text" and field.validation in DATE_FORMATS


def as_typed(field: FieldSpec, value: str) -> str:
    """A stored value as its form shows it: dates are stored year first, whatever order the field asks for."""
    if not is_date(field) or field.validation.endswith("ymd") or not re.match(r"\d{4}-\d\d-\d\d", value):
        return value
    year, month, day, clock = value[:4], value[5:7], value[8:10], value[10:]
    return f"{day}-{month}-{year}{clock}" if field.validation.endswith("dmy") else f"{month}-{day}-{year}{clock}"


def by_value(text: str) -> str:
    """One spelling for each number, so that 1, 01 and 1.0 match. Other text is returned as it is."""
    if not _NUMBER.fullmatch(text):
        return text
    plain = f"{Decimal(text):f}"
    plain = plain.rstrip("0").rstrip(".") if "." in plain else plain
    return "0" if plain == "-0" else plain


def loosely(name: str) -> str:
    """What is left of a name after a spreadsheet, or a hurried typist, has been at it."""
    return (name.lstrip("0") or "0") if name.isdecimal() else header_key(name)


def could_be_thousands(text: str) -> bool:
    return bool(_THOUSANDS.fullmatch(text))


def limits(field: FieldSpec) -> tuple[str, str]:
    """The field's minimum and maximum as stored values would spell them; blank where there is none."""

    def stored(limit: str) -> str:
        if not limit or limit in ("today", "now") or limit.startswith("["):
            return ""
        if is_date(field):
            return _date(field, limit)
        return _plain_number(_with_point(limit, field.validation.endswith("comma_decimal")))

    return (stored(field.minimum), stored(field.maximum)) if is_date(field) or field.is_numeric else ("", "")


def describe_range(field: FieldSpec) -> str:
    low, high = (as_typed(field, limit) for limit in limits(field))
    if low and high:
        return f"from {low} to {high}"
    if low:
        return f"{low} or {'later' if is_date(field) else 'more'}"
    return f"{high} or {'earlier' if is_date(field) else 'less'}" if high else ""


def _choice(field: FieldSpec, text: str) -> str:
    if text in field.choices:
        return text
    # A label, or a code that a spreadsheet respelled, will do where it can mean only one choice.
    meant = [
        code
        for code, label in field.choices.items()
        if text.casefold() in (label.casefold(), code.casefold()) or by_value(text) == by_value(code)
    ]
    if len(meant) == 1:
        return meant[0]
    codes = ", ".join(list(field.choices)[:12]) + (", ..." if len(field.choices) > 12 else "")
    raise BadValue(f"must be one of the codes {codes}")


def _plain_number(text: str) -> str:
    if not _NUMBER.fullmatch(text):
        raise BadValue("must be a number, such as 12 or 3.5")
    return text


def _with_point(text: str, comma_is_decimal: bool) -> str:
    if "," in text and not comma_is_decimal and could_be_thousands(text):
        raise BadValue("could have a decimal comma or a thousands separator: use a point, or no separator")
    return text.replace(",", ".")


def _number(field: FieldSpec, text: str, decimal_comma: bool) -> str:
    text = text.replace("\N{MINUS SIGN}", "-")
    if field.validation.endswith("comma_decimal") or decimal_comma:
        text = _with_point(text, field.validation.endswith("comma_decimal"))
    if field.validation != "integer":
        return _plain_number(text)
    if not re.fullmatch(r"[+-]?\d+(\.0{1,2})?", text, re.ASCII):
        raise BadValue("must be a whole number")
    return text.partition(".")[0]


def _date(field: FieldSpec, text: str) -> str:
    pattern = DATE_FORMATS[field.validation]
    wrong = BadValue(f"must be a real date, written {pattern}")
    match = _DATE.fullmatch(text)
    if not match:
        raise wrong
    first, second, third, *clock = match.groups()
    if len(first) == 4 and len(third) <= 2:
        day = (first, second, third)
    elif len(third) == 4 and not field.validation.endswith("ymd"):
        day = (third, second, first) if field.validation.endswith("dmy") else (third, first, second)
    else:
        raise wrong
    year, month, date, hour, minute, seconds = (int(part or 0) for part in (*day, *clock))
    try:
        full = datetime(year, month, date, hour, minute, seconds).isoformat(" ")  # noqa: DTZ001
    except ValueError:
        raise wrong from None
    stored, cut_off = full[: len(pattern)], full[len(pattern) :]
    if cut_off.strip(" :0") or ("HH" in pattern and clock[0] is None):
        raise wrong
    return stored


def _within_limits(field: FieldSpec, value: str) -> str:
    low, high = limits(field)
    if is_date(field):
        outside = (low and value < low) or (high and value > high)
    else:
        outside = (low and Decimal(value) < Decimal(low)) or (high and Decimal(value) > Decimal(high))
    if outside:
        raise BadValue(f"must be {describe_range(field)}")
    return value
