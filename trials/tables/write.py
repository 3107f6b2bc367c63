"""The writers of CSV and .xlsx."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from io import StringIO, TextIOWrapper
from itertools import chain, islice
from typing import IO, Any, BinaryIO, Protocol, TextIO

from .errors import TableError, column_letters
from .formulas import FORMULA_STARTS, protect

_ROWS_PER_WRITE = 500
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
# Without quotes, a reader could take these for a sign of another delimiter or another format.
_MISLEADING_HEADER = re.compile(r"[;\t]|^(?:[<%{]|sep=)", re.IGNORECASE)
_SUSPECT_STARTS = frozenset("'" + FORMULA_STARTS)
_SUSPECT_CELL = re.compile(f",['{re.escape(FORMULA_STARTS)}]")

_EXCEL_ROWS = 1_048_576
_EXCEL_COLUMNS = 16_384
_EXCEL_CELL_CHARACTERS = 32_767
_EXCEL_EXACT_BELOW = 10**15
_NARROWEST, _WIDEST = 8, 60


class TextSink(Protocol):
    def write(self, text: str, /) -> object: ...


def write_to_temporary_file(write: Callable[[TextIO], None], encoding: str) -> IO[bytes]:
    """Write to a temporary file and return it for sending. In a stream, a failure would look like a short file."""
    from tempfile import TemporaryFile

    stream = TextIOWrapper(TemporaryFile(), encoding=encoding, newline="")  # noqa: SIM115
    write(stream)
    content = stream.detach()
    content.seek(0)
    return content


def field_headers(own_columns: Sequence[str], fields: Sequence[str]) -> list[str]:
    """The fields' headers, with "field_" put before any that would clash with one of `own_columns`."""
    headers: list[str] = []
    for field in fields:
        header = field
        while header.lower() in own_columns or (header != field and header in (*fields, *headers)):
            header = f"field_{header}"
        headers.append(header)
    return headers


def write_csv(stream: TextSink, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write None as a blank and anything else as its `str`. Every write ends with a line feed."""
    misleading = any(map(_MISLEADING_HEADER.search, headers))
    stream.write(",".join(_quoted(protect(header)) if misleading else _csv_cell(header) for header in headers) + "\n")
    lines = map(_csv_line, rows)
    while batch := list(islice(lines, _ROWS_PER_WRITE)):
        stream.write("\n".join(batch) + "\n")


def csv_text(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """What `write_csv` writes, as one string."""
    stream = StringIO()
    write_csv(stream, headers, rows)
    return stream.getvalue()


def _csv_line(row: Sequence[object]) -> str:
    # Most rows need neither quotes nor apostrophes, and one look at the whole line is the fast way to know.
    cells = ["" if value is None else f"{value!s}" for value in row]
    line = ",".join(cells)
    if line.count(",") >= len(cells) or '"' in line or "\n" in line or "\r" in line:
        return ",".join(map(_csv_cell, cells))
    if line[:1] in _SUSPECT_STARTS or _SUSPECT_CELL.search(line):
        return ",".join([protect(cell) if cell[:1] in _SUSPECT_STARTS else cell for cell in cells])
    return line


def _csv_cell(text: str) -> str:
    if text[:1] in _SUSPECT_STARTS:
        text = protect(text)
    return _quoted(text) if _NEEDS_QUOTES.search(text) else text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def write_workbook(stream: BinaryIO, tabs: Mapping[str, tuple[Sequence[str], Iterable[Sequence[object]]]]) -> None:
    """Write an .xlsx workbook from each tab's headers and rows. Numbers are numbers; text is always text."""
    from tempfile import TemporaryDirectory

    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import DuplicateWorksheetName, InvalidWorksheetName

    # Rows pass through scratch files, which must not outlive a failure.
    with (
        TemporaryDirectory() as scratch,
        Workbook(stream, {"constant_memory": True, "tmpdir": scratch}) as workbook,
    ):
        bold = workbook.add_format({"bold": True})
        for tab, (headers, rows) in tabs.items():
            try:
                sheet = workbook.add_worksheet(tab)
            except (DuplicateWorksheetName, InvalidWorksheetName) as error:
                raise TableError(f'"{tab}" cannot be the name of a tab. {error}') from None
            _write_sheet(sheet, headers, rows, bold)


def _write_sheet(sheet: Any, headers: Sequence[str], rows: Iterable[Sequence[object]], header_style: object) -> None:
    widths: dict[int, int] = {}
    for row, values in enumerate(chain([headers], rows)):
        if row >= _EXCEL_ROWS or len(values) > _EXCEL_COLUMNS:
            raise TableError(
                f'Tab "{sheet.name}" is beyond a workbook\'s {_EXCEL_ROWS:,} rows or {_EXCEL_COLUMNS:,} columns. '
                "Use CSV instead."
            )
        for column, value in enumerate(values):
            if value is not None and (length := _write_cell(sheet, row, column, value, None if row else header_style)):
                widths[column] = max(length, widths.get(column, _NARROWEST))
    for column, width in widths.items():
        sheet.set_column(column, column, min(width + 2, _WIDEST))
    sheet.freeze_panes(1, 0)


def _write_cell(sheet: Any, row: int, column: int, value: object, style: object) -> int:
    """Returns the length of the cell's text."""
    text = str(value)
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float | Decimal) and _fits_a_number_cell(value):
        sheet.write_number(row, column, float(value))
    elif text:
        stored = _stored_text(text)
        if len(stored) > _EXCEL_CELL_CHARACTERS:
            raise TableError(
                f'Tab "{sheet.name}", cell {column_letters(column)}{row + 1}: the text is longer than the '
                f"{_EXCEL_CELL_CHARACTERS:,} characters that a workbook allows. Use CSV instead."
            )
        sheet.write_string(row, column, stored, style)
    return len(text)


def _fits_a_number_cell(number: int | float | Decimal) -> bool:
    return (isinstance(number, int) or math.isfinite(number)) and -_EXCEL_EXACT_BELOW < number < _EXCEL_EXACT_BELOW


def _stored_text(text: str) -> str:
    # A text cell is never run, so only text that the reader would take for protected needs an apostrophe.
    if text.startswith("'"):
        return protect(text)
    # XlsxWriter would copy this into the file as raw XML. The reader strips the space again.
    if text.startswith("<r>") and text.endswith("</r>"):
        return text + " "
    return text
