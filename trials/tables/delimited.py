"""Reads CSV, whichever delimiter it has."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from . import limits
from .errors import TableError
from .files import decode_text
from .layout import HEADER_SEARCH_ROWS, build_table, filled_rows, find_header
from .table import Row, Table

_DELIMITERS = ",;\t"
_SAMPLE_CHARACTERS = 2_000_000
_DECLARED_DELIMITER = re.compile(r'sep=([^\w\n" ])\1* *\n', re.IGNORECASE)
_OTHER_FORMAT = re.compile(r"\s*(?:%PDF-|\{\\rtf|<(?:\?xml|!doctype|html|table)\b)", re.IGNORECASE)

# The default of 131,072 characters is less than a long list of choices in a dictionary.
csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_FILE_BYTES))


def read_delimited(data: bytes, name: str, keys: frozenset[str], repeatable: frozenset[str], encoding: str) -> Table:
    text = decode_text(data, name, encoding=encoding).replace("\r\n", "\n").replace("\r", "\n")
    if _OTHER_FORMAT.match(text):
        raise TableError(f"{name} is a document or a web page, not a table. Save the table as CSV or .xlsx.")
    lines = text.count("\n") + (not text.endswith("\n"))
    limits.check_extent(name, rows=lines)
    if declared := _DECLARED_DELIMITER.match(text):
        # Excel hides this line, so it has no row number.
        delimiter, text = declared[1], text[declared.end() :]
    else:
        sample = text[:_SAMPLE_CHARACTERS]
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(sample, candidate, keys))
    limits.check_extent(name, cells=text.count(delimiter) + lines)
    rows = filled_rows(_split(text, delimiter, name), apostrophes="'" in text)
    return build_table(rows, name, keys, repeatable, delimiter=delimiter)


def _fit(sample: str, delimiter: str, keys: frozenset[str]) -> tuple[int, bool, float]:
    """Ranks a delimiter by the expected headers that it reveals, then by even rows, then by the number of columns."""
    top: list[Row] = []
    # Bad quoting is reported when the whole file is read with the winner.
    with suppress(TableError):
        for row in islice(filled_rows(_split(sample, delimiter, "")), HEADER_SEARCH_ROWS):
            top.append(row)
    if not top:
        # Bad quoting in the first row beats only a delimiter that would take that row for a single header.
        return 0, False, 1.5
    header = find_header(top, keys)
    width = len(top[header.position].cells)
    even = width > 1 and all(len(row.cells) == width for row in top[header.position :])
    return header.matches, even, width


def _split(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    lines = (line + "\n" for line in text.split("\n"))
    number = 1
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield cells
            number += 1
    except csv.Error as error:
        cause = (
            "a double quote is never closed, so the file may be cut short"
            if "end of data" in str(error)
            else "a double quote is not closed, or text follows the closing quote"
        )
        raise TableError(
            f'{name}, row {number}: {cause}. End the value with a quote, and write any quote inside it twice ("").'
        ) from None
