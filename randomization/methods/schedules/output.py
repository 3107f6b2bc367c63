"""Writes a schedule's files through an opener that the caller supplies."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from io import BytesIO
from time import perf_counter
from typing import Protocol

from trials.tables import TableError, csv_text, write_workbook

from . import limits
from .columns import Slice
from .notes import NOTES_FILE, Notes, describe_run, encode_notes, notes_rows
from .output_tables import TABLE_FILES, OutputTable, OutputTables
from .plan import Plan
from .seeds import Seeds
from .simulations import Progress, check_simulations, draw_simulations, merge_chunks, no_progress

WORKBOOK_FILE = "schedule.xlsx"
OUTPUT_FILES = (*TABLE_FILES.values(), WORKBOOK_FILE, NOTES_FILE)

# What a cell of a workbook and a simulated place cost, in cells of CSV. They only steer the progress bar.
_WORKBOOK_CELL_COST = 100
_SIMULATED_PLACE_COST = 0.2


class ByteSink(Protocol):
    def write(self, data: bytes, /) -> object: ...


Opener = Callable[[str], AbstractContextManager[ByteSink]]


def write_schedule(
    plan: Plan,
    seeds: Seeds,
    open_file: Opener,
    *,
    simulations: int = 0,
    audit_simulations: Sequence[int] = (),
    chunks: Iterable[bytes] | None = None,
    workbook: bool = True,
    progress: Progress = no_progress,
) -> Notes:
    """Draw the schedule, write its files, and return what notes.json holds.

    Files are written one at a time, front to back, and notes.json last. If anything raises, the caller must discard
    what was written, as `output_folder` does.

    Args:
        plan: From `read_plan` or `parse_plan`.
        seeds: The schedule's `Seeds`.
        open_file: Given a file's name, returns a context manager for something with `write(bytes)`.
        simulations, audit_simulations: How many further schedules to draw, and which of them to trace in the audit
            tables. `check_simulations` has their ranges.
        chunks: The results of `simulate_chunk`, in any order. Without them the simulations are drawn here.
        workbook: False leaves out schedule.xlsx.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/schedules.md, "The draw, exactly" and "Output".

    >>> from io import BytesIO
    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> notes = schedules.write_schedule(plan, schedules.Seeds([1, 2, 3, 4]), lambda name: BytesIO(), workbook=False)
    >>> notes["run_type"], list(notes["files"])
    ('dummy', ['schedule.csv', 'audit_blocks.csv', 'audit_treatments.csv', 'redcap_allocation.csv'])
    """
    check_simulations(plan, simulations, audit_simulations)
    progress(0.0, "Starting")
    notes = describe_run(plan, seeds)
    notes.update(simulations=simulations, audited_simulations=sorted(set(audit_simulations)))
    writer = _Writer(open_file, progress)

    simulation_cost = simulations * plan.places * _SIMULATED_PLACE_COST
    # Until the tables are known, the rest of the work is taken to be the simulations' table and 30 cells a place.
    share = simulation_cost / (simulation_cost + plan.places * (simulations + 30))
    with writer.timed("simulations"):

        def report(done: float, stage: str) -> None:
            progress(done * share, stage)

        if chunks is None:
            simulated = draw_simulations(plan, seeds, range(1, simulations + 1), report)
        else:
            simulated = merge_chunks(plan, seeds, simulations, chunks, report)

    tables = OutputTables(plan, seeds, simulated, audit_simulations).all()
    cells = sum(table.cells for table in tables)
    fits = cells <= limits.MAX_WORKBOOK_CELLS and all(len(t.headers) <= limits.MAX_WORKBOOK_COLUMNS for t in tables)
    notes["remarks"] = list(_remarks(plan, workbook_too_large=workbook and not fits))
    writer.expect(cells * (1 + _WORKBOOK_CELL_COST) if workbook and fits else cells, after=share)
    for table in tables:
        with writer.timed(table.file):
            writer.write(table.file, _csv_pieces(table, writer))
    if workbook and fits:
        _write_workbook(tables, notes, seeds, writer)

    notes.update(seconds=writer.seconds, files=writer.checksums)
    progress(1.0, f"Writing {NOTES_FILE}")
    with open_file(NOTES_FILE) as stream:
        stream.write(encode_notes(notes))
    return notes


def _remarks(plan: Plan, *, workbook_too_large: bool) -> Iterator[str]:
    if workbook_too_large:
        yield (
            f"{WORKBOOK_FILE} is left out: it would pass {limits.MAX_WORKBOOK_CELLS:,} cells or "
            f"{limits.MAX_WORKBOOK_COLUMNS:,} columns. The CSV files hold everything."
        )
    if len({tuple(each.factors.items()) for each in plan.lists}) < len(plan.lists):
        yield (
            "redcap_allocation.csv runs lists with the same factor values together, as REDCap has no segments "
            "or cohorts. To keep them apart, serve the whole folder."
        )


def _csv_pieces(table: OutputTable, writer: "_Writer") -> Iterator[bytes]:
    yield csv_text(table.headers, ()).encode()
    for part in writer.slices(table, table.file):
        yield part.csv_text().encode()


def _write_workbook(tables: list[OutputTable], notes: Notes, seeds: Seeds, writer: "_Writer") -> None:
    tabs: dict[str, tuple[Sequence[str], Iterable[Sequence[object]]]] = {
        table.tab: (table.headers, _workbook_rows(table, writer)) for table in tables
    }
    # Every tab has the dummy mark in its rows. This one is seen on opening the file.
    heading = ("Note", "Value" if seeds.live else "Value (dummy schedule: not for real participants)")
    content = BytesIO()
    with writer.timed(WORKBOOK_FILE):
        try:
            write_workbook(content, {"Notes": (heading, notes_rows(notes)), **tabs})
        except TableError as error:
            notes["remarks"].append(f"{WORKBOOK_FILE} is left out. {error}")
            return
        writer.write(WORKBOOK_FILE, [content.getvalue()])


def _workbook_rows(table: OutputTable, writer: "_Writer") -> Iterator[Sequence[object]]:
    for part in writer.slices(table, WORKBOOK_FILE, _WORKBOOK_CELL_COST):
        yield from part.rows()


class _Writer:
    """Keeps account of the files: their checksums, the time that each took, and how far the work has come."""

    def __init__(self, open_file: Opener, progress: Progress) -> None:
        self._open_file = open_file
        self._progress = progress
        self._share_done = 0.0
        self._share_per_cell = 0.0
        self.seconds: dict[str, float] = {}
        self.checksums: dict[str, dict[str, str | int]] = {}

    def expect(self, cost: int, *, after: float) -> None:
        self._share_done = after
        self._share_per_cell = (1 - after) / cost

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.seconds[stage] = round(perf_counter() - start, 3)

    def write(self, name: str, pieces: Iterable[bytes]) -> None:
        digest, size = hashlib.sha256(), 0
        with self._open_file(name) as stream:
            for piece in pieces:
                digest.update(piece)
                size += len(piece)
                stream.write(piece)
        self.checksums[name] = {"sha256": digest.hexdigest(), "bytes": size}

    def slices(self, table: OutputTable, file: str, cell_cost: int = 1) -> Iterator[Slice]:
        for part in table.slices():
            self._progress(min(self._share_done, 1.0), f"Writing {file}")
            yield part
            self._share_done += part.length * len(table.headers) * cell_cost * self._share_per_cell
