"""The rows of each output table. They are made a slice at a time, so memory does not grow with their text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .columns import Coded, Column, Ids, Slice
from .draw import block_rows, block_sizes, draw_list, id_numbers
from .plan import ListPlan, Plan, SchemeRow
from .seeds import Seeds

SCHEDULE_FILE = "schedule.csv"
TABLE_FILES = {
    "Schedule": SCHEDULE_FILE,
    "AuditBlocks": "audit_blocks.csv",
    "AuditTreatments": "audit_treatments.csv",
    "REDCap": "redcap_allocation.csv",
    "Simulations": "simulations.csv",
}
RUN_TYPE = "run_type"
LIST_COLUMNS = ("segment", "stratum", "cohort")
SCHEDULE_COLUMNS = ("id", *LIST_COLUMNS, "position", "superblock", "block", "block_kind", "treatment")
REDCAP_NUMBER, REDCAP_GROUP = "redcap_randomization_number", "redcap_randomization_group"
_BLOCK_COLUMNS = ("SuperBlock", "BlockKind", "BlockSize", "FidBlock", "LidBlock", "Frequency", "ReplaceQ")
_DRAW_COLUMNS = ("RndSamp", "BlkPick", "RndOrdr", "BlkOrdr", "BlkPerm")
_TRACE_COLUMNS = ("position", "superblock", "block", "block_kind", "place_in_block", "code", "treatment")

_SLICE_CELLS = 200_000


@dataclass(frozen=True)
class OutputTable:
    tab: str
    headers: tuple[str, ...]
    row_count: int
    slices: Callable[[], Iterator[Slice]]

    @property
    def file(self) -> str:
        return TABLE_FILES[self.tab]

    @property
    def cells(self) -> int:
        return self.row_count * len(self.headers)


class _DrawnList:
    """One stream of one list, with each place traced to its block."""

    def __init__(self, plan: Plan, of: ListPlan, seeds: Seeds, stream: int = 0) -> None:
        self._plan = plan
        self._seeds = seeds
        self.of = of
        self.draw = draw_list(of, seeds, (stream,))
        self.sizes = block_sizes(of.scheme)
        self._rows = block_rows(of.scheme)

    def ids(self, places: slice) -> Ids:
        return Ids(self._plan.id_format.ids(self.of, self._id_numbers[places]))

    def by_code(self, texts: Sequence[str], places: slice) -> Coded:
        return Coded(texts, self.draw.treatments[0, places])

    def treatments(self, places: slice) -> Coded:
        return self.by_code([treatment.code for treatment in self.of.treatments], places)

    def by_row(self, blocks: NDArray[np.int64], *values: Callable[[SchemeRow], str | int]) -> list[Coded]:
        """A column for each of `values`, taken from the scheme's row of each of those blocks."""
        rows = self._rows[blocks]
        lowest = rows.min()
        spanned = self.of.scheme.rows[lowest : rows.max() + 1]
        return [Coded(list(map(value, spanned)), rows - lowest) for value in values]

    def trace(self, places: slice) -> tuple[list[Column], NDArray[np.int64]]:
        """The columns position, superblock, block and block_kind, and each place's number within its block."""
        positions = np.arange(places.start, places.stop)
        blocks = np.searchsorted(self._sorted_starts, positions, side="right") - 1
        superblock, kind = self.by_row(
            self.draw.order[0, blocks], lambda row: row.superblock, lambda row: row.kind.name
        )
        return [positions + 1, superblock, blocks + 1, kind], positions - self._sorted_starts[blocks] + 1

    def of_blocks_only(self, numbers: NDArray[np.int64] | NDArray[np.float64], blocks: slice) -> Column:
        """A column of these numbers, blank in the rows of a procedure, which picks no pattern and draws no sort key."""
        if not self.of.scheme.has_procedure:
            return numbers
        rows = zip(self._rows[blocks].tolist(), numbers.tolist(), strict=True)
        texts = ["" if self.of.scheme.rows[row].procedure else str(number) for row, number in rows]
        return Coded(texts, np.arange(len(texts)))

    def pattern_numbers(self, blocks: slice) -> NDArray[np.int64]:
        """Each block's pattern number. A procedure's allocations get negative numbers, distinct for each row."""
        firsts = [
            -(at + 1) * len(self.of.scheme.codes) if row.procedure else self._plan.first_pattern_numbers[row.kind.name]
            for at, row in enumerate(self.of.scheme.rows)
        ]
        numbers: NDArray[np.int64] = np.array(firsts)[self._rows[blocks]] + self.draw.ranks[0, blocks]
        return numbers

    def patterns(self, blocks: slice) -> Coded:
        _, examples, indexes = np.unique(self.pattern_numbers(blocks), return_index=True, return_inverse=True)
        codes = np.array(self.of.scheme.codes, object)
        ends = self._drawn_ends[blocks][examples].tolist()
        sizes = self.sizes[blocks][examples].tolist()
        drawn = self.draw.patterns[0]
        return Coded([",".join(codes[drawn[end - size : end]]) for end, size in zip(ends, sizes, strict=True)], indexes)

    @cached_property
    def block_numbers(self) -> NDArray[np.int64]:
        """Where each block as drawn stands in the list, from 1."""
        numbers = np.empty_like(self.sizes)
        numbers[self.draw.order[0]] = np.arange(1, len(numbers) + 1)
        return numbers

    @cached_property
    def _id_numbers(self) -> NDArray[np.int64]:
        return id_numbers(self.of, self._seeds, shuffle=self._plan.shuffle_ids)

    @cached_property
    def _sorted_starts(self) -> NDArray[np.int64]:
        sizes: NDArray[np.int64] = self.sizes[self.draw.order[0]]
        return np.cumsum(sizes) - sizes

    @cached_property
    def _drawn_ends(self) -> NDArray[np.int64]:
        return np.cumsum(self.sizes)


class OutputTables:
    """Each table draws its lists afresh: that costs far less than writing them, and holds one list at a time."""

    def __init__(self, plan: Plan, seeds: Seeds, simulated: NDArray[np.unsignedinteger], audited: Sequence[int]):
        self._plan = plan
        self._seeds = seeds
        self._simulated = simulated
        self._streams = sorted({0, *audited})
        self._periods = max(len(treatment.periods) for each in plan.lists for treatment in each.treatments)

    def all(self) -> list[OutputTable]:
        places, streams = self._plan.places, len(self._streams)
        blocks = sum(each.scheme.block_count for each in self._plan.lists)
        periods = [f"period_{number}" for number in range(1, self._periods + 1)]
        schedule = (*SCHEDULE_COLUMNS, "treatment_label", *periods, "stratum_name", "cohort_name", RUN_TYPE)
        by_block = (*LIST_COLUMNS, "simulation", *_BLOCK_COLUMNS, *_DRAW_COLUMNS, "Doses", RUN_TYPE)
        by_place = ("id", *LIST_COLUMNS, "simulation", *_TRACE_COLUMNS, RUN_TYPE)
        # A live table has REDCap's columns and no others, so that REDCap takes it as it is.
        redcap = (REDCAP_NUMBER, REDCAP_GROUP, *self._plan.factors, *([] if self._seeds.live else [RUN_TYPE]))
        tables = [
            OutputTable("Schedule", schedule, places, self._schedule),
            OutputTable("AuditBlocks", by_block, blocks * streams, self._audit_blocks),
            OutputTable("AuditTreatments", by_place, places * streams, self._audit_treatments),
            OutputTable("REDCap", redcap, places, self._redcap),
        ]
        if len(self._simulated):
            names = [f"sim_{number}" for number in range(1, len(self._simulated) + 1)]
            headers = ("id", "treatment", *names, RUN_TYPE)
            tables.append(OutputTable("Simulations", headers, places, self._simulations))
        return tables

    def _drawn(self, stream: int = 0) -> Iterator[_DrawnList]:
        return (_DrawnList(self._plan, each, self._seeds, stream) for each in self._plan.lists)

    def _schedule(self) -> Iterator[Slice]:
        for drawn in self._drawn():
            of = drawn.of
            labels = [[one.label, *one.periods, *[""] * (self._periods - len(one.periods))] for one in of.treatments]
            for places in _slices(of.length, 13 + self._periods):
                described = [drawn.by_code(column, places) for column in zip(*labels, strict=True)]
                placed: list[Column] = [drawn.ids(places), *of.key, *drawn.trace(places)[0], drawn.treatments(places)]
                yield _slice(places, *placed, *described, of.stratum_name, of.cohort_name, self._seeds.run_type)

    def _audit_blocks(self) -> Iterator[Slice]:
        for stream in self._streams:
            for drawn in self._drawn(stream):
                yield from self._blocks_of(drawn, stream)

    def _blocks_of(self, drawn: _DrawnList, stream: int) -> Iterator[Slice]:
        scheme, firsts = drawn.of.scheme, self._plan.first_pattern_numbers
        renamed = zip(scheme.codes, drawn.of.treatments, strict=True)
        doses = "; ".join(f"{code}={treatment.code}" for code, treatment in renamed if code != treatment.code)
        for blocks in _slices(scheme.block_count, 18 + int(drawn.sizes.max())):
            described = drawn.by_row(
                np.arange(blocks.start, blocks.stop),
                lambda row: row.superblock,
                lambda row: row.kind.name,
                lambda row: row.block_size,
                lambda row: "" if row.procedure else firsts[row.kind.name],
                lambda row: "" if row.procedure else firsts[row.kind.name] + row.kind.count - 1,
                lambda row: row.count,
                lambda row: "" if row.procedure else "Y" if row.replacement else "N",
            )
            yield _slice(
                blocks,
                *drawn.of.key,
                stream,
                *described,
                drawn.draw.samples[0, blocks],
                drawn.of_blocks_only(drawn.pattern_numbers(blocks), blocks),
                drawn.of_blocks_only(drawn.draw.keys[0, blocks], blocks),
                drawn.block_numbers[blocks],
                drawn.patterns(blocks),
                doses,
                self._seeds.run_type,
            )

    def _audit_treatments(self) -> Iterator[Slice]:
        for stream in self._streams:
            for drawn in self._drawn(stream):
                for places in _slices(drawn.of.length, 13):
                    traced, within_block = drawn.trace(places)
                    yield _slice(
                        places,
                        drawn.ids(places),
                        *drawn.of.key,
                        stream,
                        *traced,
                        within_block,
                        drawn.by_code(drawn.of.scheme.codes, places),
                        drawn.treatments(places),
                        self._seeds.run_type,
                    )

    def _redcap(self) -> Iterator[Slice]:
        mark = [] if self._seeds.live else [self._seeds.run_type]
        for drawn in self._drawn():
            values = [drawn.of.factors.get(factor, "") for factor in self._plan.factors]
            for places in _slices(drawn.of.length, 10 + len(values)):
                yield _slice(places, drawn.ids(places), drawn.treatments(places), *values, *mark)

    def _simulations(self) -> Iterator[Slice]:
        for drawn in self._drawn():
            codes = [treatment.code for treatment in drawn.of.treatments]
            of_list = self._simulated[:, drawn.of.offset : drawn.of.offset + drawn.of.length]
            for places in _slices(drawn.of.length, 3 + len(of_list)):
                simulated = Coded(codes, of_list[:, places].T)
                yield _slice(places, drawn.ids(places), drawn.treatments(places), simulated, self._seeds.run_type)


def _slices(length: int, width: int) -> Iterator[slice]:
    step = max(1, _SLICE_CELLS // width)
    return (slice(first, min(first + step, length)) for first in range(0, length, step))


def _slice(part: slice, *columns: Column) -> Slice:
    return Slice(part.stop - part.start, columns)
