"""The trade between balance and predictability."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import isfinite
from typing import TypeVar

from .limits import SimulationError
from .minimizing import Minimization
from .results import Simulation

IMBALANCES = ("level_imbalance", "overall_imbalance", "stratum_imbalance")
STATISTICS = ("p95", "mean", "worst")
Name = TypeVar("Name")


@dataclass(frozen=True)
class Balance:
    """The balance that a design must reach.

    Nobody may be refused in any trial either: a list that is used to its end is perfectly balanced, among too few.

    Args:
        limit: The largest acceptable value, 0 or more.
        imbalance: "level_imbalance", "overall_imbalance" or "stratum_imbalance".
        statistic: "p95", "mean" or "worst", over the trials.

    Source: docs/planning.md, "Comparing".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> sim.Balance(limit=1, statistic="worst").is_met_by(sim.simulate(design, people, participants=20, trials=100))
    True
    """

    limit: float
    imbalance: str = IMBALANCES[0]
    statistic: str = STATISTICS[0]

    def __post_init__(self) -> None:
        if not (isfinite(self.limit) and self.limit >= 0):
            raise SimulationError("The largest acceptable imbalance must be a number, 0 or more.")
        if self.imbalance not in IMBALANCES or self.statistic not in STATISTICS:
            raise SimulationError(f"A balance is one of {', '.join(STATISTICS)}, of one of {', '.join(IMBALANCES)}.")

    def is_met_by(self, simulation: Simulation) -> bool:
        gap = getattr(simulation.figures[self.imbalance], self.statistic)
        return bool(gap <= self.limit and not simulation.figures["refused"].worst)


def least_predictable(simulations: Mapping[Name, Simulation], balance: Balance) -> Name | None:
    """Name the design that is hardest to guess among those that reach the balance, or return None if none does.

    Args:
        simulations: From `compare`.
        balance: What a design must reach.

    Source: docs/planning.md, "Comparing".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> swept = sim.compare(sim.sweep(design, [0, 100]), people, participants=20, trials=100)
    >>> sim.least_predictable(swept, sim.Balance(limit=1)), sim.least_predictable(swept, sim.Balance(limit=20))
    (0, 100)
    """
    meeting = [name for name, each in simulations.items() if balance.is_met_by(each)]
    return min(meeting, key=lambda name: simulations[name].correct_guess_share, default=None)


def sweep(design: Minimization, percents: Iterable[float] | None = None) -> dict[float, Minimization]:
    """Make a copy of the design for each random percentage, to give to `compare`.

    Args:
        design: If it has no random factor, it is given "R".
        percents: Each from 0 to 100. By default eleven steps from 0: up to 100 for "R", and up to 50 for "S" and "C".

    Source: docs/planning.md, "Comparing".

    >>> from randomization.methods import simulation as sim
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1), factor="S", percent=20), ["sex"])])
    >>> list(sim.sweep(design))
    [0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50]
    """
    factor = design.modes[0].rule.factor or "R"
    if percents is None:
        percents = range(0, 101, 10) if factor == "R" else range(0, 51, 5)
    return {
        percent: replace(
            design,
            modes=[replace(mode, rule=replace(mode.rule, factor=factor, percent=percent)) for mode in design.modes],
        )
        for percent in percents
    }
