"""Reads the sheets of .xlsx, .xls and .ods workbooks."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import MAXYEAR, datetime, time, timedelta
from decimal import Decimal
from io import BytesIO
from typing import TYPE_CHECKING

from . import hidden, limits
from .errors import TableError, column_letters
from .files import AcceptedFile
from .layout import build_table, filled_rows, find_header, top_rows
from .number_formats import UnclearNumber
from .table import Row, Table, name_key

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

    from .survey import Survey

_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_Corners = tuple[tuple[int, int], tuple[int, int]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        from .survey import Survey, survey_tabs

        limits.check_file_size(len(data), name)
        self._name, self._is_accepted = name, isinstance(data, AcceptedFile)
        with _refusing_damage(name):
            surveys = None if isinstance(data, AcceptedFile) and not data.reads_formats else survey_tabs(data, name)
            self._book = CalamineWorkbook.from_filelike(BytesIO(data))
            tabs = self._book.sheet_names
            self._surveys = dict(zip(tabs, [Survey] * len(tabs) if surveys is None else surveys, strict=True))
        if surveys and len(self._surveys) < len(tabs):
            raise TableError(f"{name} has two tabs with the same name. Rename one of them.")
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.tabs = [sheet.name for sheet in sheets]
        self.visible_tabs = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def sheet(self, tab: str) -> "Sheet":
        from python_calamine import MergedCellsNotSupported

        name = f'{self._name}, tab "{tab}"'
        with _refusing_damage(name):
            survey = self._surveys[tab]()
            try:
                cells = self._book.get_sheet_by_name(tab, load_merged_cells=True)
                merged = cells.merged_cell_ranges
            except MergedCellsNotSupported:  # An .ods file.
                cells, merged = self._book.get_sheet_by_name(tab, load_merged_cells=False), []
            return Sheet(cells, merged, survey.only_formats() if self._is_accepted else survey, name)


class Sheet:
    def __init__(self, cells: "CalamineSheet", merged: list[_Corners], survey: "Survey", name: str) -> None:
        self.tab = cells.name
        self._merged = merged
        self._survey = survey
        self._name = name
        self._values = cells.to_python(skip_empty_area=False)
        self._unclear_rows = self._apply_formats()

    def is_empty(self) -> bool:
        return next(self._rows(), None) is None

    def matches(self, keys: frozenset[str]) -> int:
        """How many of the expected headers the sheet has."""
        return find_header(top_rows(self._rows()), keys).matches

    def table(
        self, keys: frozenset[str], repeatable: frozenset[str] = frozenset(), *, ignores_others: bool = False
    ) -> Table:
        if address := self._survey.unreadable_cell:
            raise TableError(
                f"{self._name}, cell {address}: there is an error such as #N/A, or a formula that was "
                "never calculated. Correct or clear the cell in a spreadsheet program, and save the workbook."
            )
        table = build_table(self._rows(), self._name, keys, repeatable)
        if table.rows:
            self._check_merged_cells(table.rows[0].number, table.rows[-1].number)
        if self._unclear_rows:
            self._check_unclear_numbers(keys, ignores_others)
        self._check_hidden([row.number for row in table.rows])
        return table

    def _rows(self) -> Iterator[Row]:
        # One stray cell can put a million blank rows above it.
        blank = [""] * len(self._values[0]) if self._values else []
        return filled_rows([] if values == blank else list(map(_cell_text, values)) for values in self._values)

    def _apply_formats(self) -> dict[int, list[int]]:
        """Put 007 for a 7 that is shown so. Returns, by column, the rows of numbers that could be read in two ways."""
        unclear: dict[int, list[int]] = {}
        for row, column, number_format in self._survey.formatted_cells():
            values = self._values[row - 1] if 0 < row <= len(self._values) else []
            if 0 < column <= len(values) and type(value := values[column - 1]) in (int, float):
                try:
                    values[column - 1] = number_format.show(_cell_text(value))
                except UnclearNumber:
                    unclear.setdefault(column, []).append(row)
        return unclear

    def _check_unclear_numbers(self, keys: frozenset[str], ignores_others: bool) -> None:
        top = top_rows(self._rows())
        header = top[find_header(top, keys).position]
        for column, rows in sorted(self._unclear_rows.items()):
            title, below = header.cells[column - 1], [row for row in rows if row > header.number]
            if title and below and (name_key(title) in keys or not ignores_others):
                raise TableError(
                    f"{self._name}, cell {column_letters(column - 1)}{min(below)}: the cell's format shows another "
                    "number than it holds, such as one in thousands, so either could be meant. "
                    "Give the column the format General, and check its numbers."
                )

    def _check_hidden(self, rows: list[int]) -> None:
        def is_filled(column: int) -> bool:
            return any(str(self._values[row - 1][column - 1]).strip() for row in rows)

        hidden.check_rows(self._name, rows, self._survey.hidden_rows)
        hidden.check_columns(self._name, len(self._values[0]), self._survey.hidden_columns, is_filled)

    def _check_merged_cells(self, first_row: int, last_row: int) -> None:
        """Refuse merged cells: the value looks as if it were in each of them, but is stored only in the first."""
        for (top, left), (bottom, _) in self._merged:
            if bottom + 1 >= first_row and top < last_row and self._values[top][left : left + 1] not in ([], [""]):
                raise TableError(
                    f"{self._name}, cell {column_letters(left)}{top + 1}: the cell is merged with others. "
                    "Unmerge them, and give each its own value."
                )


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except TableError:
        raise
    # Damage surfaces as a dozen kinds of error from zip, zlib and XML, or as a Rust panic, which is no Exception.
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise TableError(
            f"{name} cannot be opened: it is damaged, is protected by a password, or is not a workbook. "
            "Save it again, without a password, as .xlsx or CSV."
        ) from error


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\r\n", "\n").replace("\r", "\n")
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        # Spreadsheets show 15 digits; those beyond are binary noise.
        text = f"{value or 0:.15g}"
        if "e" not in text:
            return text
        if abs(value) > 2**53:  # Its last digits are gone, and this spelling shows that.
            return text.upper()
        return str(int(value)) if abs(value) >= 1 else format(Decimal(text), "f")
    if isinstance(value, datetime):
        # A time is stored as a fraction of a day, so it can fall just short of its second.
        moment = value + timedelta(milliseconds=500) if value.year < MAXYEAR else value
        return moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, time):
        return _clock(value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        return _clock(value.total_seconds())
    return str(value)


def _clock(total_seconds: float) -> str:
    minutes, seconds = divmod(round(abs(total_seconds)), 60)
    return f"{'-' if total_seconds < 0 else ''}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
