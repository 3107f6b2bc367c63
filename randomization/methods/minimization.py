"""Minimization, for one trial or thousands at once. See docs/minimization.md.

The work is done an arm at a time, on all trials together. It is fastest when the trial is the contiguous axis of the
arrays, as in the transpose of an array of shape (variables, arms, trials).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Counts = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]

# Up to here, comparing every pair is faster than sorting each trial's totals.
_MOST_COMPARED_IN_PAIRS = 8


@dataclass(frozen=True)
class Rule:
    """How minimization ranks the arms, and how often it departs from the best one.

    What is ranked is called a *contender*: an arm or, with `preserve_ratio`, a virtual arm.

    Args:
        ratios: A positive whole number for each of two or more arms.
        factor: The random element. "" has none, "S" takes the second-ranked arm, "C" keeps passing over the best
            remaining arm, and "R" draws in proportion to the ratios.
        percent: The chance that the random element applies, from 0 to 100.
        weights: A positive whole number for each variable, or empty for equal weights.
        measure: "totals" or "range".
        preserve_ratio: Split each arm into as many virtual arms as its ratio in lowest terms, and rank those as equals.

    Source: docs/minimization.md. The range is from Pocock and Simon (1975), and virtual arms are from Kuznetsova and
    Tymofyeyev (2012).

    >>> from randomization.methods.minimization import Rule
    >>> rule = Rule(ratios=(2, 1), factor="R", percent=20, preserve_ratio=True)
    >>> rule.owners.tolist(), rule.uniforms_needed
    ([0, 0, 1], 6)
    """

    ratios: tuple[int, ...]
    factor: str = ""
    percent: float = 0
    weights: tuple[int, ...] = ()
    measure: str = "totals"
    preserve_ratio: bool = False

    def __post_init__(self) -> None:
        if len(self.ratios) < 2 or not all(isinstance(ratio, int) and ratio > 0 for ratio in self.ratios):
            raise ValueError("A rule needs two or more ratios, each a positive whole number.")
        if self.factor not in ("", "S", "C", "R"):
            raise ValueError(f'The factor must be "S", "C", "R" or "", not {self.factor!r}.')
        if not 0 <= self.percent <= 100:
            raise ValueError("The percentage must be from 0 to 100.")
        if not all(isinstance(weight, int) and weight > 0 for weight in self.weights):
            raise ValueError("Each weight must be a positive whole number.")
        if self.measure not in ("totals", "range"):
            raise ValueError(f'The measure must be "totals" or "range", not {self.measure!r}.')

    @cached_property
    def owners(self) -> Integers:
        """The arm of each contender."""
        arms = np.arange(len(self.ratios), dtype=np.int64)
        return np.repeat(arms, np.array(self.ratios) // math.gcd(*self.ratios)) if self.preserve_ratio else arms

    @cached_property
    def contender_ratios(self) -> tuple[int, ...]:
        return (1,) * len(self.owners) if self.preserve_ratio else self.ratios

    @property
    def uniforms_needed(self) -> int:
        """In this order: a tie-break for each contender, a factor number for each but one, and one to pick with."""
        return 2 * len(self.owners)

    @cached_property
    def multipliers(self) -> Integers:
        """What corrects each contender's total for the ratio. Whole numbers, so that contenders tie exactly."""
        multiple = math.lcm(*self.contender_ratios)
        return np.array([multiple // ratio for ratio in self.contender_ratios], dtype=np.int64)

    @cached_property
    def proportional_list(self) -> Integers:
        """Each contender, once for each unit of its ratio."""
        return np.repeat(np.arange(len(self.owners), dtype=np.int64), self.contender_ratios)

    @cached_property
    def _chances(self) -> Floats:
        """A contender's chance, indexed by how many totals are below its own and by how many are at most its own."""
        contenders = len(self.owners)
        chance = self.percent / 100 if self.factor else 0.0
        by_rank = [1 - chance, *[0.0] * (contenders - 1)]
        if self.factor == "S":
            by_rank[1] = chance
        elif self.factor == "C":
            by_rank = [chance**rank * (1 - chance) for rank in range(contenders - 1)] + [chance ** (contenders - 1)]
        up_to, counts = np.concatenate(([0.0], np.cumsum(by_rank))), np.arange(contenders + 1)
        # Tied contenders share the ranks that they span equally.
        chances: Floats = (up_to - up_to[:, None]) / np.maximum(counts - counts[:, None], 1)
        return chances


@dataclass(frozen=True)
class Decision:
    """The first axis of each array is the trial, and any second is the contender."""

    arm: Integers
    """A position in `Rule.ratios`."""
    contender: Integers
    base: Integers
    final: Integers
    ranks: Counts
    """From 0, for the best."""
    triggers: Counts
    """How many times in a row the random factor came up: at most 1 but for "C", and 0 in an initial draw."""


def minimize(rule: Rule, counts: Counts, uniforms: Floats, initial: NDArray[np.bool_] | bool = False) -> Decision:
    """Allocate the next participant of each trial.

    Args:
        rule: The design.
        counts: Of shape (trials, contenders, variables): how many earlier participants of the stratum went to that
            contender and share this participant's level of that variable.
        uniforms: Of shape (trials, `rule.uniforms_needed`): random numbers, each at least 0 and below 1.
        initial: One flag, or one for each trial. Where it is true, the arm is drawn in proportion to the ratios.

    Source: docs/minimization.md, "How an arm is chosen".

    >>> import numpy as np
    >>> from randomization.methods.minimization import Rule, minimize
    >>> rule = Rule(ratios=(1, 1), factor="S", percent=20)
    >>> counts = np.array([[[3, 5], [4, 2]]])  # One trial, two arms, two variables.
    >>> decision = minimize(rule, counts, np.full((1, rule.uniforms_needed), 0.5))
    >>> decision.final.tolist(), decision.arm.tolist()
    ([[8, 6]], [1])
    """
    base, final = totals(rule, counts)
    if uniforms.shape != (len(counts), rule.uniforms_needed):
        raise ValueError(f"Expected uniforms of shape (trials, {rule.uniforms_needed}).")
    zeros = np.zeros(len(counts), np.int8 if len(rule.owners) <= _MOST_COMPARED_IN_PAIRS else np.int64)
    flags = initial is not False and np.asarray(initial, bool)
    chosen, ranks, triggers = choose(rule, final.T, uniforms.T, flags, zeros)
    chosen = chosen.astype(np.int64, copy=False)
    arm = rule.owners.take(chosen) if rule.preserve_ratio else chosen
    return Decision(arm, chosen, base, final, np.array(ranks).T, triggers)


def choose(rule: Rule, final: Any, numbers: Any, initial: Any, zero: Any = 0) -> tuple[Any, Any, Any]:
    """The chosen contender, each one's rank, and the triggers, from the final totals and the uniform numbers.

    Each item is an array of many trials' values, or one trial's plain number, for which NumPy would be slow. `zero` is
    of the same kind.
    """
    contenders = len(final)
    ranks = _ranks(final, numbers[:contenders], zero)
    chosen, triggers, running = zero, zero, initial ^ True
    for index in range({"": 0, "S": 1, "R": 1, "C": contenders - 1}[rule.factor]):
        running = running & (numbers[contenders + index] * 100 < rule.percent)
        triggers = triggers + running
    for position in range(1, contenders):
        chosen = chosen + (zero + position) * (ranks[position] == triggers)
    at_random = initial | (triggers > 0) if rule.factor == "R" else initial
    if at_random is not False:
        drawn = rule.proportional_list.take(np.int64(numbers[-1] * len(rule.proportional_list)))
        chosen = np.where(at_random, drawn, chosen)
    return chosen, ranks, triggers


def totals(rule: Rule, counts: Counts) -> tuple[Integers, Integers]:
    """The base and the final total, by trial and contender. The lowest final total is the best."""
    contenders = len(rule.owners)
    if counts.ndim != 3 or counts.shape[1] != contenders or len(rule.weights) not in (0, counts.shape[2]):
        raise ValueError(f"Expected counts of shape (trials, {contenders}, {len(rule.weights) or 'variables'}).")
    multipliers = rule.multipliers[:, None]
    base = _weighted_sum(rule, counts.T)
    if rule.measure == "totals":
        return base.T, (base * multipliers).T
    scaled = counts.T * multipliers
    highest, final = scaled.max(axis=1), np.empty_like(base)
    for contender, step in enumerate(rule.multipliers):
        scaled[:, contender] += step
        final[contender] = _weighted_sum(rule, np.maximum(highest, scaled[:, contender]) - scaled.min(axis=1))
        scaled[:, contender] -= step
    return base.T, final.T


def probabilities(rule: Rule, final: Integers, initial: NDArray[np.bool_] | bool = False) -> Floats:
    """Give each arm's chance before any random number is drawn, in an array of shape (trials, arms).

    Args:
        rule: The design.
        final: Of shape (trials, contenders): the final totals, as in `Decision.final`.
        initial: One flag, or one for each trial. Where it is true, the chances are in proportion to the ratios.

    Source: docs/minimization.md, "How an arm is chosen".

    >>> import numpy as np
    >>> from randomization.methods.minimization import Rule, probabilities
    >>> probabilities(Rule(ratios=(1, 1), factor="S", percent=20), np.array([[8, 6], [7, 7]])).round(6).tolist()
    [[0.2, 0.8], [0.5, 0.5]]
    """
    by_contender, table = final.T, rule._chances
    # The narrowest type that will do, since adding up comparisons is most of the work.
    small = np.min_scalar_type(table.size)
    lower = (by_contender[None] < by_contender[:, None]).view(np.uint8)
    ahead, behind = lower.sum(axis=1, dtype=small), lower.sum(axis=0, dtype=small)
    chances: Floats = table.take(ahead * len(table) + (len(by_contender) - behind))
    shares = (np.array(rule.contender_ratios) / sum(rule.contender_ratios))[:, None]
    if rule.factor == "R":
        chances += rule.percent / 100 * shares
    if initial is not False:
        chances = np.where(initial, shares, chances)
    if rule.preserve_ratio:
        chances = np.stack([chances[rule.owners == arm].sum(axis=0) for arm in range(len(rule.ratios))])
    return chances.T


def _weighted_sum(rule: Rule, by_variable: Counts) -> Integers:
    if rule.weights:
        by_variable = (by_variable.T * np.array(rule.weights, np.int64)).T
    total: Integers = by_variable.sum(axis=0, dtype=np.int64)
    return total


def _ranks(final: Any, tie_breaks: Any, zero: Any) -> Any:
    """Rank the contenders of each trial. If even the tie-breaks are equal, the earlier contender goes first."""
    if len(final) > _MOST_COMPARED_IN_PAIRS:
        return np.lexsort((tie_breaks, final), axis=0).argsort(axis=0)
    ranks = [zero] * len(final)
    for earlier, later in combinations(range(len(final)), 2):
        # The totals are whole numbers, so adding one decides a tie and nothing else.
        overtakes = final[later] < final[earlier] + (tie_breaks[later] < tie_breaks[earlier])
        ranks[earlier], ranks[later] = ranks[earlier] + overtakes, ranks[later] + (overtakes ^ True)
    return ranks
