"""Surveys an .xlsx file, in which any number of cells may point at one shared string."""

import re
from collections.abc import Iterable, Iterator
from operator import itemgetter

from ..number_formats import NumberFormat
from .archive import Archive, local_name
from .expansion import Expansion, utf8_length
from .findings import Damage, Survey, count
from .styles import xlsx_styles

_ROW_END = re.compile(rb".*</row>", re.DOTALL)
# A cell as the usual programs write it. The groups are its column, its row and its shared string; or, for a cell that
# is written in any other way or holds an error, the last group alone. An empty cell gives none.
_CELL = re.compile(
    rb'<c(?: r="([A-Z]{1,3})([0-9]{1,7})"(?: s="[0-9]+")?'
    rb'(?:>| t="s"><v>([0-9]{1,9})</v></c>| t="(?:n|b|d|str|inlineStr)">)'
    rb'| r="\w+"(?: s="[0-9]+")?(?: t="\w+")? ?/>|([\s/>]))'
)
_NUMBER_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"(?: s="([0-9]+)")?(?: t="n")?>')
# Signs that a tab needs a closer look: a prefix, CDATA, something that may be hidden, or a formula without a result.
_NEEDS_PARSING = [
    re.compile(pattern)
    for pattern in (
        rb":c[\s/>]",
        rb"<!",
        rb'hidden\s*=(?!"0"|"false")',
        rb'ht="0(?:\.0*)?"',
        rb'width="0(?:\.0*)?"',
        rb"</f>(?:</c>|<v ?/>|<v></v>)",
    )
]
_TEXT = re.compile(rb">([^<]+)")
_LONGEST_ROW_BYTES = 10 << 20
_STRING_OVERHEAD_BYTES = 24
_ADDRESS = re.compile(r"([A-Za-z]{1,7})([0-9]{1,10})")
_STRING_INDEX = re.compile(r"[0-9]{1,9}")


class XlsxSurveyor:
    def __init__(self, archive: Archive, expansion: Expansion) -> None:
        self._archive, self._expansion = archive, expansion
        if "_rels/.rels" in archive.members:
            for link in archive.elements("_rels/.rels", "Relationship"):
                if link["Type"].endswith("/officeDocument") and _member(link["Target"]) != "xl/workbook.xml":
                    raise Damage("there is a second workbook")
        links = archive.elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link["Id"]: _member(link["Target"]) for link in links}
        tabs = archive.elements("xl/workbook.xml", "sheet")
        expansion.check_tabs(len(tabs))
        self.tabs = [(tab.get("name", ""), targets[tab["id"]]) for tab in tabs]
        if len(targets) < len(links) or len({member for _, member in self.tabs}) < len(tabs):
            raise Damage("two tabs have the same link")
        linked = {_member(link["Target"]) for link in links if link.get("Type", "").endswith("/sharedStrings")}
        string_tables = {"xl/sharedstrings.xml", *linked}.intersection(archive.members)
        if len(string_tables) > 1:
            raise Damage("there are two tables of strings")
        # Calamine loads every shared string as it opens the file, whether or not a cell shows it.
        strings = _StringsParser(expansion)
        for member in string_tables:
            archive.parse(member, strings.start, strings.end, strings.text)
        self._lengths = strings.lengths
        styles = [_member(link["Target"]) for link in links if link.get("Type", "").endswith("/styles")]
        found = next((member for member in (*styles, "xl/styles.xml") if member in archive.members), None)
        self._styles = xlsx_styles(archive, found) if found else {}

    def survey(self, tab: str, member: str) -> Survey:
        parser = _TabParser(self._lengths, self._styles, self._expansion)
        survey, size = self._scan(member) or parser.survey(self._archive, member)
        survey.name = tab
        self._expansion.add_text(size)
        self._expansion.add_tab(survey)
        return survey

    def _scan(self, member: str) -> tuple[Survey, int] | None:
        """Several times as fast as parsing. Gives None unless the tab is written in the usual way and has no faults."""
        survey, text_bytes = Survey(), 0
        for xml in _whole_rows(self._archive.chunks(member)):
            if len(xml) > _LONGEST_ROW_BYTES or any(pattern.search(xml) for pattern in _NEEDS_PARSING):
                return None
            if cells := _CELL.findall(xml):
                if any(map(itemgetter(3), cells)):
                    return None
                rows = list(filter(None, map(itemgetter(1), cells)))
                columns = set(map(itemgetter(0), cells)) - {b""}
                last_column = max((_column_number(letters.decode()) for letters in columns), default=0)
                survey.include(max(map(int, set(rows)), default=0), last_column)
                survey.written_values += len(rows)
                text_bytes += sum(map(self._lengths.__getitem__, [int(cell[2]) for cell in cells if cell[2]]))
            for letters, row, style in _NUMBER_CELL.findall(xml) if self._styles else ():
                if number_format := self._styles.get(int(style or 0)):
                    survey.note_format(number_format, int(row), _column_number(letters.decode()))
            if b'"str"' in xml or b"<is" in xml:  # Some cells hold their own text.
                text_bytes += sum(map(len, _TEXT.findall(xml)))
            self._expansion.check_text(text_bytes)
        return survey, text_bytes


class _StringsParser:
    def __init__(self, expansion: Expansion) -> None:
        self.lengths: list[int] = []
        self._expansion, self._total_bytes = expansion, 0
        self._in_string = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "si" or tag.endswith(":si"):
            if self._in_string:
                raise Damage("a string within a string")
            self._in_string = True
            self.lengths.append(0)
            self._count(_STRING_OVERHEAD_BYTES)

    def text(self, text: str) -> None:
        size = utf8_length(text)
        self._count(size)
        if self._in_string:
            self.lengths[-1] += size

    def _count(self, size: int) -> None:
        self._total_bytes += size
        self._expansion.check_text(self._total_bytes)

    def end(self, tag: str) -> None:
        if tag == "si" or tag.endswith(":si"):
            self._in_string = False


class _TabParser:
    """A row or a cell without an address follows the one before it."""

    def __init__(self, lengths: list[int], styles: dict[int, NumberFormat], expansion: Expansion) -> None:
        self._lengths, self._styles, self._expansion = lengths, styles, expansion
        self._survey, self._text_bytes = Survey(), 0
        self._row, self._column = 1, 0
        self._in_cell = self._in_value = self._has_formula = False
        self._cell_row, self._cell_type, self._style = 0, "", ""
        self._value: list[str] = []

    def survey(self, archive: Archive, member: str) -> tuple[Survey, int]:
        archive.parse(member, self._start, self._end, self._text)
        return self._survey, self._text_bytes

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = local_name(tag)
        if self._in_cell:
            if tag in ("c", "row") or self._in_value:
                raise Damage("cells are nested")
            self._survey.include(self._cell_row, self._column)
            if tag == "v":
                self._in_value, self._value = True, []
            self._has_formula |= tag == "f"
        elif tag == "c":
            self._start_cell(attributes)
        elif tag == "row":
            self._row = count(attributes["r"]) if "r" in attributes else self._row
            if _is_hidden(attributes, "ht"):
                self._survey.hidden_rows.append(range(self._row, self._row + 1))
        elif tag == "col" and _is_hidden(attributes, "width"):
            self._survey.hidden_columns.append(range(count(attributes["min"]), count(attributes["max"]) + 1))

    def _start_cell(self, attributes: dict[str, str]) -> None:
        if "r" not in attributes:
            self._cell_row, self._column = self._row, self._column + 1
        elif address := _ADDRESS.fullmatch(attributes["r"]):
            self._cell_row, self._column = int(address[2]), _column_number(address[1])
        else:
            raise Damage("a cell has no proper address")
        self._in_cell, self._has_formula = True, False
        self._cell_type, self._style, self._value = attributes.get("t", ""), attributes.get("s", ""), []

    def _text(self, text: str) -> None:
        if self._in_value:
            self._value.append(text)
        self._text_bytes += utf8_length(text)
        self._expansion.check_text(self._text_bytes)

    def _end(self, tag: str) -> None:
        if self._in_value:
            self._in_value = False
            if self._cell_type == "s" and self._value:
                self._text_bytes += self._shared_length(self._value)
            elif self._styles and (number_format := self._styles.get(int(self._style or 0))):
                self._survey.note_format(number_format, self._cell_row, self._column)
        elif tag == "c" or tag.endswith(":c"):
            self._in_cell = False
            if self._value or self._cell_type == "inlineStr":
                self._survey.written_values += 1
            # A formula that gives text may have been calculated, and have given "".
            lacks_result = self._has_formula and not self._value and self._cell_type not in ("str", "inlineStr")
            if lacks_result or (self._cell_type == "e" and self._value):
                self._survey.note_unreadable(self._cell_row, self._column)
        elif tag == "row" or tag.endswith(":row"):
            self._row, self._column = self._row + 1, 0

    def _shared_length(self, pieces: list[str]) -> int:
        """The end of a chunk may split an index. So may a comment, and calamine then reads just one of the pieces."""
        index = "".join(pieces)
        if len(pieces) > 2 or not _STRING_INDEX.fullmatch(index):
            raise Damage("a cell points at no string")
        return max(self._lengths[int(each)] for each in (index, *pieces))


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    return attributes.get("hidden") in ("1", "true") or float(attributes.get(size) or 1) == 0


def _member(target: str) -> str:
    return "xl/" + target.lower().removeprefix("/").removeprefix("xl/")


def _whole_rows(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Ends early, with what it has gathered, at a row that is too long to keep in memory."""
    pending: list[bytes] = []
    for chunk in chunks:
        if rows := _ROW_END.match(chunk):
            yield b"".join([*pending, rows[0]])
            pending = [chunk[rows.end() :]]
        else:
            pending.append(chunk)
            if sum(map(len, pending)) > _LONGEST_ROW_BYTES:
                break
    yield b"".join(pending)


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number
