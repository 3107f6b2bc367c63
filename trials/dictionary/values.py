"""Turns what somebody typed or imported into the text that is stored, or says what is wrong with it."""

# mypy: implicit-reexport
import re
from collections.abc import Collection, Set
from decimal import Decimal
from functools import lru_cache

from trials.dictionary.errors import BadValue, OutOfRange
from trials.dictionary.fields import FieldSpec
from trials.dictionary.formats import FORMATS
from trials.dictionary.moments import (
    DATE_FORMATS,
    MOMENT_FORMATS,
    TIME_FORMATS,
    in_typed_order,
    is_date,
    is_moment,
    read_moment,
)
from trials.tables import DoubtfulNumber, NumberStyle, could_be_thousands, header_key

MAX_VALUE_LENGTH = 30_000
CLOCK_LIMITS = ("today", "now")

_NUMBERS = {"number": "Number"} | {f"number_{places}dp": f"Number, like {0:.{places}f}" for places in range(1, 5)}
VALIDATIONS = {
    "integer": "Whole number",
    **_NUMBERS,
    **{f"{name}_comma_decimal": f"{label.replace('.', ',')}, with a decimal comma" for name, label in _NUMBERS.items()},
    **{name: f"Date: {pattern}" for name, pattern in DATE_FORMATS.items()},
    **{name: f"Time: {pattern}" for name, pattern in TIME_FORMATS.items()},
    **{name: each.label for name, each in FORMATS.items()},
}

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_WHOLE_NUMBER = re.compile(r"[+-]?\d+(\.0{1,2})?", re.ASCII)
_PLACES = re.compile(r"number_(\d)dp")
UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def clean_value(field: FieldSpec, text: str, *, now: str = "") -> str:
    """`now` gives limits such as "today" their meaning."""
    text = clean_text(text)
    if not text:
        return ""
    if field.choices:
        return _choice(field, text)
    if field.is_numeric:
        return _within_limits(field, _number(field, text), "")
    if is_moment(field):
        return _within_limits(field, read_moment(field, text), now)
    if field.type == "text" and (expected := FORMATS.get(field.validation)) and not expected.pattern.fullmatch(text):
        raise BadValue(f"must be {expected.expected}")
    return text


def doubt_about(column: Set[str], labels: Collection[tuple[str, str]]) -> str:
    """With choices such as "0, 1 | 1, 2", a 1 is sure only among other codes. `labels` are pairs of code and label."""
    codes = {code for code, _ in labels}
    if column - {""} <= codes:
        return ""
    for text in sorted(column & codes):
        if any(code != text and by_value(header_key(label)) == by_value(header_key(text)) for code, label in labels):
            return f"\"{text}\" is one choice's code and another's label: write only codes in this column"
    return ""


def clean_text(text: str) -> str:
    if len(text) > MAX_VALUE_LENGTH:
        raise BadValue(f"must be at most {MAX_VALUE_LENGTH:,} characters long")
    if UNSTORABLE.search(text):
        raise BadValue("holds a character that is not text")
    return text.replace("\r\n", "\n").replace("\r", "\n").strip()


def plain_number(style: NumberStyle, text: str) -> str:
    """A file's number as a person would type it in a form."""
    try:
        return style.plain(text)
    except DoubtfulNumber as doubt:
        raise BadValue(str(doubt)) from None


def as_typed(field: FieldSpec, value: str) -> str:
    """A stored value as its form shows it: stored dates are year first, and stored numbers have a point."""
    if is_date(field):
        return in_typed_order(field, value)
    return value.replace(".", ",") if field.has_decimal_comma else value


def by_value(text: str) -> str:
    """One spelling for each number, so that 1, 01 and 1.0 match. Other text is returned as it is."""
    if not _NUMBER.fullmatch(text):
        return text
    plain = f"{Decimal(text):f}"
    plain = plain.rstrip("0").rstrip(".") if "." in plain else plain
    return "0" if plain == "-0" else plain


# Chinese, Japanese and Korean keyboards type these in place of ASCII's digits, letters and signs.
FULL_WIDTH = {code: code + 0xFEE0 for code in range(ord("!"), ord("~") + 1)}
PLAIN_WIDTH = {wide: code for code, wide in FULL_WIDTH.items()}


def loosely(name: str) -> str:
    """What is left of a name after a spreadsheet, or a hurried typist, has been at it."""
    name = name if name.isascii() else name.translate(PLAIN_WIDTH)
    digits = name.removesuffix(".0")
    return (digits.lstrip("0") or "0") if digits.isdecimal() else header_key(name)


@lru_cache(maxsize=16_384)
def limits(field: FieldSpec, now: str = "") -> tuple[str, str]:
    """The field's minimum and maximum as stored values would spell them; blank where there is none."""

    def stored(limit: str, end_of_day: str) -> str:
        if limit in CLOCK_LIMITS and now and is_date(field):
            return (now if limit == "now" else f"{now[:10]} {end_of_day}")[: len(MOMENT_FORMATS[field.validation])]
        if not limit or limit in CLOCK_LIMITS or limit.startswith("["):
            return ""
        if is_moment(field):
            return read_moment(field, limit, needs_clock=False)
        return _checked_number(_with_point(limit, field.has_decimal_comma))

    if not (is_moment(field) or field.is_numeric):
        return "", ""
    low, high = stored(field.minimum, "00:00:00"), stored(field.maximum, "23:59:59")
    return (low or "0", high or "100") if field.type == "slider" else (low, high)


def describe_range(field: FieldSpec, now: str = "") -> str:
    low, high = (as_typed(field, limit) for limit in limits(field, now))
    if low and high:
        return f"from {low} to {high}"
    if low:
        return f"{low} or {'later' if is_moment(field) else 'more'}"
    return f"{high} or {'earlier' if is_moment(field) else 'less'}" if high else ""


def _choice(field: FieldSpec, text: str) -> str:
    if text in field.choices:
        return text
    # A label, or a code that a spreadsheet respelled, will do where it can mean only one choice.
    respelled = [code for code in field.choices if by_value(text.casefold()) == by_value(code.casefold())]
    meant = {*respelled, *field.codes_by_label.get(header_key(text), ())}
    if len(meant) == 1:
        return meant.pop()
    codes = ", ".join(list(field.choices)[:12]) + (", ..." if len(field.choices) > 12 else "")
    raise BadValue(f"must be one of the codes {codes}")


def _checked_number(text: str) -> str:
    if not _NUMBER.fullmatch(text):
        raise BadValue("must be a number, such as 12 or 3.5")
    return text


def _with_point(text: str, comma_is_decimal: bool) -> str:
    if "," in text and not comma_is_decimal and could_be_thousands(text):
        raise BadValue("could have a decimal comma or a thousands separator: use a point, or no separator")
    return text.replace(",", ".")


def _number(field: FieldSpec, text: str) -> str:
    text = text.replace("\N{MINUS SIGN}", "-")
    if field.has_decimal_comma and "." in text and could_be_thousands(text):
        raise BadValue("could have a decimal point or a thousands separator: use a comma, or no separator")
    if field.has_decimal_comma:
        text = text.replace(",", ".")
    if field.is_whole_number:
        if not _WHOLE_NUMBER.fullmatch(text):
            raise BadValue("must be a whole number")
        return text.partition(".")[0]
    places = _PLACES.match(field.validation)
    return _to_places(_checked_number(text), int(places[1])) if places else _checked_number(text)


def _to_places(number: str, places: int) -> str:
    """Spreadsheets drop closing zeros, so they are put back. Nothing is ever rounded."""
    whole, _, decimals = by_value(number).partition(".")
    if len(decimals) > places:
        raise BadValue(f"must have {places} decimal place{'s' if places > 1 else ''}")
    return number if re.fullmatch(rf".*\.\d{{{places}}}", number) else f"{whole}.{decimals:0<{places}}"


def _within_limits(field: FieldSpec, value: str, now: str) -> str:
    low, high = limits(field, now)
    if is_moment(field):
        outside = (low and value < low) or (high and value > high)
    else:
        outside = (low and Decimal(value) < Decimal(low)) or (high and Decimal(value) > Decimal(high))
    if not outside:
        return value
    if field.type == "slider" or field.has_tag("@FORCE-MINMAX"):
        raise BadValue(f"must be {describe_range(field, now)}")
    raise OutOfRange(describe_range(field, now), value)
