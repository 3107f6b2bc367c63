"""Surveys an .ods file, in which a row, a cell or a space may say that it is repeated."""

from .archive import Archive
from .expansion import Expansion, utf8_length
from .findings import Damage, Survey, count

_CELLS = ("table:table-cell", "table:covered-table-cell")
_TEXT_ATTRIBUTES = frozenset(("office:string-value", "office:date-value", "office:time-value", "table:formula"))
_VALUE_ATTRIBUTES = _TEXT_ATTRIBUTES | {"office:value-type", "office:value", "office:boolean-value"}
_HIDDEN = ("collapse", "filter")


def survey_ods(archive: Archive, expansion: Expansion) -> list[Survey]:
    surveyor = _Surveyor(expansion)
    archive.parse("content.xml", surveyor.start, surveyor.end, surveyor.text)
    return surveyor.tabs


class _Surveyor:
    def __init__(self, expansion: Expansion) -> None:
        self.tabs: list[Survey] = []
        self._expansion = expansion
        self._tab = Survey()
        self._in_table = self._in_row = self._in_cell = False
        self._row = self._column = self._described_columns = 0
        self._row_copies = self._cell_copies = 1
        self._trailing_blanks = self._last_blanks = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._in_cell:
            self._start_within_cell(tag, attributes)
        elif tag in _CELLS:
            self._start_cell(attributes)
        elif tag == "table:table-row":
            self._start_row(attributes)
        elif tag == "table:table-column":
            first = self._described_columns + 1
            self._described_columns += count(attributes.get("table:number-columns-repeated", "1"))
            if attributes.get("table:visibility") in _HIDDEN:
                self._tab.hidden_columns.append(range(first, self._described_columns + 1))
        elif tag == "table:table":
            self._start_table(attributes)

    def text(self, text: str) -> None:
        self._expansion.add_text(utf8_length(text) * (self._cell_copies if self._in_cell else 1))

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

    def _start_table(self, attributes: dict[str, str]) -> None:
        if self._in_table:
            raise Damage("a table within a table")
        self._tab, self._in_table = Survey(attributes.get("table:name", "")), True
        self._row = self._described_columns = 0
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
        if attributes.get("table:visibility") in _HIDDEN:
            self._tab.hidden_rows.append(range(first, self._row + 1))

    def _start_cell(self, attributes: dict[str, str]) -> None:
        columns = count(attributes.get("table:number-columns-repeated", "1"))
        self._column += columns
        self._in_cell, self._cell_copies = True, (columns or 1) * self._row_copies
        if _VALUE_ATTRIBUTES.isdisjoint(attributes):
            self._trailing_blanks, self._last_blanks = self._trailing_blanks + columns, columns
        else:
            self._trailing_blanks = self._last_blanks = 0
            self._tab.include(self._row, self._column)
            self._tab.written_values += 1
            self._tab.repeated_values += self._cell_copies - 1
            for key in _TEXT_ATTRIBUTES.intersection(attributes):
                self.text(attributes[key])
            if attributes.get("calcext:value-type") == "error":
                self._tab.note_unreadable(self._row, self._column)

    def _start_within_cell(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            raise Damage("a cell within a cell")
        # Any other element gives at most a line break or a tab.
        self._expansion.add_text(self._cell_copies * (count(attributes.get("text:c", "1")) if tag == "text:s" else 1))
