"""Summaries of many simulated trials of one design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import log, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import comparisons
from .cohort import Floats
from .design import Design
from .measures import COMPARISONS, LEVELS, POSITIONS, STRATA, STRATUM_SIZES, Criteria, Measured, Outcomes
from .minimizing import Minimization

# How often a design that holds its ratio may be said to drift, at most.
_FALSE_ALARMS = 1e-4


@dataclass(frozen=True)
class Spread:
    """The distribution of one figure over the simulated trials.

    Attributes:
        mean, se: The mean, and its standard error.
        p5, p95: The 5th and the 95th percentile.
        worst: The highest value.

    Source: docs/planning.md, "Simulating".

    >>> import numpy as np
    >>> from randomization.methods import simulation as sim
    >>> sim.Spread.of(np.array([0, 2, 2, 4]))
    Spread(mean=2.0, se=0.816497, p5=0.0, p95=4.0, worst=4.0)
    """

    mean: float
    se: float
    p5: float
    p95: float
    worst: float

    @classmethod
    def of(cls, by_trial: NDArray[Any]) -> "Spread":
        values = by_trial.astype(np.float64)
        error = values.std(ddof=1) / sqrt(len(values)) if len(values) > 1 else 0
        # Converted through text, or an imbalance of 19.2 in single precision would exceed a limit of 19.2.
        ranked = map(str, np.percentile(by_trial, [5, 95, 100], method="inverted_cdf"))
        return cls(*(round(float(each), 6) for each in [values.mean(), error, *map(float, ranked)]))


@dataclass(frozen=True)
class LevelBalance:
    factor: str
    level: str
    imbalance: Spread


@dataclass(frozen=True)
class StratumBalance:
    levels: dict[str, str]
    imbalance: Spread
    mean_size: float
    underfilled_share: float


@dataclass(frozen=True)
class ComparisonBalance:
    """Two arms, among those who could have had both."""

    arm: str
    versus: str
    mean_size: float
    mean_size_versus: float
    share: float | None
    """The first arm's share of the two. None if nobody could have both."""
    stated_share: float | None
    imbalance: Spread
    level_imbalance: Spread


@dataclass(frozen=True)
class Simulation:
    """The results of many simulated trials of one design, as `simulate` returns them.

    Attributes:
        criteria: The factors, strata and site that were measured.
        figures: The `Spread` of each figure, by name.
        arm_share_by_position: For each arm, the share of trials in which the first, second, ... participant got it.
        stated_share_by_position: The shares that the ratio would give.
        by_level, by_stratum: The imbalance in each level and stratum. In a comparison only the first design has them.
        by_comparison: Likewise, the sizes, shares and imbalance of two arms among those who could have had both. It is
            empty unless there is a control, or an arm that not everybody can have.
        warnings: About a drifting ratio, participants without a place, or a figure that was left out.
        by_trial: Each figure's value in each trial, by name.

    Source: docs/planning.md, "Simulating".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> simulation = sim.simulate(design, people, participants=20, trials=100)
    >>> [each.level for each in simulation.by_level], len(simulation.by_trial["overall_imbalance"])
    (['F', 'M'], 100)
    """

    criteria: Criteria
    figures: dict[str, Spread]
    arm_share_by_position: dict[str, list[float]]
    stated_share_by_position: dict[str, list[float]]
    by_level: list[LevelBalance]
    by_stratum: list[StratumBalance]
    by_comparison: list[ComparisonBalance]
    warnings: list[str]
    by_trial: dict[str, NDArray[Any]] = field(repr=False, compare=False)

    @property
    def correct_guess_share(self) -> float:
        return self.figures["correct_guess_share"].mean


def summarize(design: Design, levels: Mapping[str, Sequence[str]], criteria: Criteria, found: Measured) -> Simulation:
    by_trial = {name: values for name, values in found.items() if values.ndim == 1}
    figures = {name: Spread.of(values) for name, values in by_trial.items()}
    outcomes, counts = Outcomes(design.ratios), found[POSITIONS].T
    served = np.maximum(counts[:-1].sum(axis=0), 1)
    shares, stated = outcomes.given @ counts / served, outcomes.due @ counts / served
    by_level, by_stratum = [], []
    if LEVELS in found:
        pairs = [(factor, level) for factor, its in levels.items() for level in its]
        by_level = [LevelBalance(*pair, Spread.of(gaps)) for pair, gaps in zip(pairs, found[LEVELS].T, strict=True)]
    if STRATA in found:
        strata = product(*(levels[factor] for factor in criteria.strata))
        for values, gaps, sizes in zip(strata, found[STRATA].T, found[STRATUM_SIZES].T, strict=True):
            underfilled = float(((sizes > 0) & (sizes < criteria.full_stratum)).mean())
            named = dict(zip(criteria.strata, values, strict=True))
            by_stratum.append(StratumBalance(named, Spread.of(gaps), float(sizes.mean()), underfilled))

    def by_arm(rows: Floats) -> dict[str, list[float]]:
        return dict(zip(design.arms, rows.round(6).tolist(), strict=True))

    remedy = " The option preserve_ratio holds it." if isinstance(design, Minimization) else ""
    warnings = [drift + remedy for drift in _drift(design.arms, shares, stated, served)] + _other_warnings(figures)
    compared = _comparisons(design.arms, criteria, found[COMPARISONS]) if COMPARISONS in found else []
    warnings += [
        f"No simulated participant could have both {each.arm} and {each.versus}. Check the sites and levels that the "
        "rules of availability name."
        for each in compared
        if each.share is None
    ]
    positions = by_arm(shares), by_arm(stated)
    return Simulation(criteria, figures, *positions, by_level, by_stratum, compared, warnings, by_trial)


def _comparisons(arms: Sequence[str], criteria: Criteria, measured: Floats) -> list[ComparisonBalance]:
    found = []
    for at, (one, other) in enumerate(criteria.comparisons):
        by_figure = measured[:, at].T
        size, other_size, due = (
            float(by_figure[figure].mean())
            for figure in (comparisons.ARM_SIZE, comparisons.OTHER_SIZE, comparisons.ARM_DUE)
        )
        share, stated = (round(each / (size + other_size), 6) if size + other_size else None for each in (size, due))
        spreads = (Spread.of(by_figure[figure]) for figure in (comparisons.IMBALANCE, comparisons.LEVEL_IMBALANCE))
        found.append(
            ComparisonBalance(arms[one], arms[other], round(size, 6), round(other_size, 6), share, stated, *spreads)
        )
    return found


def _drift(arms: Sequence[str], shares: Floats, stated: Floats, served: Floats) -> list[str]:
    """Warn if an arm's share at some position differs from the ratio by more than Hoeffding's inequality allows."""
    beyond = abs(shares - stated) - np.sqrt(log(2 * shares.size / _FALSE_ALARMS) / (2 * served))
    if beyond.max() <= 0:
        return []
    arm, position = divmod(int(beyond.round(9).argmax()), beyond.shape[1])
    return [
        f"The ratio does not hold for each participant: number {position + 1:,} gets {arms[arm]} in "
        f"{shares[arm, position]:.1%} of trials, not {stated[arm, position]:.1%}. Over the whole trial "
        f"{arms[arm]} gets {np.average(shares[arm], weights=served):.1%}."
    ]


def _other_warnings(figures: Mapping[str, Spread]) -> list[str]:
    found = []
    if (refused := figures["refused"]).worst:
        found.append(
            f"Some participants find no place in a list: {refused.mean:,.1f} on average, and {refused.worst:,.0f} at "
            "worst. They are left out of the other figures."
        )
    if "loss" not in figures:
        found.append("The loss of efficiency is left out: with so many levels it would take too long.")
    return found
