"""Simple randomization and stratified blocks: the baselines that other designs are compared with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..minimization import Rule
from .cohort import Cohort
from .design import Allocated
from .guessing import convergence_guesses, credit
from .limits import check_range
from .minimizing import DesignWithModes, Minimization, Mode


def simple_randomization(modes: Sequence[Mode], mode_factor: str = "") -> Minimization:
    """Make a design that draws every arm at random, in proportion to the ratio.

    Args:
        modes: One `Mode`, or several. Only their arms, ratios and values are used.
        mode_factor: The factor that picks each participant's mode. Several modes need one.

    Source: docs/planning.md, "Comparing".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> design = sim.simple_randomization([sim.Mode(["A", "P"], sim.Rule((1, 1)))])
    >>> sim.simulate(design, people, participants=20, trials=100).correct_guess_share
    0.5
    """
    at_random = [replace(mode, rule=Rule(mode.rule.ratios, "R", 100), variables=()) for mode in modes]
    return Minimization(at_random, mode_factor=mode_factor)


@dataclass(frozen=True)
class StratifiedBlocks(DesignWithModes):
    """A design by permuted blocks, to simulate. Each stratum, mode and set of arms has its own endless list.

    Args:
        modes: One `Mode`, or several. Only their arms, ratios and values are used.
        strata: The factors whose combinations are the strata.
        mode_factor: The factor that picks each participant's mode. Several modes need one.
        repeats: How many times a block holds the ratio in lowest terms, from 1 to 100.

    Source: docs/planning.md, "Comparing".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> blocks_of_four = sim.StratifiedBlocks([sim.Mode(["A", "P"], sim.Rule((1, 1)))], strata=("sex",), repeats=2)
    >>> sim.simulate(blocks_of_four, people, participants=20, trials=100).figures["stratum_imbalance"].worst
    2.0
    """

    repeats: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("The number of times that a block holds the ratio", self.repeats, 1, 100)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._lists_by, *self.availability_factors]))

    @property
    def _lists_by(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, [*self.strata, self.mode_factor])))

    def allocate(self, cohort: Cohort, generator: np.random.Generator, site: str = "") -> Allocated:
        offers, trials = self.required_offers(cohort), cohort.trials
        lists = self.within_sets(cohort.groups(self._lists_by), offers)
        arms, trial_indexes = np.empty((cohort.participants, trials), np.int16), np.arange(trials)
        used, guessed = np.zeros((len(self.arms), lists.size * trials), np.int32), np.zeros(trials)
        for position, numbers in enumerate(lists.numbers):
            cells = numbers * np.intp(trials) + trial_indexes
            block, held = self.repeats * self.ratios.T.take(offers[position], axis=1), used.take(cells, axis=1)
            # Drawing without replacement from what the block has left makes every ordering equally likely.
            left = block * (held.sum(axis=0) // block.sum(axis=0) + 1) - held
            arms[position] = arm = (left.cumsum(axis=0) <= generator.random(trials) * left.sum(axis=0)).sum(axis=0)
            guessed += credit(left, arm)
            used.ravel()[cells + arm * used.shape[1]] += 1
        at_site = guessed
        if site and site not in self._lists_by:
            watched = self.within_sets(cohort.groups([site, *self._lists_by]), offers)
            at_site = convergence_guesses(watched, arms, self.ratios, offers)
        return Allocated(arms, offers, guessed, at_site)
