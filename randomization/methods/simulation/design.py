"""What the simulator asks of a design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .cohort import Cohort, Floats, Ints

REFUSED = -1


@dataclass(frozen=True)
class Allocated:
    arms: Ints
    """By participant and trial, a position in the design's `arms`, or `REFUSED`."""
    ratio_rows: Ints
    """Likewise, the row of the design's `ratios` that held for each."""
    guessed: Floats
    """By trial, how many were guessed by somebody who knows every earlier allocation."""
    guessed_at_site: Floats
    """The same for somebody who knows only those of the participant's own site."""


class Design(Protocol):
    @property
    def arms(self) -> tuple[str, ...]: ...

    @property
    def ratios(self) -> Ints:
        """Each ratio that a participant may meet, in lowest terms: a row with a column for each arm."""

    @property
    def strata(self) -> tuple[str, ...]: ...

    @property
    def factors(self) -> tuple[str, ...]:
        """Every factor of a participant that the design uses."""

    def work(self, participants: int) -> int:
        """How many allocations one trial draws."""

    def allocate(self, cohort: Cohort, generator: np.random.Generator, site: str = "") -> Allocated:
        """`site` names the factor that holds each participant's site, if any does."""


def ratio_table(arms: Sequence[str], ratios: Iterable[Mapping[str, int]]) -> Ints:
    table = np.array([[ratio.get(arm, 0) for arm in arms] for ratio in ratios])
    lowest: Ints = table // np.gcd.reduce(table, axis=1, keepdims=True)
    return lowest
