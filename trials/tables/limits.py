"""How large a file may be. Each limit is checked before the work that it would make slow."""

from .errors import TableError

MEGABYTE = 1_000_000

MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UNPACKED_BYTES = 600 * MEGABYTE
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000


def check_file_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise TableError(f"{name} is larger than the limit of {MAX_FILE_BYTES // MEGABYTE} MB. Split it into parts.")


def check_unpacked_size(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise TableError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB. Save the table as CSV."
        )


def check_extent(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, unit in (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise TableError(
                f"{name} spans {count:,} {unit}, and the limit is {limit:,}. "
                "Delete anything that lies outside the table, or split it into parts."
            )
