"""The observer's view of single schedules, for where following every history would cost too much.

A *layout* is an order of a superblock's blocks with a pattern for each, and all layouts are equally likely. A
schedule's *readings* are the layouts that spell it, so its chance is their number over that of all layouts.
"""

from collections.abc import Sequence
from functools import cache, reduce
from math import factorial, perm, prod
from operator import and_

from ..patterns import Pattern
from ..plan import SchemeRow
from .graph import Budget, Endings

# What looking at one place of one block costs, in steps from one reading to the next.
_PLACE_STEPS = 5


def count_layouts(rows: Sequence[SchemeRow]) -> int:
    orders = factorial(sum(row.count for row in rows)) // prod(factorial(row.count) for row in rows)
    return orders * prod(
        row.kind.count**row.count if row.replacement else perm(row.kind.count, row.count) for row in rows
    )


class Reader:
    """Finds a schedule's readings.

    A partial reading is stored as one integer key. Its low bits hold how many blocks each row has left, and above
    those is a bit for each pattern that is used up.
    """

    def __init__(self, rows: Sequence[SchemeRow], budget: Budget) -> None:
        self._rows, self._budget = rows, budget
        self._width = max(row.count for row in rows).bit_length()
        self._following = cache(self._count_following)

    def read(self, schedule: Pattern) -> tuple[list[bool], int]:
        """Which places were certain, and the number of readings."""
        units = [1 << self._width * at for at in range(len(self._rows))]
        ending_at = {0: {sum(row.count * unit for row, unit in zip(self._rows, units, strict=True)): 1}}
        bits: dict[tuple[int, Pattern], int] = {}
        is_open = [False] * len(schedule)
        for start in range(len(schedule)):
            readings = ending_at.pop(start, {})
            for at, row in enumerate(self._rows if readings else ()):
                self._budget.spend(len(readings) + _PLACE_STEPS * row.block_size)
                left = (units[at] << self._width) - units[at]
                if not (keys := [key for key in readings if key & left]):
                    continue
                block, in_all = schedule[start : start + row.block_size], 0 if row.replacement else reduce(and_, keys)
                used = [pattern for (of, pattern), bit in bits.items() if of == at and in_all & bit] if in_all else []
                if self._follow(at, block, used, is_open, start):
                    new_bit = units[-1] << self._width + len(bits)
                    bit = 0 if row.replacement else bits.setdefault((at, block), new_bit)
                    longer, step = ending_at.setdefault(start + len(block), {}), bit - units[at]
                    for key in keys:
                        if not key & bit:
                            longer[key + step] = longer.get(key + step, 0) + readings[key]
        return [not each for each in is_open], sum(ending_at[len(schedule)].values())

    def _follow(self, row: int, block: Pattern, used: list[Pattern], is_open: list[bool], start: int) -> bool:
        """Marks the places at which this row could have gone on otherwise. True if it has the whole block."""
        for place, given in enumerate(block):
            counts = self._following(row, block[:place])
            if used:
                counts = {code: count - sum(it[place] == code for it in used) for code, count in counts.items()}
                used = [it for it in used if it[place] == given]
            if not is_open[start + place]:
                is_open[start + place] = any(count for code, count in counts.items() if code != given)
            if not counts.get(given):
                return False
        return True

    def _count_following(self, row: int, begun: Pattern) -> dict[str, int]:
        """For each code, count the row's patterns that start with `begun` and continue with that code."""
        kind = self._rows[row].kind
        self._budget.spend(_PLACE_STEPS * len(kind.codes) * kind.size * (len(kind.permuted + kind.fixed) + 4))
        endings = reduce(Endings.after, begun, Endings.of(kind))
        return {code: endings.after(code).number for code in kind.codes}
