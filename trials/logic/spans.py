"""Arithmetic on numbers that are known only to lie between two bounds.

Every result covers all that could come out, and may cover more.
"""

import operator
from collections.abc import Iterable
from fractions import Fraction
from math import inf
from typing import NamedTuple

from .functions import FUNCTIONS
from .operators import OPERATORS
from .values import BLANK, MAX_DIGITS, Value

Bound = Fraction | float
"""The only floats are the infinities."""

_LARGEST: int = 10**MAX_DIGITS


class Span(NamedTuple):
    """Any number from `low` to `high`."""

    low: Bound
    high: Bound


ANY_NUMBER = Span(-inf, inf)
NOT_NEGATIVE = Span(Fraction(0), inf)

Number = Fraction | Span


def bounds(number: Number) -> Span:
    return number if isinstance(number, Span) else Span(number, number)


def covering(numbers: Iterable[Number]) -> Number:
    lows, highs = zip(*map(bounds, numbers), strict=True)
    return _between(min(lows), max(highs))


def signs(left: Number, right: Number) -> list[Fraction]:
    """Those of -1, 0 and 1 that the sign of `left` less `right` could be."""
    first, second = bounds(left), bounds(right)
    overlap = first.low <= second.high and second.low <= first.high
    could_be = {-1: first.low < second.high, 0: overlap, 1: first.high > second.low}
    return [Fraction(sign) for sign, possible in could_be.items() if possible]


def apply(operation: str, *numbers: Number) -> set[Value | Span]:
    """What an operator or a function of numbers could give. BLANK is among them if it could have no result."""
    if not any(isinstance(number, Span) for number in numbers):
        return {(OPERATORS.get(operation) or FUNCTIONS[operation].apply)(*numbers)}  # type: ignore[arg-type]
    first, last = bounds(numbers[0]), bounds(numbers[-1])
    match operation:
        case "+":
            return {_between(first.low + last.low, first.high + last.high)}
        case "-":
            return {_between(first.low - last.high, first.high - last.low)}
        case "*":
            return {_product(first, last)}
        case "/" if last.low > 0 or last.high < 0:
            return {_product(first, Span(_reciprocal(last.high), _reciprocal(last.low)))}
        case "min" | "max":
            pick = min if operation == "min" else max
            return {_between(pick(first.low, last.low), pick(first.high, last.high))}
        case "abs":
            return {_between(max(Fraction(0), first.low, -first.high), max(-first.low, first.high))}
        case "sqrt":
            return {NOT_NEGATIVE, BLANK}
        case "round" | "rounddown" | "roundup" if not any(isinstance(places, Span) for places in numbers[1:]):
            return _rounded(operation, first, *numbers[1:])
    return {ANY_NUMBER, BLANK}


def _rounded(operation: str, span: Span, *places: Number) -> set[Value | Span]:
    """Rounding keeps numbers in order, so the bounds of the result are the rounded bounds."""
    if apply(operation, Fraction(0), *places) == {BLANK}:
        return {BLANK}
    low, high = (bound if isinstance(bound, float) else apply(operation, bound, *places).pop() for bound in span)
    if isinstance(low, Bound) and isinstance(high, Bound):
        return {_between(low, high)}
    return {ANY_NUMBER, BLANK}


def _product(first: Span, second: Span) -> Number:
    # Zero times a number is zero, however large the number.
    corners = [operator.mul(one, other) if one and other else Fraction(0) for one in first for other in second]
    return _between(min(corners), max(corners))


def _reciprocal(bound: Bound) -> Fraction:
    return Fraction(0) if isinstance(bound, float) else 1 / bound


def _between(low: Bound, high: Bound) -> Number:
    """A bound with too many digits is given up, which keeps every step cheap."""
    if _is_short(low) and low == high:
        return Fraction(low)
    return Span(low if _is_short(low) else -inf, high if _is_short(high) else inf)


def _is_short(bound: Bound) -> bool:
    return isinstance(bound, Fraction) and max(abs(bound.numerator), bound.denominator) < _LARGEST
