"""Minimization's allocator for a replay."""

from collections import Counter, defaultdict
from collections.abc import Callable

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate
from randomization.minimization import engine
from randomization.minimization.cells import Cell
from randomization.models import DesignVersion

_Offer = tuple[int, tuple[str, ...]]
"""A mode, and which of its arms are available."""


class ReplayMinimizer(Allocator):
    """A replay knows the counts before every allocation, so it can decide many at once."""

    def __init__(self, version: DesignVersion, so_far: Counter[Cell]) -> None:
        super().__init__(version)
        self._counts = so_far
        self._waiting: defaultdict[_Offer, list[engine.Case]] = defaultdict(list)
        self._decided: dict[int, Result] = {}

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        return self.allocate_later(candidate, key, number)()

    def allocate_later(self, candidate: Candidate, key: bytes, number: int) -> Callable[[], Result]:
        offer = candidate.mode, candidate.available
        self._waiting[offer].append(engine.drawn_case(self.design, candidate, self._counts, key, number))
        return lambda: self._result(offer, number)

    def _result(self, offer: _Offer, number: int) -> Result:
        if number not in self._decided:
            cases = self._waiting.pop(offer)
            results = engine.decide(self.design, self.version.number, cases)
            self._decided.update(zip((case.number for case in cases), results, strict=True))
        return self._decided.pop(number)
