"""Surveys an .ods file, in which a row, a cell or a space may say that it is repeated."""

from bisect import bisect_left

from ..limits import MAX_COLUMNS
from ..number_formats import NumberFormat, telling_format
from .archive import Archive
from .expansion import Expansion, utf8_length
from .findings import Damage, Survey, count
from .ods_styles import OdsStyles

_CELLS = ("table:table-cell", "table:covered-table-cell")
_TEXT_ATTRIBUTES = frozenset(("office:string-value", "office:date-value", "office:time-value", "table:formula"))
_VALUE_ATTRIBUTES = _TEXT_ATTRIBUTES | {"office:value-type", "office:value", "office:boolean-value"}
_REPEATED = "table:number-columns-repeated"
_HIDDEN = ("collapse", "filter")
_RUN_BYTES = 100
_PERCENT = telling_format("0%")


def survey_ods(archive: Archive, expansion: Expansion) -> list[Survey]:
    styles = OdsStyles()
    if "styles.xml" in archive.members:
        archive.parse("styles.xml", styles.start, styles.end, styles.text)
    surveyor = _Surveyor(styles, expansion)
    archive.parse("content.xml", surveyor.start, surveyor.end, surveyor.text)
    return surveyor.tabs


class _Surveyor:
    def __init__(self, styles: OdsStyles, expansion: Expansion) -> None:
        self.tabs: list[Survey] = []
        self._expansion = expansion
        self._styles, self._in_body = styles, False
        self._formats: dict[str, NumberFormat] = {}
        # A cell without a style takes its row's, or else its column's. Columns come in runs, each with its last number.
        self._row_style = ""
        self._column_ends: list[int] = []
        self._column_styles: list[str] = []
        self._tab = Survey()
        self._in_table = self._in_row = self._in_cell = False
        self._row = self._column = self._described_columns = 0
        self._row_copies = self._cell_copies = 1
        self._trailing_blanks = self._last_blanks = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._in_cell:
            if tag == "text:p":  # By far the commonest, so it is spared a call.
                self._expansion.add_text(self._cell_copies)
            else:
                self._start_within_cell(tag, attributes)
        elif tag in _CELLS:
            self._start_cell(attributes)
        elif tag == "table:table-row":
            self._start_row(attributes)
        elif tag == "table:table-column":
            first = self._described_columns + 1
            self._described_columns += count(attributes.get(_REPEATED, "1"))
            if attributes.get("table:visibility") in _HIDDEN:
                self._tab.hidden_columns.append(range(first, self._described_columns + 1))
            if self._formats and len(self._column_ends) < MAX_COLUMNS:
                self._column_ends.append(self._described_columns)
                self._column_styles.append(attributes.get("table:default-cell-style-name", "Default"))
        elif tag == "table:table":
            self._start_table(attributes)
        elif not self._in_body:
            self._styles.start(tag, attributes)

    def text(self, text: str) -> None:
        self._expansion.add_text(utf8_length(text) * (self._cell_copies if self._in_cell else 1))
        if not self._in_body:
            self._styles.text(text)

    def end(self, tag: str) -> None:
        if self._in_cell:
            self._in_cell = tag not in _CELLS
        elif tag == "table:table-row":
            # Calamine stores the blank cells that end a row, all but their last run.
            self._tab.formatted_blanks += self._trailing_blanks - self._last_blanks
            self._tab.formatted_columns = max(self._tab.formatted_columns, self._column - self._last_blanks)
            self._in_row = False
            self._trailing_blanks = self._last_blanks = 0
        elif tag == "table:table":
            self._expansion.add_tab(self._tab)
            self._in_table = False
        elif not self._in_body:
            self._styles.end(tag)

    def _start_table(self, attributes: dict[str, str]) -> None:
        if self._in_table:
            raise Damage("a table within a table")
        self._tab, self._in_table = Survey(attributes.get("table:name", "")), True
        self._row = self._described_columns = 0
        self._column_ends, self._column_styles = [], []
        if not self._in_body:
            self._formats, self._in_body = self._styles.telling(), True
        # A table without a name holds the data of a link, and is no tab.
        if "table:name" in attributes:
            self.tabs.append(self._tab)

    def _start_row(self, attributes: dict[str, str]) -> None:
        if self._in_row:
            raise Damage("a row within a row")
        self._row_copies = count(attributes.get("table:number-rows-repeated", "1")) or 1
        first = self._row + 1
        self._row += self._row_copies
        self._in_row, self._column = True, 0
        self._row_style = attributes.get("table:default-cell-style-name", "")
        if attributes.get("table:visibility") in _HIDDEN:
            self._tab.hidden_rows.append(range(first, self._row + 1))

    def _start_cell(self, attributes: dict[str, str]) -> None:
        columns = count(attributes[_REPEATED]) if _REPEATED in attributes else 1
        self._column += columns
        self._in_cell, self._cell_copies = True, (columns or 1) * self._row_copies
        if _VALUE_ATTRIBUTES.isdisjoint(attributes):
            self._trailing_blanks, self._last_blanks = self._trailing_blanks + columns, columns
        else:
            self._trailing_blanks = self._last_blanks = 0
            self._tab.include(self._row, self._column)
            self._tab.written_values += 1
            self._tab.repeated_values += self._cell_copies - 1
            if not _TEXT_ATTRIBUTES.isdisjoint(attributes):
                self.text("".join(attributes.get(key, "") for key in _TEXT_ATTRIBUTES))
            if "office:value" in attributes:
                self._note_formats(attributes, self._column - columns + 1)
            if attributes.get("calcext:value-type") == "error":
                self._tab.note_unreadable(self._row, self._column)

    def _note_formats(self, attributes: dict[str, str], first: int) -> None:
        """A repeated cell may lie in several runs of columns."""
        fallback = _PERCENT if attributes.get("office:value-type") == "percentage" else None
        own = attributes.get("table:style-name", self._row_style)
        while (self._formats or fallback) and first <= self._column:
            style, last = own or "Default", self._column
            if not own and (run := bisect_left(self._column_ends, first)) < len(self._column_ends):
                style, last = self._column_styles[run], min(last, self._column_ends[run])
                # Each run takes time and room, and a tab's size is not checked until its end.
                self._expansion.add_text(_RUN_BYTES if last < self._column else 0)
            if number_format := self._formats.get(style, fallback):
                top = self._row - self._row_copies + 1
                self._tab.note_format(number_format, top, first, self._row_copies, last - first + 1)
            first = last + 1

    def _start_within_cell(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            raise Damage("a cell within a cell")
        # Any other element gives at most a line break or a tab.
        self._expansion.add_text(self._cell_copies * (count(attributes.get("text:c", "1")) if tag == "text:s" else 1))
