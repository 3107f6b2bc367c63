"""What the readers return."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from unicodedata import normalize

from trials.grouping import grouped

# The byte-order mark, the zero-width space and the word joiner.
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x2060])


def header_key(text: str) -> str:
    """What headers are matched by: the text without regard to letter case, stray spaces or how accents are coded."""
    return " ".join(normalize("NFC", text.translate(_INVISIBLE)).casefold().split())


def name_key(text: str) -> str:
    """A looser key than `header_key`: "Record Id" and "record-id" are both record_id."""
    return header_key(text).replace(" ", "_").replace("-", "_")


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
        """The position of the first of these names that is a header; failing that, of the one header like it."""
        for name in names:
            if (position := self._positions.get(header_key(name))) is not None:
                return position
        for name in names:
            if len(alike := self._alike.get(name_key(name), [])) == 1:
                return alike[0]
        return None

    @cached_property
    def _alike(self) -> dict[str, list[int]]:
        return grouped((name_key(header), position) for position, header in enumerate(self.headers))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {header_key(header): position for position, header in enumerate(self.headers)}
