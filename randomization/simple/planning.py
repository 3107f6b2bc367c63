"""Simple randomization in the simulator and in the re-randomization test."""

from dataclasses import replace

from randomization.allocation.method import Redrawer, Redrawn
from randomization.allocation.result import split_codes
from randomization.allocation.simulated_rules import simulated_rules
from randomization.design.spec import DesignSpec, ModeSpec
from randomization.methods import simulation
from randomization.models import Allocation, ChanceTable
from randomization.simple.chances import Chances
from trials.dictionary.record import RecordValues
from trials.errors import Refusal


def simulated(design: DesignSpec) -> simulation.Design:
    """It keeps the strata, so that the report gives the imbalance in each."""
    (stated,) = design.modes
    mode = simulation.Mode(stated.codes, _rule(stated), available_if=simulated_rules(design, stated))
    return replace(simulation.simple_randomization([mode]), strata=design.strata)


def simulated_by_table(design: DesignSpec, table_id: int) -> simulation.Design:
    by_ratio, chances = simulated(design), Chances.from_json(ChanceTable.objects.get(pk=table_id).text)
    assert isinstance(by_ratio, simulation.Minimization)
    table = {levels: {arm: float(text) for arm, text in row.items()} for levels, row in chances.rows.items()}
    return simulation.ByChances(by_ratio.modes, design.strata, table_strata=chances.strata, table=table)


class SimpleRedrawer(Redrawer):
    def redraw(self, design: DesignSpec, allocation: Allocation, values: RecordValues) -> Redrawn | None:
        mode = design.modes[0].among(split_codes(allocation.available_arms))
        arms = mode.codes
        if allocation.arm not in arms:
            raise Refusal("An import has an arm that the design did not have, so this design did not make the imports.")
        if len(arms) < 2:
            return None  # An import who could have had nothing else.
        # To the simulator, a draw in the ratio is an initial allocation, which reads no counts.
        return Redrawn(self.history.minimize(arms, _rule(mode), [[] for _ in arms], initial=True), arms)


def _rule(mode: ModeSpec) -> simulation.Rule:
    return simulation.Rule(tuple(arm.ratio for arm in mode.arms))
