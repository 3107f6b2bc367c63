"""What the readers return."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# The byte-order mark, the zero-width space and the word joiner.
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x2060])


def header_key(text: str) -> str:
    """What headers are matched by: the text without regard to letter case or stray spaces."""
    return " ".join(text.translate(_INVISIBLE).casefold().split())


class Row(NamedTuple):
    number: int
    """The row number that a person sees in a spreadsheet."""
    cells: list[str]


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    rows: list[Row]
    decimal_comma: bool = False
    """The file's delimiter is not a comma, so a comma in a number may be a decimal mark."""

    def column(self, *names: str) -> int | None:
        """The position of the first of these names that is a header."""
        for name in names:
            if (position := self._positions.get(header_key(name))) is not None:
                return position
        return None

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {header_key(header): position for position, header in enumerate(self.headers)}
