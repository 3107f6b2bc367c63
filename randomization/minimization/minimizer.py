"""Minimization's live allocator, which loads and stores the kept counts."""

from collections import Counter
from collections.abc import Sequence

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate
from randomization.minimization import counts
from randomization.minimization.cells import Cell, counted_in, judged_by
from randomization.minimization.virtual_arms import counted_as
from randomization.models import DesignVersion, Randomization
from trials.dictionary.record import RecordValues


class LiveMinimizer(Allocator):
    def __init__(self, randomization: Randomization, version: DesignVersion) -> None:
        super().__init__(version)
        self._randomization = randomization
        self._counts: Counter[Cell] = Counter()
        self._loaded: set[Cell] = set()
        self._changed: set[Cell] = set()

    def prepare(self, candidates: Sequence[Candidate]) -> None:
        self._load(set().union(*(judged_by(self.design, each).all() for each in candidates)))

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        from randomization.minimization.engine import allocate  # NumPy would double every command's start-up time.

        return allocate(self.design, self.version.number, candidate, self._counts, key, number)

    def count(self, values: RecordValues, result: Result) -> None:
        cells = counted_in(self.design, values, counted_as(self.design, result), result.available)
        self._counts.update(cells)
        self._changed.update(cells)

    def save(self) -> None:
        # A record also counts under other modes' variables, so cells can change that nobody was judged by.
        self._load(self._changed)
        counts.store(self._randomization, {cell: self._counts[cell] for cell in self._changed})

    def _load(self, cells: set[Cell]) -> None:
        self._counts.update(counts.load(self._randomization, cells - self._loaded))
        self._loaded |= cells
