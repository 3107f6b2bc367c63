"""The one reader and the one writer of CSV files and workbooks. See docs/files.md."""

from .errors import TableError
from .files import decode_text, read_file
from .formulas import protect
from .limits import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, MAX_UNPACKED_BYTES
from .read import read_folder, read_table, read_workbook
from .table import Row, Table, header_key
from .write import write_csv, write_workbook

__all__ = [
    "MAX_CELLS",
    "MAX_COLUMNS",
    "MAX_FILE_BYTES",
    "MAX_ROWS",
    "MAX_UNPACKED_BYTES",
    "Row",
    "Table",
    "TableError",
    "decode_text",
    "header_key",
    "protect",
    "read_file",
    "read_folder",
    "read_table",
    "read_workbook",
    "write_csv",
    "write_workbook",
]
