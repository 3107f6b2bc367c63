"""Minimization for one slice of records, with the counts in memory."""

from collections import Counter
from collections.abc import Sequence

from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate, Failure
from randomization.minimization import counts
from randomization.minimization.cells import Cell, contenders, counted_in, judged_by
from randomization.models import DesignVersion
from trials.dictionary.record import RecordValues
from trials.models import Run


class Minimizer:
    factors: Sequence[str] = ()

    def __init__(self, run: Run, version: DesignVersion) -> None:
        self._run, self._version, self._design = run, version, version.spec
        self._counts: Counter[Cell] = Counter()
        self._changed: set[Cell] = set()

    def prepare(self, candidates: Sequence[tuple[Candidate, RecordValues]]) -> None:
        design = self._design
        # A record also counts under the variables of other modes, so more cells may change than it is judged by.
        cells = [cell for candidate, _ in candidates for cell in judged_by(design, candidate).all()]
        if len(design.modes) > 1:
            cells += [
                cell
                for candidate, values in candidates
                for arm in contenders(design, candidate.mode)
                for cell in counted_in(design, values, arm)
            ]
        self._counts = counts.load(self._run, cells)

    def obstacle(self, candidate: Candidate) -> Failure | None:
        """Minimization has an arm for everybody whose values are complete."""
        return None

    def allocate(self, candidate: Candidate, values: RecordValues, key: bytes, number: int) -> Result:
        from randomization.minimization import engine  # NumPy would double the start-up time of every command.

        result = engine.allocate(self._design, self._version.number, candidate, self._counts, key, number)
        cells = counted_in(self._design, values, result.counted_as(self._design.has_virtual_arms))
        self._counts.update(cells)
        self._changed.update(cells)
        return result

    def write(self) -> None:
        counts.store(self._run, {cell: self._counts[cell] for cell in self._changed})
