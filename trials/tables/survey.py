"""Looks through a workbook's bytes for what calamine would not report.

Calamine sets memory aside for a sheet's whole rectangle, so one far-off cell can end the process. It also returns
errors such as #N/A, and formulas without a stored result, as empty cells.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile

from . import limits
from .errors import TableError, column_letters

_CHUNK_BYTES = 1 << 20
_ROW_END = re.compile(rb".*</(?:\w+:)?row>", re.DOTALL)
_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*\s)??r=["']([A-Za-z]+)([0-9]+)["'][^<>]*(?<!/)>""")
_ERROR_CELL = re.compile(rb"""t=(?:"e"|'e')[^<>]*(?<!/)>""")
_FORMULA_WITHOUT_RESULT = re.compile(rb"</f>(?:</c>|<v ?/>|<v></v>)")
_CELL_ADDRESS = re.compile(rb"""\sr=["'](\w+)""")
# The BOOLERR and FORMULA records of an .xls file, when they hold an error code. The group is the row and the column.
_XLS_ERROR_CELLS = (
    re.compile(rb"\x05\x02\x08\x00(...\x00)..[\x00-\x2b]\x01", re.DOTALL),
    re.compile(rb"\x06\x00..(...\x00)..\x02\x00[\x00-\x2b]...\xff\xff", re.DOTALL),
)


@dataclass
class Survey:
    rows: int = 0
    columns: int = 0
    unreadable_cell: str | None = None
    """The address of a cell that holds an error, or a formula without a result."""

    def check_extent(self, name: str) -> None:
        limits.check_extent(name, rows=self.rows, columns=self.columns, cells=self.rows * self.columns)


class Archive:
    """An .xlsx or .ods file."""

    def __init__(self, data: bytes, name: str) -> None:
        self._zip = ZipFile(BytesIO(data))
        limits.check_unpacked_size(sum(member.file_size for member in self._zip.infolist()), name)
        # Calamine does not compare checksums.
        if damaged := self._zip.testzip():
            raise BadZipFile(damaged)
        self._members = {member.replace("\\", "/").lower(): member for member in self._zip.namelist()}
        self._ods_sheets: dict[str, Survey] = {}
        if "content.xml" in self._members:
            # Calamine loads every sheet of an .ods file as it opens it.
            with self._open("content.xml") as stream:
                self._ods_sheets = _OdsSurveyor().survey(stream)
            for sheet in self._ods_sheets.values():
                sheet.check_extent(name)
            limits.check_extent(name, cells=sum(sheet.rows * sheet.columns for sheet in self._ods_sheets.values()))
        elif "xl/workbook.xml" not in self._members:
            raise TableError(f"{name} is a zip archive, but not an .xlsx or .ods workbook. Save it as .xlsx or CSV.")

    def survey(self, tab: str) -> Survey:
        if tab in self._ods_sheets:
            return self._ods_sheets[tab]
        with self._open(self._xlsx_member(tab)) as stream:
            return _survey_xlsx(stream)

    def _open(self, member: str) -> IO[bytes]:
        return self._zip.open(self._members[member.lower()])

    def _attributes(self, member: str, tag: str) -> list[dict[str, str]]:
        with self._open(member) as stream:
            elements = ElementTree.parse(stream).iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: value for key, value in element.items()} for element in elements]

    def _xlsx_member(self, tab: str) -> str:
        ids = {sheet["name"]: sheet["id"] for sheet in self._attributes("xl/workbook.xml", "sheet")}
        links = self._attributes("xl/_rels/workbook.xml.rels", "Relationship")
        target = {link["Id"]: link["Target"] for link in links}[ids[tab]]
        return "xl/" + target.removeprefix("/").removeprefix("xl/")


def xls_error_cells(data: bytes) -> list[tuple[int, int]]:
    """The row and column, counted from 0, of the errors on all the tabs of an .xls file."""
    return [struct.unpack("<HH", place) for pattern in _XLS_ERROR_CELLS for place in pattern.findall(data)]


def _survey_xlsx(stream: IO[bytes]) -> Survey:
    # Patterns are several times as fast here as an XML parser with a callback for each cell.
    survey = Survey()
    for xml in _whole_rows(stream):
        if addresses := _FILLED_CELL.findall(xml):
            survey.rows = max(survey.rows, *map(int, {digits for _, digits in addresses}))
            survey.columns = max(survey.columns, *map(_column_number, {letters for letters, _ in addresses}))
        survey.unreadable_cell = survey.unreadable_cell or _unreadable_cell(xml)
    return survey


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    pending: list[bytes] = []
    while chunk := stream.read(_CHUNK_BYTES):
        if rows := _ROW_END.match(chunk):
            yield b"".join([*pending, rows[0]])
            pending = [chunk[rows.end() :]]
        else:
            pending.append(chunk)
    yield b"".join(pending)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = number * 26 + letter - ord("A") + 1
    return number


def _unreadable_cell(xml: bytes) -> str | None:
    for pattern in _ERROR_CELL, _FORMULA_WITHOUT_RESULT:
        for match in pattern.finditer(xml):
            start = xml.rfind(b"<c ", 0, match.start())
            tag = xml[start : xml.find(b">", start)]
            # A formula of type "str" with an empty result has been calculated: it gave "".
            if b't="str"' not in tag and (address := _CELL_ADDRESS.search(tag)):
                return address[1].decode()
    return None


class _OdsSurveyor:
    def __init__(self) -> None:
        self._sheets: dict[str, Survey] = {}
        self._sheet = Survey()
        self._row = self._column = 0

    def survey(self, stream: IO[bytes]) -> dict[str, Survey]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.ParseFile(stream)
        return self._sheets

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._sheet = self._sheets.setdefault(attributes.get("table:name", ""), Survey())
            self._row = 0
        elif tag == "table:table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes or "table:formula" in attributes:
                self._sheet.rows = self._row
                self._sheet.columns = max(self._sheet.columns, self._column)
            if attributes.get("calcext:value-type") == "error" and not self._sheet.unreadable_cell:
                self._sheet.unreadable_cell = f"{column_letters(self._column - 1)}{self._row}"
