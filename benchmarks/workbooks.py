"""Time and memory to refuse workbooks that expand, and to read large ones, beside a small file and calamine alone.

Run as `python -m benchmarks.workbooks`. Times are processor time.
"""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from io import BytesIO
from multiprocessing import get_context
from time import process_time

from python_calamine import CalamineWorkbook

from benchmarks.schedules import peak_megabytes, report
from benchmarks.workbook_files import BOMBS, ods, ods_text, xls, xlsx
from trials.tables import TableError, read_table

ROWS, COLUMNS = 50_000, 20
# A reader that fails to refuse must not take the machine down with it.
ADDRESS_SPACE_BYTES = 3_000_000_000
MOST_TIMES_CALAMINE = 5


def read(data: bytes) -> str:
    try:
        read_table(data, "file", expected=["id"])
    except TableError as error:
        return str(error)
    return ""


def read_with_calamine_alone(data: bytes) -> str:
    CalamineWorkbook.from_filelike(BytesIO(data)).get_sheet_by_index(0, load_merged_cells=False).to_python()
    return ""


def measured(reader: Callable[[bytes], str], data: bytes) -> tuple[float, float, str]:
    """Seconds, peak megabytes, and the refusal if there was one."""
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE_BYTES, ADDRESS_SPACE_BYTES))
    start = process_time()
    refusal = reader(data)
    return process_time() - start, peak_megabytes(), refusal


def in_new_process(reader: Callable[[bytes], str], data: bytes) -> tuple[float, float, str]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured, reader, data).result()


def large_workbooks() -> dict[str, bytes]:
    rows = [["id", *(f"field_{column}" for column in range(1, COLUMNS))]]
    rows += [[f"R{row}", *(f"level {row * column % 97}" for column in range(1, COLUMNS))] for row in range(ROWS)]
    return {
        ".xlsx": xlsx(Data=rows),
        ".xls": xls(Data=rows),
        ".ods": ods(*("".join(map(ods_text, row)) for row in rows)),
    }


def main() -> int:
    met = []
    seconds, megabytes, _ = in_new_process(read, xlsx(Data=[["id"], ["1"]]))
    print(f"Refusing. A workbook of two cells takes {seconds:.3f} s and {megabytes:.0f} MB.")
    for what, (make, words) in BOMBS.items():
        data = make()
        seconds, megabytes, refusal = in_new_process(read, data)
        met.append(report(what, seconds, 2, "s", f"{len(data):,} bytes"))
        met.append(report("", megabytes, 300, "MB", "" if words in refusal else "NOT REFUSED") and words in refusal)
    print(f"Reading {ROWS:,} rows of {COLUMNS} text cells, as a multiple of calamine's time alone.")
    for what, data in large_workbooks().items():
        seconds, megabytes, refusal = in_new_process(read, data)
        alone = in_new_process(read_with_calamine_alone, data)[0]
        beside = refusal or f"{seconds:.2f} s and {megabytes:.0f} MB; calamine {alone:.2f} s"
        met.append(report(what, seconds / alone, MOST_TIMES_CALAMINE, "x", beside) and not refusal)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
