"""A design as the simulator takes it, and a few whole trials of it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from randomization.allocation.screening import Candidate, available_by_values, mode_of, needed
from randomization.allocation.simulated_rules import simulated_rules
from randomization.methods.simulation import Minimization, Mode
from randomization.methods.simulation.cohort import Cohort
from randomization.minimization import engine
from randomization.minimization.cells import Cell, counted_in
from randomization.minimization.settings import MinimizationDesign
from randomization.minimization.virtual_arms import counted_as
from trials.dictionary.record import RecordValues


def simulated(design: MinimizationDesign) -> Minimization:
    field = design.mode_field
    modes = [
        Mode(
            mode.codes,
            engine.rule_of(design, mode),
            mode.variables,
            design.level(field, mode.value) if field else "",
            simulated_rules(design, mode),
        )
        for mode in design.modes
    ]
    by_set = design.has_availability and design.settings.initial_count == "stratum"
    return Minimization(modes, design.strata, field, design.settings.initial_random, design.counted_by, by_set)


def whole_trials(
    design: MinimizationDesign, arms: Sequence[str], cohort: Cohort, chance: np.random.Generator
) -> tuple[list[str], Iterator[list[object]]]:
    """Each participant goes through the live engine, and so has the same diagnostics."""

    def rows() -> Iterator[list[object]]:
        for trial in range(cohort.trials):
            counts: Counter[Cell] = Counter()
            for position in range(cohort.participants):
                levels = {factor: its[cohort.drawn[factor][position, trial]] for factor, its in cohort.levels.items()}
                values = RecordValues().updated(levels)
                at = mode_of(design, values) or 0
                inputs = {reference: values.get(reference) for reference in needed(design, at, ())}
                candidate = Candidate(at, inputs, available_by_values(design, at, values) or ())
                mode = candidate.offered(design)
                numbers = chance.random(engine.rule_of(design, mode).uniforms_needed).tolist()
                fake = int(chance.integers(len(mode.proportional_list)))
                case = engine.case_of(design, candidate, counts, position + 1, numbers, fake)
                (result,) = engine.decide(design, 0, [case])
                counts.update(counted_in(design, values, counted_as(design, result), result.available))
                told = json.loads(result.diagnostics)
                totals, chances = told["minim_totals"]["final"], told["probabilities"]
                element = None if told["minim_random"] == "none" else told["minim_random"]["details"]
                yield [result.arm, *map(totals.get, arms), *map(chances.get, arms), element, result.diagnostics]

    by_arm = [f"{what}_{arm}" for what in ("total", "probability") for arm in arms]
    return [*by_arm, "random_element", "diagnostics"], rows()
