"""Records posted as JSON, as the table that a file would give."""

import json
from typing import Any

from trials.actions.importing.import_reader import Unmentioned
from trials.dictionary.checks import repeated
from trials.dictionary.values import UNSTORABLE
from trials.errors import Refusal
from trials.tables import Row, Table, check_extent, decode_text

_UNMENTIONED = Unmentioned()


def read_json_rows(data: bytes, name: str) -> Table:
    """Rows are numbered from 1. Numbers keep their spelling, and NaN, which pandas writes for a blank, is one."""
    try:
        rows = json.loads(
            decode_text(data, name),
            parse_int=str,
            parse_float=str,
            parse_constant=lambda word: None if word == "NaN" else word,
            object_pairs_hook=_object,
        )
    except (json.JSONDecodeError, RecursionError) as error:
        raise Refusal(f"The data is not valid JSON: {error}. If it is CSV, send format=csv.") from None
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise Refusal('The data must be a list of objects, such as [{"record_id": "1", "age": "60"}].')
    headers = list(dict.fromkeys(key for row in rows for key in row))
    check_extent(name, rows=len(rows), columns=len(headers), cells=len(rows) * len(headers))
    return Table(
        name,
        [_cell(header, 1, "names") for header in headers],
        [
            Row(number, [_cell(row[key], number, key) if key in row else _UNMENTIONED for key in headers])
            for number, row in enumerate(rows, 1)
        ],
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        twice = repeated(key for key, _ in pairs)[0]
        raise Refusal(f"One of the data's objects has the key {twice[:100]!a} twice.")
    return found


def _cell(value: object, row: int, key: str) -> str:
    if value is None or isinstance(value, bool):
        return "" if value is None else str(int(value))
    if not isinstance(value, str):
        raise Refusal(f"Row {row}, column {key[:100]}: a value must be text or a number, not a list or an object.")
    if UNSTORABLE.search(value):
        raise Refusal(f"Row {row}, column {key[:100]}: it holds a character that is not text.")
    return value.strip()
