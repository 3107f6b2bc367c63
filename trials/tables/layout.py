"""Finds the table in a grid of cells, whether the grid came from CSV or from a sheet."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from . import limits
from .errors import TableError, column_letters, excerpt
from .formulas import unprotect
from .table import Row, Table, header_key, name_key

HEADER_SEARCH_ROWS = 50
_MARGIN_TITLE = "NOTES:"
_TOTALS = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)
_FIGURE = re.compile(r"[-+0-9.,%eE\s]+")


class Header(NamedTuple):
    position: int
    """Its place among the rows that are not blank."""
    matches: int
    """How many of the expected names it holds."""


def header_keys(names: Collection[str]) -> frozenset[str]:
    return frozenset(map(name_key, names)) - {""}


def filled_rows(grid: Iterable[list[str]], *, apostrophes: bool = True) -> Iterator[Row]:
    """Number the rows, tidy their cells and drop the blank rows. `apostrophes=False` promises that there are none."""
    tidy = _tidy if apostrophes else str.strip
    for number, raw in enumerate(grid, 1):
        cells = list(map(tidy, raw))
        if any(cells):
            yield Row(number, cells)


def _tidy(cell: str) -> str:
    return unprotect(cell.lstrip()).strip() if "'" in cell else cell.strip()


def top_rows(rows: Iterator[Row]) -> list[Row]:
    return list(islice(rows, HEADER_SEARCH_ROWS))


def find_header(top: list[Row], keys: frozenset[str]) -> Header:
    """The first row with the most expected names: without any, the first row."""
    best = Header(0, 0)
    for position, row in enumerate(top if keys else ()):
        matches = len(keys.intersection(map(name_key, row.cells[: limits.MAX_COLUMNS])))
        if matches > best.matches:
            best = Header(position, matches)
    return best


def build_table(
    rows: Iterator[Row], name: str, keys: frozenset[str], repeatable: frozenset[str], *, delimiter: str = ","
) -> Table:
    top = top_rows(rows)
    if not top:
        raise TableError(f"{name} is empty. It needs a row of column headers, with the data below it.")
    found = find_header(top, keys)
    if margin := _margin(top[found.position :]):
        top, rows = list(_without_margin(top, *margin)), _without_margin(rows, *margin)
        found = find_header(top, keys)
    header = top[found.position]
    limits.check_extent(name, columns=len(header.cells))
    named = _named_columns(header, name, repeatable)
    _check_titles(top[: found.position], header, name)
    body = list(chain(top[found.position + 1 :], rows))
    if found.matches > 1:
        _check_single_header(body, header, name)
    if len(body) > 1:
        _check_not_totals(body[-1], name)
    width = len(header.cells)
    if len(named) < width or any(len(row.cells) != width for row in body):
        body = _named_cells(body, header, named, name)
    headers = [header.cells[column].strip("\ufeff").strip() for column in named]
    return Table(name, headers, body, decimal_comma=delimiter != ",")


def _margin(top: list[Row]) -> tuple[int, int] | None:
    """REDCap's allocation templates have notes beyond an empty column. Gives the table's width, and their column."""
    for row in top:
        if _MARGIN_TITLE in row.cells:
            start = row.cells.index(_MARGIN_TITLE)
            width = max((at + 1 for at, text in enumerate(top[0].cells[:start]) if text), default=start)
            if width < start and not any(text != _MARGIN_TITLE for text in filter(None, top[0].cells[start:])):
                return width, start
    return None


def _without_margin(rows: Iterable[Row], width: int, start: int) -> Iterator[Row]:
    for number, cells in rows:
        # A value that has strayed into the gap stays, and is refused.
        kept = cells[:start] if any(cells[width:start]) else cells[:width]
        if any(kept):
            yield Row(number, kept)


def _named_columns(header: Row, name: str, repeatable: frozenset[str]) -> list[int]:
    columns: dict[str, int] = {}
    named = []
    for column, text in enumerate(header.cells):
        key = header_key(text)
        if key in columns and name_key(text) not in repeatable:
            raise TableError(
                f"{name}, row {header.number}: columns {column_letters(columns[key])} and {column_letters(column)} "
                f"both have the header {excerpt(text)}. Rename or delete one of them."
            )
        if key:
            columns[key] = column
            named.append(column)
    if not columns:
        raise TableError(f"{name}, row {header.number}: there are only invisible characters. Delete this row.")
    return named


def _check_titles(titles: list[Row], header: Row, name: str) -> None:
    """Refuse a row above the headers that looks like data. Skipping it as a title would lose it unnoticed."""
    width = sum(map(bool, header.cells))
    most = 1 if width <= 2 else max(2, width // 2)
    for row in titles:
        if sum(map(bool, row.cells)) > most:
            raise TableError(
                f"{name}, row {row.number}: this row is above the headers in row {header.number}, "
                "but has too many cells to be a title. Delete it, or move it below the headers if it is data."
            )


def _check_single_header(body: list[Row], header: Row, name: str) -> None:
    for row in body:
        if row.cells == header.cells:
            raise TableError(f"{name}, row {row.number}: the headers of row {header.number} recur. Delete this row.")


def _check_not_totals(last: Row, name: str) -> None:
    """Refuse a last row of totals, which would be read as one more cluster or participant."""
    first, *rest = filter(None, last.cells)
    if rest and _TOTALS.fullmatch(first) and all(map(_FIGURE.fullmatch, rest)):
        raise TableError(f"{name}, row {last.number}: this looks like a row of totals. Delete it, or rename it if not.")


def _named_cells(body: list[Row], header: Row, named: list[int], name: str) -> list[Row]:
    """Drop the columns without a header, once it is sure that no value is lost or out of place."""
    needed = named[-1] + 1
    usual = max(len(header.cells), min((len(row.cells) for row in body), default=0))
    kept = []
    for number, cells in body:
        if len(cells) < needed:
            raise TableError(
                f"{name}, row {number}: the row has only {len(cells)} of {needed} cells, so it may be cut short or "
                "have values in the wrong columns. Give it a cell for every header, even if empty, or delete it."
            )
        values = [cells[column] for column in named]
        if len(cells) - cells.count("") != len(values) - values.count(""):
            column = min({column for column, cell in enumerate(cells) if cell}.difference(named))
            raise TableError(
                f"{name}, row {number}, column {column_letters(column)}: there is a value, but no header for it in "
                f"row {header.number}. Name or delete the column, or delete row {header.number} if it is a title. "
                "In CSV, a value that holds the delimiter needs double quotes around it."
            )
        # An unquoted delimiter pushes the last cell out, which shows only in the count when that cell is empty.
        if len(cells) > usual:
            raise TableError(
                f"{name}, row {number}: the row has {len(cells)} cells where others have {usual}, so values may be "
                "in the wrong columns. Remove the extra delimiter, or put double quotes around the value that holds it."
            )
        kept.append(Row(number, values))
    return kept
