"""How large a file may be. Each limit is checked before the work that it would make slow."""

from .errors import TableError

MEGABYTE = 1_000_000

MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UNPACKED_BYTES = 600 * MEGABYTE
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
MAX_TABS = 1_000
MAX_TEXT_CHARACTERS = 200_000_000

# A workbook may expand to this much, and to so many times its own size besides. A cell counts beside its text.
FREE_EXPANSION_BYTES = 20 * MEGABYTE
MAX_EXPANSION_FACTOR = 300
BYTES_PER_CELL = 10


def check_file_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise TableError(f"{name} is larger than the limit of {MAX_FILE_BYTES // MEGABYTE} MB. Split it into parts.")


def check_extent(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, unit in (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise TableError(
                f"{name} spans {count:,} {unit}, and the limit is {limit:,}. "
                "Delete anything that lies outside the table, or split it into parts."
            )


class Expansion:
    """Adds up what a workbook's tabs will take once read, and refuses as soon as that is too much."""

    def __init__(self, name: str, file_size: int) -> None:
        self._name = name
        self._most = FREE_EXPANSION_BYTES + MAX_EXPANSION_FACTOR * file_size
        self._tabs = self._cells = self._characters = 0

    def check_unpacked(self, size: int) -> None:
        if size > (most := min(self._most, MAX_UNPACKED_BYTES)):
            raise TableError(
                f"{self._name} unpacks to more than its limit of {most // MEGABYTE} MB. Save the table as CSV."
            )

    def check_tabs(self, tabs: int) -> None:
        if tabs > MAX_TABS:
            raise TableError(f"{self._name} has more than the limit of {MAX_TABS:,} tabs. Delete those not needed.")

    def add_tab(self, rows: int, columns: int) -> None:
        self._tabs += 1
        self._cells += rows * columns
        self.check_tabs(self._tabs)
        check_extent(self._name, rows=rows, columns=columns, cells=self._cells)
        self._check_total()

    def add_text(self, characters: int) -> None:
        self._characters += characters
        self._check_total()

    def _check_total(self) -> None:
        most = min(self._most, MAX_TEXT_CHARACTERS + BYTES_PER_CELL * self._cells)
        if self._characters + BYTES_PER_CELL * self._cells > most:
            raise TableError(
                f"{self._name} expands to more than its limit of {most // MEGABYTE} MB once every cell is written out. "
                "Delete long text that is repeated and anything that lies outside the table, or save the table as CSV."
            )
