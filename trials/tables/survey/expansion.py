"""Adds up what a workbook will take once read, and refuses as soon as that is too much."""

from collections.abc import Sequence
from zipfile import ZipInfo

from .. import limits
from ..errors import TableError, column_letters
from .findings import Survey


def utf8_length(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode())


class Expansion:
    def __init__(self, name: str) -> None:
        self._name = name
        self._tabs: list[Survey] = []
        self._cells = self._unwritten_cells = self._text_bytes = 0

    def check_unpacked(self, parts: Sequence[ZipInfo]) -> None:
        """Each part is measured against its own packed size, so a picture allows the tabs nothing."""
        if sum(part.file_size for part in parts) > limits.MAX_UNPACKED_BYTES:
            most = f"the limit of {limits.MAX_UNPACKED_BYTES // limits.MEGABYTE} MB"
        elif sum(map(_excess_bytes, parts)) > limits.FREE_UNPACKED_BYTES:
            most = f"{limits.MAX_PACKING_FACTOR} times the packed size of its tabs"
        else:
            return
        raise TableError(f"{self._name} unpacks to more than {most}. Save the table as CSV.")

    def check_tabs(self, tabs: int) -> None:
        if tabs > limits.MAX_TABS:
            raise TableError(
                f"{self._name} has more than the limit of {limits.MAX_TABS:,} tabs. Delete those not needed."
            )

    def add_tab(self, tab: Survey) -> None:
        self._tabs.append(tab)
        self._cells += tab.rows * tab.columns
        self._unwritten_cells += _unwritten_cells(tab)
        self.check_tabs(len(self._tabs))
        limits.check_extent(self._place(tab), rows=tab.rows, columns=tab.columns, cells=self._cells)
        if self._unwritten_cells > limits.MAX_UNWRITTEN_CELLS:
            raise TableError(
                f"{self._place(max(self._tabs, key=_unwritten_cells))} expands to more blank or repeated cells than "
                f"the limit of {limits.MAX_UNWRITTEN_CELLS:,}. Delete the rows and columns outside the table, even "
                "those that are only formatted, or save the table as CSV."
            )

    def add_text(self, size: int) -> None:
        self.check_text(size)
        self._text_bytes += size

    def check_text(self, size: int) -> None:
        """Refuses if so many more bytes of text would be too much, but does not add them."""
        if self._text_bytes + size > limits.MAX_TEXT_BYTES:
            raise TableError(
                f"{self._name} expands to more than its limit of {limits.MAX_TEXT_BYTES // limits.MEGABYTE} MB of text "
                "once every cell is written out. Delete long text that is repeated, or save the table as CSV."
            )

    def _place(self, tab: Survey) -> str:
        columns = max(tab.columns, tab.formatted_columns)
        if not (tab.rows and 0 < columns <= limits.MAX_COLUMNS):
            return f'{self._name}, tab "{tab.name}"'
        return f'{self._name}, tab "{tab.name}" (A1 to {column_letters(columns - 1)}{tab.rows})'


class NoLimits(Expansion):
    """For a stored file, which met the limits of its day."""

    def check_unpacked(self, parts: Sequence[ZipInfo]) -> None: ...
    def check_tabs(self, tabs: int) -> None: ...
    def add_tab(self, tab: Survey) -> None: ...
    def check_text(self, size: int) -> None: ...


def _excess_bytes(part: ZipInfo) -> int:
    return max(0, part.file_size - limits.MAX_PACKING_FACTOR * part.compress_size)


def _unwritten_cells(tab: Survey) -> int:
    loaded = tab.rows * tab.columns + tab.formatted_blanks + (limits.REPEATED_VALUE_WEIGHT - 1) * tab.repeated_values
    return max(0, loaded - limits.CELLS_PER_WRITTEN_VALUE * tab.written_values)
