"""Minimization's allocators: one for a replay's counts, and one that loads and stores the kept counts."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate
from randomization.minimization import counts
from randomization.minimization.cells import Cell, counted_in, judged_by
from randomization.minimization.virtual_arms import counted_as
from randomization.models import DesignVersion, Randomization
from trials.dictionary.record import RecordValues

if TYPE_CHECKING:
    from randomization.minimization.engine import Case

_Offer = tuple[int, tuple[str, ...]]
"""A mode, and which of its arms are available."""


class ReplayMinimizer(Allocator):
    """A replay knows the counts before every allocation, so it can decide many at once."""

    def __init__(self, version: DesignVersion, so_far: Counter[Cell]) -> None:
        super().__init__(version)
        self._counts = so_far
        self._waiting: defaultdict[_Offer, list[Case]] = defaultdict(list)
        self._decided: dict[int, Result] = {}

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        return self.allocate_later(candidate, key, number)()

    def allocate_later(self, candidate: Candidate, key: bytes, number: int) -> Callable[[], Result]:
        from randomization.minimization import engine  # NumPy would double the start-up time of every command.

        offer = candidate.mode, candidate.available
        self._waiting[offer].append(engine.drawn_case(self.design, candidate, self._counts, key, number))
        return lambda: self._result(offer, number)

    def _result(self, offer: _Offer, number: int) -> Result:
        from randomization.minimization import engine

        if number not in self._decided:
            cases = self._waiting.pop(offer)
            results = engine.decide(self.design, self.version.number, cases)
            self._decided.update(zip((case.number for case in cases), results, strict=True))
        return self._decided.pop(number)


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
        from randomization.minimization.engine import allocate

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
