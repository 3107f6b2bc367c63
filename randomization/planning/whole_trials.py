"""A few simulated trials, participant by participant, to be read as test runs."""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np

from randomization.allocation.screening import Candidate, mode_of, needed
from randomization.design.spec import DesignSpec
from randomization.methods.simulation import Design, Lists, Population
from randomization.methods.simulation.cohort import Cohort
from randomization.methods.simulation.design import REFUSED
from randomization.minimization import engine
from randomization.minimization.cells import Cell, counted_in
from trials.dictionary.record import RecordValues
from trials.tables import field_headers

_MOST_TRIALS, _MOST_ROWS = 3, 15_000


def whole_trials(
    spec: DesignSpec, design: Design, population: Population, participants: int, seed: int
) -> tuple[list[str], Iterator[list[object]]]:
    """Headers and rows. A minimized participant goes through the live engine, and so has the same diagnostics."""
    generator = np.random.default_rng([seed, 0, 2])
    cohort = population.draw(generator, participants, max(1, min(_MOST_TRIALS, _MOST_ROWS // participants)))
    if isinstance(design, Lists):
        details, allocated = ["list", "position"], _from_lists(design, cohort, generator)
    else:
        details = [f"{what}_{arm}" for what in ("total", "probability") for arm in design.arms]
        details, allocated = [*details, "random_element", "diagnostics"], _minimized(spec, design, cohort, generator)
    places = ((trial, position) for trial in range(cohort.trials) for position in range(participants))
    rows = (
        [trial + 1, position + 1, *_levels(cohort, position, trial).values(), *told]
        for (trial, position), told in zip(places, allocated, strict=True)
    )
    own = ["trial", "number", "allocation", *details]
    return [*own[:2], *field_headers(own, list(cohort.levels)), *own[2:]], rows


def _levels(cohort: Cohort, position: int, trial: int) -> dict[str, str]:
    return {factor: levels[cohort.drawn[factor][position, trial]] for factor, levels in cohort.levels.items()}


def _from_lists(design: Lists, cohort: Cohort, generator: np.random.Generator) -> Iterator[list[object]]:
    chosen, places = design.places(cohort)
    arms = design.arms_at(chosen, places, generator)
    for arm, number, place in zip(*(each.T.ravel().tolist() for each in (arms, chosen, places)), strict=True):
        yield [None] * 3 if arm == REFUSED else [design.arms[arm], design.lists[number].name, place + 1]


def _minimized(spec: DesignSpec, design: Design, cohort: Cohort, chance: np.random.Generator) -> Iterator[list[object]]:
    for trial in range(cohort.trials):
        counts: Counter[Cell] = Counter()
        for position in range(cohort.participants):
            values = RecordValues().updated(_levels(cohort, position, trial))
            at = mode_of(spec, values) or 0
            candidate = Candidate(at, {reference: values.get(reference) for reference in needed(spec, at, ())})
            numbers = chance.random(engine.rule_of(spec, spec.modes[at]).uniforms_needed).tolist()
            fake = int(chance.integers(len(spec.modes[at].proportional_list)))
            result = engine.allocate_with(spec, 0, candidate, counts, position + 1, numbers, fake)
            counts.update(counted_in(spec, values, result.counted_as(spec.has_virtual_arms)))
            told = json.loads(result.diagnostics)
            by_arm = [
                each.get(arm) for each in (told["minim_totals"]["final"], told["probabilities"]) for arm in design.arms
            ]
            element = None if told["minim_random"] == "none" else told["minim_random"]["details"]
            yield [result.arm, *by_arm, element, result.diagnostics]
