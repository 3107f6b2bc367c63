"""Refuses a table with hidden rows or columns: only its author knows whether they were meant to be loaded."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

from .errors import TableError, column_letters

_MOST_NAMED = 10


def check_rows(name: str, filled: Sequence[int], hidden: list[range]) -> None:
    if numbers := _among(filled, hidden):
        raise TableError(
            f"{name}, {_listed('row', numbers, str)}: hidden or filtered out, but not empty. "
            "Unhide the rows and clear any filter if they should be loaded, or else delete them."
        )


def check_columns(name: str, columns: int, hidden: list[range], is_filled: Callable[[int], bool]) -> None:
    if numbers := list(filter(is_filled, _among(range(1, columns + 1), hidden))):
        raise TableError(
            f"{name}, {_listed('column', numbers, lambda number: column_letters(number - 1))}: hidden, but not empty. "
            "Unhide the columns if they should be loaded, or else delete them."
        )


def _among(numbers: Sequence[int], spans: list[range]) -> list[int]:
    """Those of the ascending numbers that lie in any of the spans."""
    found: list[int] = []
    for span in sorted(spans, key=lambda span: span.start):
        first = max(span.start, found[-1] + 1) if found else span.start
        found += numbers[bisect_left(numbers, first) : bisect_left(numbers, span.stop)]
    return found


def _listed(noun: str, numbers: list[int], spell: Callable[[int], str]) -> str:
    """Such as "rows 3, 7 to 9"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    named = [spell(run[0]) if len(run) == 1 else f"{spell(run[0])} to {spell(run[-1])}" for run in runs[:_MOST_NAMED]]
    if unnamed := sum(map(len, runs[_MOST_NAMED:])):
        named.append(f"and {unnamed:,} more")
    return f"{noun if len(numbers) == 1 else noun + 's'} {', '.join(named)}"
