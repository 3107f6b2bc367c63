"""What arithmetic and comparisons do."""

import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from .values import BLANK, FALSE, TRUE, Name, Value, as_decimal, as_number, as_text, bounded, decimal_context

Operator = Callable[[Value, Value], Value]

ORDERING = ("<", "<=", ">", ">=")
MAX_EXPONENT = 1000
_EXACT_POWER_BITS = 2000
_INEXACT_DIGITS = 30
_GUARD_DIGITS = 10


def power(base: Fraction, exponent: Fraction) -> Fraction | None:
    """None where there is no finite, real result, or the exponent is beyond the limit."""
    if abs(exponent) > MAX_EXPONENT or (base == 0 and exponent < 0):
        return None
    bits = max(base.numerator.bit_length(), base.denominator.bit_length())
    if exponent.denominator == 1 and bits * abs(exponent) <= _EXACT_POWER_BITS:
        return base**exponent.numerator
    # Rounding the guard digits away makes 27 ^ (1/3) exactly 3.
    working = decimal_context(_INEXACT_DIGITS + _GUARD_DIGITS)
    result = working.power(as_decimal(base, working), as_decimal(exponent, working))
    result = decimal_context(_INEXACT_DIGITS).plus(result)
    return Fraction(result) if result.is_finite() else None


def _divide(dividend: Fraction, divisor: Fraction) -> Fraction | None:
    return dividend / divisor if divisor else None


def _arithmetic(operation: Callable[[Fraction, Fraction], Fraction | None]) -> Operator:
    def apply(left: Value, right: Value) -> Value:
        first, second = as_number(left), as_number(right)
        result = None if first is None or second is None else operation(first, second)
        return BLANK if result is None else bounded(result)

    return apply


def _comparison(test: Callable[[Any, Any], bool], *, ordering: bool = False) -> Operator:
    def apply(left: Value, right: Value) -> Value:
        first, second = as_number(left), as_number(right)
        by_spelling = not ordering and (isinstance(left, Name) or isinstance(right, Name))
        if first is not None and second is not None and not by_spelling:
            return TRUE if test(first, second) else FALSE
        texts = as_text(left), as_text(right)
        if ordering and BLANK in texts:
            return FALSE
        return TRUE if test(*texts) else FALSE

    return apply


OPERATORS: dict[str, Operator] = {
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(_divide),
    "^": _arithmetic(power),
    "=": _comparison(operator.eq),
    "==": _comparison(operator.eq),
    "<>": _comparison(operator.ne),
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt, ordering=True),
    "<=": _comparison(operator.le, ordering=True),
    ">": _comparison(operator.gt, ordering=True),
    ">=": _comparison(operator.ge, ordering=True),
}
