"""Runs designs on the same simulated participants, a batch of trials at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..schedules.simulations import Progress, no_progress
from . import households, limits
from .choosing import Name
from .cohort import Cohort
from .comparisons import Pair, pairs_to_compare
from .design import Design
from .limits import SimulationError, check_range
from .measures import POSITIONS, Criteria, Measured, measure, merged
from .minimizing import TOO_FEW_ARMS, DesignWithModes
from .populations import Population
from .results import Simulation, summarize

# With more trials at once a step no longer fits the processor's cache, and with more cells the memory grows.
_TRIALS_AT_ONCE, _PARTICIPANTS_AT_ONCE, _COUNTS_AT_ONCE = 4_000, 4_000_000, 40_000_000
_FIGURES_PER_TRIAL, _FIGURES_PER_COMPARISON = 24, 5
# Where fewer than one in this many can be randomized, the rules and the stated levels do not fit each other.
_MOST_DRAWN_FOR_ONE, _FEWEST_DRAWN = 100, 10_000
_MOST_FOLLOWERS = 95


@dataclass(frozen=True)
class Study:
    """A comparison of designs, split into batches that can run anywhere and in any order.

    Each batch has its own random numbers. The first design sets the strata, and only it is measured level by level.
    """

    designs: Mapping[Any, Design]
    population: Population
    participants: int
    trials: int
    seed: int = 1
    site: str = ""
    control: str = ""
    same_arm_percent: float = 0
    """How many participants in a hundred take the arm of the one before them."""

    def __post_init__(self) -> None:
        check_range("The number of designs", len(self.designs), 1, limits.MAX_DESIGNS)
        check_range("The number of participants", self.participants, 1, limits.MAX_PARTICIPANTS)
        check_range("The number of trials", self.trials, 1, limits.MAX_TRIALS)
        check_range("The seed", self.seed, 0, limits.MAX_SEED)
        if not 0 <= self.same_arm_percent <= _MOST_FOLLOWERS:
            raise SimulationError(f"The percentage who take another's arm must be from 0 to {_MOST_FOLLOWERS}.")
        levels = self.population.levels
        for factor in filter(None, [self.site, *(name for each in self.designs.values() for name in each.factors)]):
            if factor not in levels:
                raise SimulationError(f"The participants have no factor {factor}.")
        for design in self.designs.values():
            check_range("The number of arms", len(design.arms), 2, limits.MAX_ARMS)
            if _has_rules(design):
                what, most = "sets of available arms", limits.MAX_TERMS_WITH_RULES
            else:
                what, most = "ratios", limits.MAX_RATIO_TERMS
            check_range(f"The number of arms times that of {what}", design.ratios.size, 2, most)
        if self.control and self.control not in next(iter(self.designs.values())).arms:
            raise SimulationError(f'The design has no arm "{self.control}" to be the control.')
        limits.check_work(self.work, "Ask for fewer trials, participants or designs.")
        strata = prod(len(levels[each]) for each in self.criteria.strata) if self.criteria.lists_strata(levels) else 0
        kept = sum(map(len, levels.values())) + 2 * strata + _FIGURES_PER_TRIAL * len(self.designs)
        kept += _FIGURES_PER_COMPARISON * len(self.criteria.comparisons)
        if self.trials * kept > limits.MAX_KEPT_FIGURES:
            most = limits.MAX_KEPT_FIGURES // kept
            raise SimulationError(f"With so many levels, strata and designs, the limit is {most:,} trials.")

    @cached_property
    def work(self) -> int:
        return self.trials * sum(design.work(self.participants) for design in self.designs.values())

    @cached_property
    def criteria(self) -> Criteria:
        """Every factor of the participants is measured, but for a site that no design uses and for those that only
        rules of availability read. Where the first design has no strata, they are the combinations of those factors."""
        used = {factor for design in self.designs.values() for factor in _without_rules(design).factors}
        if_used = {self.site, *(factor for design in self.designs.values() for factor in design.factors)}
        factors = tuple(factor for factor in self.population.levels if factor in used or factor not in if_used)
        first = next(iter(self.designs.values()))
        two_rounds = 2 * int(first.ratios.sum(axis=1).max())
        return Criteria(
            factors, tuple(dict.fromkeys(first.strata)) or factors, self.site, two_rounds, self._pairs(first)
        )

    def _pairs(self, design: Design) -> tuple[Pair, ...]:
        if not (self.control or _has_rules(design)):
            return ()
        return pairs_to_compare(design.ratios, design.arms.index(self.control) if self.control else None)

    def draw(self, generator: np.random.Generator, trials: int) -> Cohort:
        """Participants whom every design can randomize. Another takes the place of one who has too few arms."""
        ruled = [each for each in self.designs.values() if isinstance(each, DesignWithModes) and each.rules]

        def have_too_few(cohort: Cohort) -> NDArray[np.bool_]:
            return np.asarray(np.any([each.offers_of(cohort) == TOO_FEW_ARMS for each in ruled], axis=0))

        cohort = self.population.draw(generator, self.participants, trials)
        vacant = np.flatnonzero(have_too_few(cohort)) if ruled else np.empty(0, np.intp)
        while len(vacant):
            more = self.population.draw(generator, max(len(vacant), _FEWEST_DRAWN), 1)
            fit = np.flatnonzero(~have_too_few(more))
            if len(fit) * _MOST_DRAWN_FOR_ONE < more.participants:
                raise SimulationError(
                    "Hardly any simulated participant can have two arms. State the sites and levels that the rules "
                    "of availability name."
                )
            filled, vacant = vacant[: len(fit)], vacant[len(fit) :]
            for factor, levels in cohort.drawn.items():
                levels.put(filled, more.drawn[factor].take(fit[: len(filled)]))
        return cohort

    @property
    def batches(self) -> range:
        return range(ceil(self.trials / self._batch_size))

    def run(self, batch: int, progress: Progress = no_progress) -> list[Measured]:
        """Simulate one batch, and return each design's measurements."""
        trials = min(self._batch_size, self.trials - batch * self._batch_size)
        cohort = self.draw(np.random.default_rng([self.seed, batch, 0]), trials)
        if self.same_arm_percent:
            chance = np.random.default_rng([self.seed, batch, 3])
            cohort = households.with_followers(cohort, self.same_arm_percent / 100, chance)
        found: list[Measured] = []
        for name, design in self.designs.items():
            progress((batch + len(found) / len(self.designs)) / len(self.batches), f"Simulating: {name}")
            # The designs share their random numbers too, so that their differences are not lost in noise.
            generator = np.random.Generator(np.random.SFC64([self.seed, batch, 1]))  # The quickest that NumPy has.
            step, parts = self._at_once(design), []
            for some in (cohort.of_trials(slice(first, first + step)) for first in range(0, trials, step)):
                allocated = households.allocate(design, some, generator, self.site)
                parts.append(measure(some, allocated, design.ratios, self.criteria, in_detail=not found))
            found.append(merged(parts))
        return found

    def summarize(self, batches: Iterable[list[Measured]]) -> dict[Any, Simulation]:
        by_design: list[list[Measured]] = [[] for _ in self.designs]
        for batch in batches:
            for parts, part in zip(by_design, batch, strict=True):
                if parts:
                    parts[0][POSITIONS] += part.pop(POSITIONS)
                parts.append(part)
        return {
            name: summarize(design, self.population.levels, self.criteria, merged(by_design.pop(0)))
            for name, design in self.designs.items()
        }

    @cached_property
    def _batch_size(self) -> int:
        """Depends on the first design alone, so that its result is the same whatever it is compared with."""
        return self._at_once(next(iter(self.designs.values())))

    def _at_once(self, design: Design) -> int:
        # At most this many counts are kept for each group of participants.
        widest = (len(design.factors) + 1) * min(int(design.ratios.sum()), 200)
        groups = max(self.participants, limits.MAX_LEVELS)
        most = min(_TRIALS_AT_ONCE, _PARTICIPANTS_AT_ONCE // self.participants, _COUNTS_AT_ONCE // (widest * groups))
        return max(most, 1)


def _without_rules(design: Design) -> Design:
    if not isinstance(design, DesignWithModes):
        return design
    return replace(design, modes=[replace(mode, available_if={}) for mode in design.modes])


def _has_rules(design: Design) -> bool:
    return isinstance(design, DesignWithModes) and bool(design.rules)


def compare(
    designs: Mapping[Name, Design],
    population: Population,
    *,
    participants: int,
    trials: int,
    seed: int = 1,
    site: str = "",
    control: str = "",
    progress: Progress = no_progress,
) -> dict[Name, Simulation]:
    """Simulate several designs on the same participants, and return the results under the designs' names.

    Args:
        designs: 1 to 30 designs, by name. All are measured in the strata of the first.
        population, participants, trials, seed, site, control: As for `simulate`. The limit on allocations covers all
            designs.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/planning.md, "Comparing".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> modes = [sim.Mode(["A", "P"], sim.Rule((1, 1)))]
    >>> designs = {"simple": sim.simple_randomization(modes), "pairs": sim.StratifiedBlocks(modes, repeats=1)}
    >>> found = sim.compare(designs, people, participants=20, trials=100)
    >>> {name: simulation.correct_guess_share for name, simulation in found.items()}
    {'simple': 0.5, 'pairs': 0.75}
    """
    study = Study(designs, population, participants, trials, seed, site, control)
    return study.summarize(study.run(batch, progress) for batch in study.batches)


def simulate(
    design: Design,
    population: Population,
    *,
    participants: int,
    trials: int,
    seed: int = 1,
    site: str = "",
    control: str = "",
) -> Simulation:
    """Run many trials of one design, and measure their balance and predictability.

    Args:
        design: A `Minimization`, `StratifiedBlocks` or `Lists`, with 2 to 50 arms.
        population: `Frequencies` or a `Sample`, with every factor that the design uses.
        participants: In each trial, from 1 to 50,000.
        trials: From 1 to 1,000,000, and at most 1,000,000,000 allocations in all.
        seed: From 0 to 2^63 - 1.
        site: The factor that holds each participant's site, if any does.
        control: The arm that `by_comparison` compares each other one with, if any.

    Source: docs/planning.md, "Simulating". Guessing follows Blackwell and Hodges (1957), and the loss Atkinson (1982).

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> pairs = sim.StratifiedBlocks([sim.Mode(["A", "P"], sim.Rule((1, 1)))], repeats=1)
    >>> sim.simulate(pairs, people, participants=20, trials=100).correct_guess_share
    0.75
    """
    study = Study({"": design}, population, participants, trials, seed, site, control)
    return study.summarize(map(study.run, study.batches))[""]
