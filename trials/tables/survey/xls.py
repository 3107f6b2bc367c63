"""Surveys an .xls file: a stream of records in a compound file, as Microsoft's [MS-XLS] describes them."""

import struct
from collections.abc import Iterator
from io import BytesIO

import olefile

from ..number_formats import NumberFormat
from .expansion import Expansion, utf8_length
from .findings import Damage, Survey
from .styles import check_counts, excel_styles

_BEGIN, _END, _PASSWORD, _TAB, _SHARED_STRINGS, _CONTINUE = 0x809, 0x0A, 0x2F, 0x85, 0xFC, 0x3C
_ROW, _COLUMNS, _FORMAT, _STYLE = 0x208, 0x7D, 0x41E, 0xE0
_FORMULA, _BOOLEAN_OR_ERROR, _SHARED_TEXT, _SEVERAL_NUMBERS = 0x06, 0x205, 0xFD, 0xBD
_NUMBER, _SHORT_NUMBER, _TEXT, _RICH_TEXT = 0x203, 0x27E, 0x204, 0xD6
_CELLS = {_FORMULA, _BOOLEAN_OR_ERROR, _SHARED_TEXT, _SEVERAL_NUMBERS, _NUMBER, _SHORT_NUMBER, _TEXT, _RICH_TEXT}
_HIDDEN_ROW, _HIDDEN_COLUMN = 0x20, 0x01
_WIDE_CHARACTERS, _HAS_PHONETICS, _HAS_RUNS = 0x01, 0x04, 0x08
_two_numbers = struct.Struct("<HH").unpack_from
_string_index = struct.Struct("<6xI").unpack_from


def survey_xls(data: bytes, expansion: Expansion) -> list[Survey]:
    """A survey for each tab, in the workbook's order."""
    stream = _workbook_stream(data)
    strings: list[bytes] = []
    codes: dict[int, str] = {}
    tabs, format_ids, in_strings = [], [], False
    for kind, content in _records(stream, 0):
        in_strings = kind == _SHARED_STRINGS or (kind == _CONTINUE and in_strings)
        if kind == _PASSWORD or (kind == _SHARED_STRINGS and strings):
            raise Damage("a password, or two tables of strings")
        if in_strings:
            strings.append(content)
        elif kind == _TAB:
            tabs.append(content)
        elif kind == _FORMAT:
            codes[_two_numbers(content.ljust(4))[0]] = _format_code(content)
        elif kind == _STYLE:
            format_ids.append(_two_numbers(content)[1])
        check_counts(len(codes), len(format_ids))
    lengths, styles = _string_lengths(strings), excel_styles(codes, format_ids)
    surveys, surveyed_bytes = [], 0
    for tab in tabs:
        survey = Survey(_tab_name(tab))
        records = _records(stream, int.from_bytes(tab[:4], "little"))
        surveyed_bytes += _survey_tab(survey, records, lengths, styles, expansion)
        if surveyed_bytes > len(stream):
            raise Damage("two tabs point at the same records")
        surveys.append(survey)
    return surveys


def _tab_name(record: bytes) -> str:
    """Files from before Excel 97 have no byte of flags before the name."""
    return _decoded(record[7:], 0) if len(record) == 7 + record[6] else _decoded(record[8:], record[7])


def _format_code(record: bytes) -> str:
    """Before Excel 97, its length took one byte and no flags followed."""
    return _decoded(record[3:], 0) if len(record) == 3 + record[2] else _decoded(record[5:], record[4])


def _workbook_stream(data: bytes) -> bytes:
    # olefile would follow a loop for as many sectors as the header claims.
    (table_sectors,) = struct.unpack_from("<I", data, 44)
    if table_sectors * 512 > len(data):
        raise Damage("the header claims more sectors than there are")
    with olefile.OleFileIO(BytesIO(data)) as compound:
        name = "Workbook" if compound.exists("Workbook") else "Book"
        if max(compound.get_size(name), compound.root.size) > len(data):
            raise Damage("a stream claims to be longer than the file")
        return bytes(compound.openstream(name).read())


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """The kind and content of each record, up to the one that ends this part of the stream."""
    depth = 0
    while position + 4 <= len(stream):
        kind, size = _two_numbers(stream, position)
        position += 4 + size
        # A chart within a tab has a beginning and an end of its own.
        if kind == _BEGIN:
            depth += 1
        elif kind == _END and (depth := depth - 1) <= 0:
            return
        yield kind, stream[position - size : position]


def _survey_tab(
    survey: Survey,
    records: Iterator[tuple[int, bytes]],
    lengths: list[int],
    styles: dict[int, NumberFormat],
    expansion: Expansion,
) -> int:
    """Fills in the survey, and returns the size of the tab's records."""
    text_bytes = size = 0
    for kind, content in records:
        size += 4 + len(content)
        if kind in _CELLS:
            row, column = _two_numbers(content)
            survey.written_values += 1
            if styles and kind != _SHARED_TEXT:
                _note_formats(survey, kind, content, styles)
            if kind == _SHARED_TEXT:
                (index,) = _string_index(content)
                text_bytes += lengths[index] if index < len(lengths) else 0
            elif kind == _SEVERAL_NUMBERS:
                others = len(content) // 6 - 2
                column += others
                survey.written_values += others
            elif _is_error(kind, content):
                survey.note_unreadable(row + 1, column + 1)
            survey.include(row + 1, column + 1)
        elif kind == _ROW and content[12] & _HIDDEN_ROW:
            row, _ = _two_numbers(content)
            survey.hidden_rows.append(range(row + 1, row + 2))
        elif kind == _COLUMNS and content[8] & _HIDDEN_COLUMN:
            first, last = _two_numbers(content)
            survey.hidden_columns.append(range(first + 1, last + 2))
    expansion.add_text(text_bytes)
    expansion.add_tab(survey)
    return size


def _note_formats(survey: Survey, kind: int, content: bytes, styles: dict[int, NumberFormat]) -> None:
    row, first = _two_numbers(content)
    for column, at in enumerate(range(4, len(content) - 2, 6) if kind == _SEVERAL_NUMBERS else [4], first):
        if number_format := styles.get(int.from_bytes(content[at : at + 2], "little")):
            survey.note_format(number_format, row + 1, column + 1)


def _is_error(kind: int, content: bytes) -> bool:
    if kind == _FORMULA:
        return content[6] == 2 and content[12:14] == b"\xff\xff"
    return kind == _BOOLEAN_OR_ERROR and content[7] == 1


def _string_lengths(records: list[bytes]) -> list[int]:
    """In bytes of UTF-8. A string may run on into the next record, which says again how wide its characters are."""
    lengths: list[int] = []
    position = 8
    remaining = iter(records)
    for record in remaining:
        while position + 3 <= len(record):
            length, flags = struct.unpack_from("<HB", record, position)
            lengths.append(0)
            position, formatting = position + 3, 0
            if flags & _HAS_RUNS:
                formatting += 4 * struct.unpack_from("<H", record, position)[0]
                position += 2
            if flags & _HAS_PHONETICS:
                formatting += struct.unpack_from("<I", record, position)[0]
                position += 4
            while length > (room := (len(record) - position) // _width(flags)):
                lengths[-1] += utf8_length(_decoded(record[position:], flags))
                record, position, length = next(remaining), 1, length - room
                flags = record[0]
            end = position + length * _width(flags)
            lengths[-1] += utf8_length(_decoded(record[position:end], flags))
            position = end + formatting
        position = max(0, position - len(record))
    return lengths


def _decoded(characters: bytes, flags: int) -> str:
    return characters.decode("utf-16-le" if flags & _WIDE_CHARACTERS else "latin-1", "replace")


def _width(flags: int) -> int:
    return 2 if flags & _WIDE_CHARACTERS else 1
