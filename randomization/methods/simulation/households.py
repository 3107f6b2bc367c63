"""Simulated twins, households and replacements: a follower takes the arm of the participant before them."""

from dataclasses import replace

import numpy as np

from .cohort import Cohort, Ints
from .design import Allocated, Design
from .minimizing import Minimization


def with_followers(cohort: Cohort, share: float, generator: np.random.Generator) -> Cohort:
    """Each participant but the first follows with this chance, and then has all their leader's levels too."""
    follows = generator.random((cohort.participants, cohort.trials)) < share
    follows[0] = False
    latest = np.maximum.accumulate(np.where(follows, 0, np.arange(cohort.participants)[:, None]), axis=0)
    return replace(_rearranged(cohort, latest), follows=follows)


def allocate(design: Design, cohort: Cohort, generator: np.random.Generator, site: str) -> Allocated:
    """The shares guessed are of the arms that are drawn: a follower's needs no guessing."""
    if cohort.follows is None or (isinstance(design, Minimization) and design.variables):
        return design.allocate(cohort, generator, site)
    # To any other design a follower is nothing. So they go last, where they take nobody's place in a list.
    found = design.allocate(_rearranged(cohort, np.argsort(cohort.follows, axis=0, kind="stable")), generator, site)
    leaders = np.cumsum(~cohort.follows, axis=0) - 1
    arms, ratio_rows = (np.take_along_axis(each, leaders, axis=0) for each in (found.arms, found.ratio_rows))
    # Guesses are later divided by the number who got an arm, which differs if a list ran out.
    scale = (arms >= 0).sum(axis=0) / np.maximum((found.arms >= 0).sum(axis=0), 1)
    return Allocated(arms, ratio_rows, found.guessed * scale, found.guessed_at_site * scale)


def _rearranged(cohort: Cohort, positions: Ints) -> Cohort:
    drawn = {factor: np.take_along_axis(levels, positions, axis=0) for factor, levels in cohort.drawn.items()}
    return Cohort(cohort.participants, cohort.trials, cohort.levels, drawn)
