"""Numbers, text and blanks, and how one is read as another.

Numbers are exact fractions, so 0.1 + 0.2 = 0.3 and 1 / 3 * 3 = 1 on every machine. Trials are replayed with these
rules years later: a change to a constant here can change a past result.
"""

import re
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from functools import lru_cache

Value = Fraction | str

BLANK = ""
TRUE = Fraction(1)
FALSE = Fraction(0)

MAX_DIGITS = 100
"""On either side of the decimal point."""
SHOWN_DIGITS = 15

_SCALE: int = 10**MAX_DIGITS
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_LONGEST_NUMBER = 2 * MAX_DIGITS + 2


class Name(str):
    """Text that equals only its own spelling, even where it looks like a number: the record 007 is not 7."""


def bounded(number: Fraction) -> Value:
    """Keeps every step cheap: a number that is too large is blank, and one that is too fine is rounded."""
    if number.denominator > _SCALE:
        number = Fraction(round(number * _SCALE), _SCALE)
    return number if abs(number.numerator) < _SCALE * number.denominator else BLANK


def as_number(value: Value) -> Fraction | None:
    if not isinstance(value, str):
        return value
    return _read_number(value) if len(value) <= _LONGEST_NUMBER else None


@lru_cache(maxsize=4096)
def _read_number(text: str) -> Fraction | None:
    number = bounded(Fraction(text)) if _NUMBER.fullmatch(text) else BLANK
    return None if isinstance(number, str) else number


def is_true(value: Value) -> bool:
    """Blank and zero are false."""
    number = as_number(value)
    return bool(value if number is None else number)


def as_stored(value: Value) -> str:
    """As a calculated field holds it: "3" and never "3.0"."""
    number = as_number(value)
    return as_text(value if number is None else number)


def as_text(value: Value) -> str:
    if isinstance(value, str):
        return value
    if value.denominator == 1:
        return str(value.numerator)
    whole_digits = len(str(abs(value.numerator) // value.denominator))
    context = decimal_context(max(SHOWN_DIGITS, whole_digits))
    return format(context.normalize(as_decimal(value, context)), "f")


def as_decimal(number: Fraction, context: Context) -> Decimal:
    return context.divide(number.numerator, number.denominator)


def decimal_context(digits: int) -> Context:
    """A context that never raises, and owes nothing to the defaults of the process."""
    return Context(prec=digits, rounding=ROUND_HALF_UP, Emin=-2 * MAX_DIGITS, Emax=2 * MAX_DIGITS, clamp=0, traps=[])
