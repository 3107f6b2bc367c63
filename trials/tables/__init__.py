"""The one reader and the one writer of CSV files and workbooks. See docs/files.md."""

# ruff: noqa: F401
# mypy: implicit-reexport

from .dates import DAY_FIRST, MONTH_FIRST, date_readings, orders_shown, read_time
from .errors import TableError
from .files import DEFAULT_ENCODING, AcceptedFile, decode_text, encoding_name, read_file
from .formulas import protect
from .limits import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, MAX_UNPACKED_BYTES, check_extent
from .numbers import DoubtfulNumber, NumberStyle, could_be_thousands, looks_damaged, without_point_zero
from .read import read_table, read_workbook, tab_names
from .table import Row, Table, header_key, name_key
from .write import csv_text, field_headers, write_csv, write_to_temporary_file, write_workbook
