"""Simple randomization in the simulator and in the re-randomization test."""

from dataclasses import replace

from randomization.allocation.method import Redrawer, Redrawn
from randomization.design.spec import DesignSpec
from randomization.methods import simulation
from randomization.models import Allocation
from trials.dictionary.record import RecordValues
from trials.errors import Refusal


def simulated(design: DesignSpec) -> simulation.Design:
    """It keeps the strata, so that the report gives the imbalance in each."""
    mode = simulation.Mode(list(design.ratios), _rule(design))
    return replace(simulation.simple_randomization([mode]), strata=design.strata)


class SimpleRedrawer(Redrawer):
    def redraw(self, design: DesignSpec, allocation: Allocation, values: RecordValues) -> Redrawn:
        arms = list(design.ratios)
        if allocation.arm not in arms:
            raise Refusal("An import has an arm that the design did not have, so this design did not make the imports.")
        # To the simulator, a draw in the ratio is an initial allocation, which reads no counts.
        return Redrawn(self.history.minimize(arms, _rule(design), [[] for _ in arms], initial=True), arms)


def _rule(design: DesignSpec) -> simulation.Rule:
    return simulation.Rule(tuple(design.ratios.values()))
