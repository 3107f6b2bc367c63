"""A few simulated trials, participant by participant, to be read as test runs."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from randomization.methods.simulation import Design, Study
from randomization.planning.subjects import Subject
from trials.tables import field_headers

_MOST_TRIALS, _MOST_ROWS = 3, 15_000


def whole_trials(subject: Subject, design: Design, study: Study) -> tuple[list[str], Iterator[list[object]]]:
    """Headers and rows."""
    generator, participants = np.random.default_rng([study.seed, 0, 2]), study.participants
    cohort = study.draw(generator, max(1, min(_MOST_TRIALS, _MOST_ROWS // participants)))
    details, allocated = subject.method.whole_trials(subject.spec, design, cohort, generator)

    def row(trial: int, position: int, told: Sequence[object]) -> list[object]:
        levels = (its[cohort.drawn[name][position, trial]] for name, its in cohort.levels.items())
        return [trial + 1, position + 1, *levels, *told]

    places = product(range(cohort.trials), range(participants))
    rows = (row(*place, told) for place, told in zip(places, allocated, strict=True))
    own = ["trial", "number", "allocation", *details]
    return [*own[:2], *field_headers(own, list(cohort.levels)), *own[2:]], rows
