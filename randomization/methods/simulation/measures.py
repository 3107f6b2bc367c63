"""How well each of many finished trials is balanced.

An arm's *surplus* in a group is its count less what the ratio would give it. The group's *imbalance* is the highest
surplus less the lowest: with two equal arms, the difference between their counts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cohort import Cohort, Floats, Ints
from .comparisons import Pair, measure_comparisons
from .design import REFUSED, Allocated
from .limits import MAX_LEVELS
from .tally import Tally

Measured = dict[str, NDArray[Any]]
"""Each array's first axis is the trial, except under `POSITIONS`, which is summed over the trials."""
POSITIONS, LEVELS, STRATA, STRATUM_SIZES = "positions", "levels", "strata", "stratum_sizes"
COMPARISONS = "comparisons"

_CELLS_AT_ONCE = 250_000
_MOST_LOSS_TERMS = 100


@dataclass(frozen=True)
class Criteria:
    """What is measured, which is the same for every design in a comparison."""

    factors: tuple[str, ...]
    strata: tuple[str, ...]
    site: str
    full_stratum: int
    """A stratum with fewer participants than this, but not none, is under-filled."""
    comparisons: tuple[Pair, ...] = ()
    """Among the first design's arms."""

    def lists_strata(self, levels: Mapping[str, Sequence[str]]) -> bool:
        return bool(self.strata) and prod(len(levels[factor]) for factor in self.strata) <= MAX_LEVELS


class Outcomes:
    """Numbers what can happen to a participant: each arm under each ratio and, last, a refusal."""

    def __init__(self, ratios: Ints) -> None:
        self.ratios, arms = ratios, ratios.shape[1]
        self.count = ratios.size + 1
        shares = np.repeat(ratios / ratios.sum(axis=1, keepdims=True), arms, axis=0)
        # By arm and outcome.
        self.given = np.pad(np.tile(np.eye(arms), len(ratios)), ((0, 0), (0, 1)))
        self.due = np.pad(shares.T, ((0, 0), (0, 1)))
        self.surplus = self.given - self.due
        # Scaled so that simple randomization loses one participant for each term of the model, at any ratio.
        variance = self.due * ((self.due > 0).sum(axis=0) - 1)
        self.contrast = self.surplus / np.sqrt(np.where(variance > 0, variance, np.inf))

    def of(self, allocated: Allocated, trials: slice) -> Ints:
        arms = allocated.arms[:, trials]
        outcomes = allocated.ratio_rows[:, trials] * np.intp(len(self.given)) + arms
        return np.where(arms == REFUSED, self.count - 1, outcomes) if arms.min() == REFUSED else outcomes


def measure(cohort: Cohort, allocated: Allocated, ratios: Ints, criteria: Criteria, *, in_detail: bool) -> Measured:
    outcomes = Outcomes(ratios)
    sizes = sorted(map(len, cohort.levels.values())) or [1]
    groups = max(sizes[-1], min(prod(sizes), max(MAX_LEVELS, cohort.participants)))
    terms = min(sum(sizes[:-1]), _MOST_LOSS_TERMS)
    step = max(1, _CELLS_AT_ONCE // max(cohort.participants, groups * outcomes.count, terms * max(terms, sizes[-1])))
    parts = []
    for first in range(0, cohort.trials, step):
        trials = slice(first, first + step)
        parts.append(_measure(cohort.of_trials(trials), outcomes, outcomes.of(allocated, trials), criteria, in_detail))
        if first:
            parts[0][POSITIONS] += parts[-1].pop(POSITIONS)
    measured = merged(parts)
    served = np.maximum(cohort.participants - measured["refused"], 1)
    guesses = {"correct_guess_share": allocated.guessed / served}
    if criteria.site:
        guesses["own_site_guess_share"] = allocated.guessed_at_site / served
    return guesses | measured


def merged(parts: Sequence[Measured]) -> Measured:
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0] if name != POSITIONS}
    return whole | {POSITIONS: np.sum([part[POSITIONS] for part in parts if POSITIONS in part], axis=0)}


def _measure(cohort: Cohort, outcomes: Outcomes, outcome_of: Ints, criteria: Criteria, in_detail: bool) -> Measured:
    tally = Tally(cohort, outcome_of, outcomes.count)

    def imbalance(table: Floats) -> NDArray[np.float32]:
        gaps: Floats = np.ptp(_by_arm(outcomes.surplus, table), axis=0)
        return gaps.round(6).astype(np.float32)

    tables = {factor: tally.of([factor]) for factor in cohort.levels}
    gaps = {factor: imbalance(table) for factor, table in tables.items()}
    strata = tally.of(criteria.strata)
    everybody, sizes, stratum_gaps = strata.sum(axis=2, keepdims=True), strata[:-1].sum(axis=0), imbalance(strata)
    overall = imbalance(everybody)
    found: Measured = {
        "overall_imbalance": overall[:, 0],
        "level_imbalance": np.hstack([gaps[factor] for factor in criteria.factors] or [overall]).max(axis=1),
        "stratum_imbalance": stratum_gaps.max(axis=1),
    }
    if criteria.site:
        by_arm = _by_arm(outcomes.given, tables[criteria.site])
        found["site_imbalance"] = gaps[criteria.site].max(axis=1)
        found["single_arm_sites"] = (((by_arm > 0).sum(axis=0) == 1) & (by_arm.sum(axis=0) > 1)).sum(axis=1)
    largest, *others = sorted(criteria.factors, key=lambda factor: -len(cohort.levels[factor])) or [""]
    if sum(len(cohort.levels[factor]) for factor in others) <= _MOST_LOSS_TERMS:
        model = {factor: tables.get(factor, everybody) for factor in [largest, *others]}
        found["loss"] = _loss(tally, outcomes, model)
    found["underfilled_strata"] = ((sizes > 0) & (sizes < criteria.full_stratum)).sum(axis=1)
    found["refused"] = everybody[-1, :, 0]
    by_position = outcome_of + np.arange(cohort.participants)[:, None] * outcomes.count
    found[POSITIONS] = np.bincount(by_position.ravel(), None, len(outcome_of) * outcomes.count).reshape(
        len(outcome_of), -1
    )
    if in_detail and criteria.comparisons:
        by_level = [tables[factor] for factor in criteria.factors]
        found[COMPARISONS] = measure_comparisons(outcomes.ratios, criteria.comparisons, everybody, by_level)
    if in_detail and gaps:
        found[LEVELS] = np.hstack(list(gaps.values()))
    if in_detail and criteria.lists_strata(cohort.levels):
        found[STRATA], found[STRATUM_SIZES] = stratum_gaps, sizes.astype(np.uint16)
    return found


def _by_arm(weights: Floats, by_outcome: Floats) -> Floats:
    # A matrix product would wake a pool of threads, which costs more than this little work.
    summed: Floats = np.einsum("ao,otg->atg", weights, by_outcome)
    return summed


def _loss(tally: Tally, outcomes: Outcomes, tables: dict[str, Floats]) -> Floats:
    """Atkinson's loss (1982), t'X(X'X)⁻X't, where X has the factors' main effects and t is the arms' contrast.

    The first factor, which has the most levels, is taken out by hand, so that hundreds of sites need no large matrix.
    """
    first, *others = tables
    sums = {factor: _by_arm(outcomes.contrast, table).transpose(1, 2, 0) for factor, table in tables.items()}
    sizes = {factor: table[:-1].sum(axis=0) for factor, table in tables.items()}
    inverse = 1 / np.maximum(sizes[first], 1)[:, :, None]
    loss: Floats = (sums[first] ** 2 * inverse).sum(axis=(1, 2))
    if not others:
        return loss

    blocks = {(factor, factor): sizes[factor][:, None] * np.eye(sizes[factor].shape[1]) for factor in others}
    for one, other in combinations(others, 2):
        blocks[one, other] = tally.crossed(one, other)
        blocks[other, one] = blocks[one, other].mT
    with_first = np.concatenate([tally.crossed(first, factor) for factor in others], axis=2)
    explained = (with_first * inverse).mT
    gram = np.block([[blocks[one, other] for other in others] for one in others]) - explained @ with_first
    rest = np.concatenate([sums[factor] for factor in others], axis=1) - explained @ sums[first]
    # The matrix is singular, but `rest` lies in its range, so a small ridge gives what a generalized inverse would.
    solved = np.linalg.solve(gram + 1e-7 * np.eye(gram.shape[1]), rest)
    loss += (rest * solved).sum(axis=(1, 2))
    return loss
