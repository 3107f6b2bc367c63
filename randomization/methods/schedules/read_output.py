"""Reads the lists to serve from the files that `write_schedule` wrote."""

import hashlib
from collections.abc import Callable, Collection, Iterator
from io import BufferedIOBase
from itertools import groupby, islice
from operator import itemgetter
from sys import intern

from trials.tables import TableError, read_table

from ..places import Place
from .errors import Findings, ScheduleError
from .notes import NOTES_FILE, Notes, decode_notes
from .output import OUTPUT_FILES
from .output_tables import SCHEDULE_COLUMNS, SCHEDULE_FILE
from .plan import IDENTITY_FIELDS, Treatment
from .served import ServedList, ServedSchedule

_ROWS_PER_READ = 20_000


def read_output(names: Collection[str], open_file: Callable[[str], BufferedIOBase]) -> ServedSchedule:
    """notes.json and schedule.csv are enough. Any other output file that is present must match the notes too."""
    if missing := [name for name in (NOTES_FILE, SCHEDULE_FILE) if name not in names]:
        raise ScheduleError(
            f"There is no {' and no '.join(missing)}. Give both files of a generated schedule, "
            "or one REDCap allocation table."
        )
    with open_file(NOTES_FILE) as stream:
        notes = decode_notes(stream.read())
    try:
        _check_files(notes, names, open_file)
        with open_file(SCHEDULE_FILE) as stream:
            lists = _read_lists(notes, _rows(stream))
        return ServedSchedule(
            source="schedule",
            run_type=notes["run_type"],
            factors=tuple(notes["factors"]),
            lists=lists,
            warnings=tuple(notes["warnings"]),
            sha256=notes["files"][SCHEDULE_FILE]["sha256"],
            title=notes["title"],
            seeds_fingerprint=notes["seeds_fingerprint"],
            scheme_tabs=dict(notes["scheme_tabs"]),
        )
    except ScheduleError:
        raise
    except (TableError, LookupError, TypeError, ValueError) as error:
        raise _mismatch() from error


def _mismatch() -> ScheduleError:
    return ScheduleError(f"{SCHEDULE_FILE} is not what {NOTES_FILE} describes. Use the files as they were written.")


def _check_files(notes: Notes, names: Collection[str], open_file: Callable[[str], BufferedIOBase]) -> None:
    findings = Findings()
    for name in OUTPUT_FILES:
        if name == NOTES_FILE or name not in names:
            continue
        with open_file(name) as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        if digest != notes["files"].get(name, {}).get("sha256"):
            findings.refuse(
                f"This file disagrees with the checksums in {NOTES_FILE}: it was changed, saved again by a "
                "spreadsheet, or is from another run. Use the files as they were written.",
                name,
            )
    findings.raise_faults()


def _rows(stream: BufferedIOBase) -> Iterator[list[str]]:
    """Read in slices, to bound memory. That is safe as no cell of schedule.csv holds a line break."""
    header = stream.readline()
    while lines := list(islice(stream, _ROWS_PER_READ)):
        table = read_table(b"".join([header, *lines]), SCHEDULE_FILE, expected=SCHEDULE_COLUMNS)
        if tuple(table.headers[: len(SCHEDULE_COLUMNS)]) != SCHEDULE_COLUMNS:
            raise _mismatch()
        yield from (row.cells for row in table.rows)


def _read_lists(notes: Notes, rows: Iterator[list[str]]) -> tuple[ServedList, ...]:
    lists = []
    for described, (key, its_rows) in zip(notes["lists"], groupby(rows, itemgetter(1, 2, 3)), strict=True):
        served = ServedList(
            places=tuple(_places(its_rows, notes["run_type"])),
            treatments=tuple(
                dict.fromkeys(
                    Treatment(each["code"], each["label"], tuple(each["periods"])) for each in described["treatments"]
                )
            ),
            scheme=described["scheme"],
            scheme_arms=tuple(each["code"] for each in described["treatments"]),
            **{name: described[name] for name in IDENTITY_FIELDS},
        )
        if served.key != key or len(served.places) != described["length"]:
            raise _mismatch()
        lists.append(served)
    return tuple(lists)


def _places(rows: Iterator[list[str]], run_type: str) -> Iterator[Place]:
    position = 0
    for (superblock, block, kind), grouped in groupby(rows, itemgetter(5, 6, 7)):
        block_rows = list(grouped)
        block_data = int(superblock), int(block), intern(kind), len(block_rows)
        for cells in block_rows:
            position += 1
            if int(cells[4]) != position or cells[-1] != run_type:
                raise _mismatch()
            yield Place(cells[0], intern(cells[8]), *block_data)
