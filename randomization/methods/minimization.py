"""Minimization by totals, for one trial or thousands at once.

>>> import numpy as np
>>> rule = Rule(ratios=(1, 1), factor="S", percent=20)
>>> counts = np.array([[[3, 5], [4, 2]]])  # one trial, two arms, two variables
>>> minimize(rule, counts, np.full((1, rule.uniforms_needed), 0.5)).arm
array([1])
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Rule:
    """`factor` is "" for none; "S" to take the second-ranked arm, "C" to keep passing over the best remaining arm, or
    "R" to draw in proportion to the ratios, each with a chance of `percent` in 100."""

    ratios: tuple[int, ...]
    factor: str = ""
    percent: float = 0

    def __post_init__(self) -> None:
        if len(self.ratios) < 2 or not all(isinstance(ratio, int) and ratio > 0 for ratio in self.ratios):
            raise ValueError("A rule needs two or more ratios, each a positive whole number.")
        if self.factor not in ("", "S", "C", "R"):
            raise ValueError(f'The factor must be "S", "C", "R" or "", not {self.factor!r}.')
        if not 0 <= self.percent <= 100:
            raise ValueError("The percentage must be from 0 to 100.")

    @property
    def uniforms_needed(self) -> int:
        """In this order: a tie-break for each arm, a factor number for each arm but one, and one to pick with."""
        return 2 * len(self.ratios)

    @cached_property
    def weights(self) -> Integers:
        """Whole numbers, so that arms tie exactly."""
        return np.array([math.lcm(*self.ratios) // ratio for ratio in self.ratios], dtype=np.int64)

    @cached_property
    def proportional_list(self) -> Integers:
        return np.repeat(np.arange(len(self.ratios), dtype=np.int64), self.ratios)


@dataclass(frozen=True)
class Decision:
    """Arms are positions in `Rule.ratios`. The first axis of each array is the trial."""

    arm: Integers
    base: Integers
    final: Integers
    ranking: Integers
    triggers: Integers
    """How many times in a row the random factor came up: at most 1 but for "C", and 0 in an initial draw."""


def minimize(rule: Rule, counts: Integers, uniforms: Floats, initial: NDArray[np.bool_] | bool = False) -> Decision:
    """Allocates the next participant of each trial.

    `counts[trial, arm, variable]` is how many earlier participants of the stratum and arm share this one's level.
    `uniforms[trial]` holds `rule.uniforms_needed` numbers from 0 up to 1. Where `initial` is true the arm is drawn
    in proportion to the ratios.
    """
    arms = len(rule.ratios)
    if counts.ndim != 3 or counts.shape[1] != arms or uniforms.shape != (len(counts), rule.uniforms_needed):
        raise ValueError(f"Expected counts of shape (trials, {arms}, variables) and uniforms of (trials, {2 * arms}).")
    base = counts.sum(axis=2)
    final = base * rule.weights
    ranking = np.lexsort((uniforms[:, :arms], final))
    chances = {"": 0, "S": 1, "R": 1, "C": arms - 1}[rule.factor]
    came_up = uniforms[:, arms : arms + chances] * 100 < rule.percent
    triggers = np.where(initial, 0, np.logical_and.accumulate(came_up, axis=1).sum(axis=1))
    ranked = ranking[np.arange(len(ranking)), triggers]
    drawn = rule.proportional_list[(uniforms[:, -1] * sum(rule.ratios)).astype(np.int64)]
    at_random = initial | ((triggers > 0) & (rule.factor == "R"))
    return Decision(np.where(at_random, drawn, ranked), base, final, ranking, triggers)


def probabilities(rule: Rule, final: Integers, initial: NDArray[np.bool_] | bool = False) -> Floats:
    """Each arm's chance, by trial, given the final totals but none of the random numbers."""
    arms = len(rule.ratios)
    chance = rule.percent / 100 if rule.factor else 0.0
    by_rank = [1 - chance, *[0.0] * (arms - 1)]
    if rule.factor == "S":
        by_rank[1] = chance
    elif rule.factor == "C":
        by_rank = [chance**rank * (1 - chance) for rank in range(arms - 1)] + [chance ** (arms - 1)]
    # Tied arms share the ranks that they span equally.
    ahead = (final[:, None, :] < final[:, :, None]).sum(axis=2)
    tied = (final[:, None, :] == final[:, :, None]).sum(axis=2)
    up_to = np.concatenate(([0.0], np.cumsum(by_rank)))
    shares = np.array(rule.ratios) / sum(rule.ratios)
    minimized = (up_to[ahead + tied] - up_to[ahead]) / tied + (chance * shares if rule.factor == "R" else 0)
    chances: Floats = np.where(np.reshape(initial, (-1, 1)), shares, minimized)
    return chances
