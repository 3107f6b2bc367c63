"""The functions that an expression may call. To add one, add a row to FUNCTIONS, and see `spans.apply`."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from .dates import datediff
from .operators import OPERATORS
from .values import BLANK, MAX_DIGITS, Value, as_number, bounded, is_true

_HALF = Fraction(1, 2)


class Function(NamedTuple):
    apply: Callable[..., Value]
    """Takes the arguments' values, and never raises."""
    fewest: int
    most: int | None
    usage: str


def _if(condition: Value, when_true: Value, when_false: Value) -> Value:
    return when_true if is_true(condition) else when_false


def _abs(value: Value) -> Value:
    number = as_number(value)
    return BLANK if number is None else abs(number)


def _sqrt(value: Value) -> Value:
    return OPERATORS["^"](value, _HALF)


def _total(numbers: list[Fraction]) -> Value:
    total: Value = Fraction(0)
    for number in numbers:
        total = OPERATORS["+"](total, number)
    return total


def _mean(numbers: list[Fraction]) -> Value:
    return OPERATORS["/"](_total(numbers), Fraction(len(numbers)))


def _summary(summarize: Callable[[list[Fraction]], Value]) -> Callable[..., Value]:
    def apply(*values: Value) -> Value:
        numbers = [number for number in map(as_number, values) if number is not None]
        return summarize(numbers) if numbers else BLANK

    return apply


def _half_away_from_zero(number: Fraction) -> int:
    return math.floor(number + _HALF) if number >= 0 else math.ceil(number - _HALF)


def _rounding(to_integer: Callable[[Fraction], int]) -> Callable[..., Value]:
    def apply(value: Value, decimals: Value = "0") -> Value:
        number, places = as_number(value), as_number(decimals)
        if number is None or places is None or places.denominator != 1 or abs(places) > MAX_DIGITS:
            return BLANK
        scale = Fraction(10) ** places.numerator
        return bounded(to_integer(number * scale) / scale)

    return apply


FUNCTIONS: dict[str, Function] = {
    "abs": Function(_abs, 1, 1, "abs(number)"),
    "datediff": Function(datediff, 3, 5, 'datediff(date, date, "d") or datediff(date, date, "d", true)'),
    "if": Function(_if, 3, 3, "if(condition, value if true, value if false)"),
    "max": Function(_summary(max), 1, None, "max(number, number, ...)"),
    "mean": Function(_summary(_mean), 1, None, "mean(number, number, ...)"),
    "min": Function(_summary(min), 1, None, "min(number, number, ...)"),
    "round": Function(_rounding(_half_away_from_zero), 1, 2, "round(number) or round(number, decimals)"),
    "rounddown": Function(_rounding(math.floor), 1, 2, "rounddown(number) or rounddown(number, decimals)"),
    "roundup": Function(_rounding(math.ceil), 1, 2, "roundup(number) or roundup(number, decimals)"),
    "sqrt": Function(_sqrt, 1, 1, "sqrt(number)"),
    "sum": Function(_summary(_total), 1, None, "sum(number, number, ...)"),
}
SUMMARIES = ("max", "mean", "min", "sum")
"""These skip an argument that is blank."""
