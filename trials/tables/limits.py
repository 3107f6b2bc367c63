"""How large a file may be. Each limit is checked before the work that it would make slow."""

from .errors import TableError

MEGABYTE = 1_000_000

MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UNPACKED_BYTES = 600 * MEGABYTE
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
MAX_TABS = 1_000
MAX_TEXT_BYTES = 100 * MEGABYTE

# Blank and repeated cells take no room in a workbook, but do in memory: this many fit in 300 MB.
MAX_UNWRITTEN_CELLS = 3_500_000
# A real table may be mostly blanks, so each value that the file writes out allows this many cells more.
CELLS_PER_WRITTEN_VALUE = 10
# A repeated value takes as much memory as this many blank cells.
REPEATED_VALUE_WEIGHT = 5

# The parts of a workbook may unpack to so many times their own packed size, and together to this much more.
MAX_PACKING_FACTOR = 300
FREE_UNPACKED_BYTES = 20 * MEGABYTE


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
