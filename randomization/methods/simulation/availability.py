"""Arms that not every simulated participant can have."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np
from numpy.typing import NDArray

from .cohort import Cohort
from .limits import MAX_RULE_COMBINATIONS, SimulationError


@dataclass(frozen=True)
class AvailableIf:
    """Who can have an arm. A `Mode` takes one for each arm that not everybody can have.

    Args:
        factors: Those that the rule reads. Their levels may have up to 200,000 combinations.
        holds: Is given a level of each of those factors, by factor, and says whether the arm is available.
        text: The rule as its author wrote it, for reports.

    Source: docs/platform.md, "Arms that not everybody can have".

    >>> from randomization.methods import simulation as sim
    >>> adults = sim.AvailableIf(("age",), lambda levels: levels["age"] == "adult")
    >>> mode = sim.Mode(["P", "A", "B"], sim.Rule((1, 1, 1)), ["sex"], available_if={"B": adults})
    >>> sim.Minimization([mode]).ratios.tolist()
    [[1, 1, 0], [1, 1, 1]]
    """

    factors: tuple[str, ...]
    holds: Callable[[Mapping[str, str]], bool]
    text: str = ""

    def met_by(self, cohort: Cohort) -> NDArray[np.bool_]:
        """By participant and trial."""
        table = _truth_table(self, tuple(tuple(cohort.levels[factor]) for factor in self.factors))
        met = table[tuple(cohort.drawn[factor] for factor in self.factors)]
        return np.broadcast_to(met, (cohort.participants, cohort.trials))


@lru_cache(maxsize=64)
def _truth_table(rule: AvailableIf, levels: Sequence[Sequence[str]]) -> NDArray[np.bool_]:
    """With an axis for each factor."""
    shape = tuple(map(len, levels))
    if prod(shape) > MAX_RULE_COMBINATIONS:
        raise SimulationError(
            f"An arm's rule reads {', '.join(rule.factors)}, whose levels have {prod(shape):,} combinations. The limit "
            f"is {MAX_RULE_COMBINATIONS:,}, so state fewer levels."
        )
    held = [rule.holds(dict(zip(rule.factors, each, strict=True))) for each in product(*levels)]
    return np.array(held, bool).reshape(shape)
