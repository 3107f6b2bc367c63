"""What a survey finds on one tab."""

from dataclasses import dataclass, field

from ..errors import column_letters
from ..limits import MAX_COLUMNS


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
