"""What a survey finds on one tab."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..errors import column_letters
from ..limits import MAX_COLUMNS
from ..number_formats import NumberFormat


class Damage(Exception):
    """The file breaks the rules of its format."""


@dataclass
class Survey:
    """Rows and columns are counted from 1."""

    name: str = ""
    rows: int = 0
    columns: int = 0
    written_values: int = 0
    repeated_values: int = 0
    """The copies that an .ods file asks for without writing them out."""
    formatted_blanks: int = 0
    """The blank cells after the last value of an .ods row that calamine stores all the same."""
    formatted_columns: int = 0
    unreadable_cell: str | None = None
    """The address of a cell that holds an error, or a formula without a result."""
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    _formatted: "dict[NumberFormat, array[int]]" = field(default_factory=dict)
    """The row, column, height and width of each patch of cells, packed because there may be millions."""

    def note_format(self, number_format: NumberFormat, row: int, column: int, height: int = 1, width: int = 1) -> None:
        if number_format not in self._formatted:
            self._formatted[number_format] = array("I")
        self._formatted[number_format].extend((row, column, height, width))

    def formatted_cells(self) -> Iterator[tuple[int, int, NumberFormat]]:
        """The row and column of each cell whose format can change what a number says."""
        for number_format, patches in self._formatted.items():
            for top, left, height, width in zip(*[iter(patches)] * 4, strict=True):
                for row in range(top, top + height):
                    for column in range(left, left + width):
                        yield row, column, number_format

    def only_formats(self) -> "Survey":
        return Survey(self.name, _formatted=self._formatted)

    def include(self, row: int, column: int) -> None:
        if row > self.rows:
            self.rows = row
        if column > self.columns:
            self.columns = column

    def note_unreadable(self, row: int, column: int) -> None:
        if not self.unreadable_cell and column <= MAX_COLUMNS:
            self.unreadable_cell = f"{column_letters(column - 1)}{row}"


def count(text: str) -> int:
    if (number := int(text)) < 0:
        raise Damage(f"a count of {number}")
    return number
