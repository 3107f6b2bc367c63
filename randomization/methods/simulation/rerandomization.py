"""The re-randomization test: how unusual the observed difference is among those that the design could have given."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ..schedules.simulations import Progress, no_progress
from . import limits
from .cohort import Floats, Ints
from .design import REFUSED, Design
from .history import History
from .limits import SimulationError, check_range
from .lists import Lists
from .populations import Sample

_DRAWS_AT_ONCE, _NUMBERS_AT_ONCE, _SUMMED_AT_ONCE = 2_500, 30_000_000, 1_000_000
MOST_KEPT_DRAWS, MOST_KEPT_ALLOCATIONS = 10_000, 20_000_000
# On outcomes scaled to span 1. Sums in another order differ in their last digits, and a tie must still count.
_TIE = 1e-10
# A float's error, as a share of the largest outcome. It matters where the outcomes are large compared with their span.
_STORED_WITHIN = 1e-15
# Sums of larger ones could overflow.
_LARGEST_OUTCOME = 1e300


class Enrolled:
    """The real participants of a trial that had one design throughout and no corrections, for `rerandomize`.

    Args:
        design: The design that allocated them.
        columns: Each factor's values in order of entry, as for `Sample`: 1 to 50,000 participants, and every factor
            that the design uses.

    Source: docs/planning.md, "The re-randomization test".

    >>> from randomization.methods import simulation as sim
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> sim.Enrolled(design, {"sex": ["F", "M"]}).open_arms
    [['A', 'P'], ['A', 'P']]
    """

    def __init__(self, design: Design, columns: Mapping[str, Sequence[str]]) -> None:
        self._design, self._sample = design, Sample(columns)
        if missing := [factor for factor in design.factors if factor not in columns]:
            raise SimulationError(f"The participants have no factor {missing[0]}.")
        check_range("The number of participants", self._sample.size, 1, limits.MAX_PARTICIPANTS)
        self.arms, self.work = design.arms, design.work(self._sample.size)
        self.width = max(self._sample.size, limits.MAX_LEVELS) * (len(design.factors) + 1) * len(design.arms)

    @cached_property
    def open_arms(self) -> list[Collection[str]]:
        design, cohort = self._design, self._sample.in_order(1)
        if isinstance(design, Lists):
            chosen, places = (each[:, 0].tolist() for each in design.places(cohort))
            # Somebody without a place is refused by `redraw`, which says so.
            return [
                design.lists[at].open_arms(place) if at < len(design.lists) else self.arms
                for at, place in zip(chosen, places, strict=True)
            ]
        by_ratio = [list(compress(design.arms, ratio)) for ratio in design.ratios]
        # A participant's ratio follows from their values, so any draw gives the same.
        return [by_ratio[row] for row in design.allocate(cohort, np.random.default_rng(0)).ratio_rows[:, 0]]

    def redraw(self, generator: np.random.Generator, draws: int) -> Ints:
        arms = self._design.allocate(self._sample.in_order(draws), generator).arms
        if refused := np.count_nonzero(arms[:, 0] == REFUSED):
            raise SimulationError(f"The lists have no place for {refused:,} of the participants.")
        return arms


@dataclass(frozen=True)
class Rerandomization:
    """The result of `rerandomize`.

    Attributes:
        statistic: The first arm's mean minus the second's.
        p_value: Two-sided: (1 + `as_extreme`) / (1 + `draws`).
        p_interval: Clopper and Pearson's 95% interval for the p that endless redraws would give.
        draws, as_extreme: The number of redraws, and of those whose difference was at least as large as the real one.
        undefined: The redraws that left one of the arms with no outcome. They are counted as extreme.
        means, sizes: Each arm's mean outcome, and the number of participants in it who were compared.
        not_comparable: How many in the two arms were left out because they could not have had the other arm.
        could_have_both: That flag for each participant.
        statistics: Each redraw's difference, or NaN where it has none.
        allocations: Of shape (participants, redraws), for up to the first 10,000: an index into the trial's `arms`.

    Source: docs/planning.md, "The re-randomization test".

    >>> from randomization.methods import simulation as sim
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> trial = sim.Enrolled(design, {"sex": list("FFMM")})
    >>> test = sim.rerandomize(trial, list("APPA"), [5, 1, None, 7], arms=("A", "P"), draws=100)
    >>> test.means, test.sizes, test.allocations.shape
    ((6.0, 1.0), (2, 1), (4, 100))
    """

    statistic: float
    p_value: float
    p_interval: tuple[float, float]
    draws: int
    as_extreme: int
    undefined: int
    means: tuple[float, float]
    sizes: tuple[int, int]
    not_comparable: int
    could_have_both: NDArray[np.bool_] = field(repr=False, compare=False)
    statistics: Floats = field(repr=False, compare=False)
    allocations: Ints = field(repr=False, compare=False)


def rerandomize(
    trial: Enrolled | History,
    given: Sequence[str],
    outcomes: Sequence[float | None],
    *,
    arms: tuple[str, str],
    draws: int = 10_000,
    seed: int = 1,
    progress: Progress = no_progress,
) -> Rerandomization:
    """Test that nobody's outcome depends on their arm, by allocating the same participants again many times.

    Args:
        trial: An `Enrolled`, or the `History` of a trial whose design or data changed.
        given: Each participant's real arm, in order of entry.
        outcomes: Each participant's outcome: a finite number, or None or NaN if it is missing.
        arms: The two arms to compare. Participants who have no outcome, or could not have had both arms, are allocated
            again but left out of the means.
        draws: From 1 to 1,000,000, and at most 1,000,000,000 allocations in all.
        seed: From 0 to 2^63 - 1.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/planning.md, "The re-randomization test".

    >>> from randomization.methods import simulation as sim
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> trial = sim.Enrolled(design, {"sex": list("FFMM")})
    >>> test = sim.rerandomize(trial, list("APPA"), [5, 1, 2, 7], arms=("A", "P"))
    >>> test.statistic, round(test.p_value, 1)  # Two of the four possible allocations are as extreme.
    (4.5, 0.5)
    """
    from scipy.special import betaincinv  # Slow to import.

    check_draws(draws, seed, trial.work)
    values, real = np.array(outcomes, np.float64), np.array(given)
    if len(values) != len(real) or (abs(values) > _LARGEST_OUTCOME).any():
        raise SimulationError("Each participant needs an arm, and an outcome that is finite or missing.")
    known = ~np.isnan(values)
    if arms[0] == arms[1]:
        raise SimulationError("Name two different arms.")
    for arm in arms:
        if arm not in trial.arms or not (real[known] == arm).any():
            raise SimulationError(f'Nobody in the arm "{arm}" has an outcome.')
    if unknown := [arm for arm in dict.fromkeys(given) if arm not in trial.arms]:
        raise SimulationError(f'The design has no arm "{unknown[0]}", so it did not make all these allocations.')
    if len(trial.open_arms) != len(real):
        raise SimulationError(
            f"The trial has {len(trial.open_arms):,} participants, but {len(real):,} arms were given."
        )
    could_have_both = np.array([arms[0] in each and arms[1] in each for each in trial.open_arms])
    known &= could_have_both
    for arm, alternative in (arms, arms[::-1]):
        if not (real[known] == arm).any():
            raise SimulationError(
                f'Nobody with an outcome in the arm "{arm}" could have had "{alternative}", so they cannot be compared.'
            )
    present = values[known]
    span = float(np.ptp(present)) or 1.0
    scaled, pair = (present - present.min()) / span, [trial.arms.index(arm) for arm in arms]
    tie = max(_TIE, _STORED_WITHIN * float(abs(present).max()) / span)
    observed = scaled[real[known] == arms[0]].mean() - scaled[real[known] == arms[1]].mean()

    step = max(1, min(_DRAWS_AT_ONCE, _NUMBERS_AT_ONCE // trial.width))
    kept = np.empty((len(real), min(draws, MOST_KEPT_DRAWS, MOST_KEPT_ALLOCATIONS // len(real))), np.int16)
    differences = np.empty(draws)
    for batch, first in enumerate(range(0, draws, step)):
        progress(first / draws, "Redrawing")
        redrawn = trial.redraw(np.random.default_rng([seed, batch]), min(step, draws - first))
        kept[:, first : first + step] = redrawn[:, : max(kept.shape[1] - first, 0)]
        differences[first : first + step] = _differences(redrawn[known], pair, scaled)

    extreme = draws - int((abs(differences) < abs(observed) - tie).sum())
    low = float(betaincinv(extreme, draws - extreme + 1, 0.025)) if extreme else 0.0
    high = float(betaincinv(extreme + 1, draws - extreme, 0.975)) if extreme < draws else 1.0
    one, other = (values[known & (real == arm)] for arm in arms)
    return Rerandomization(
        float(one.mean() - other.mean()) if abs(observed) > tie else 0.0,
        (1 + extreme) / (1 + draws),
        (low, high),
        draws,
        extreme,
        int(np.isnan(differences).sum()),
        (float(one.mean()), float(other.mean())),
        (len(one), len(other)),
        int(np.isin(real[~could_have_both], arms).sum()),
        could_have_both,
        differences * span,
        kept,
    )


def check_draws(draws: int, seed: int, allocations_per_draw: int) -> None:
    check_range("The number of draws", draws, 1, limits.MAX_DRAWS)
    check_range("The seed", seed, 0, limits.MAX_SEED)
    limits.check_work(draws * allocations_per_draw, "Ask for fewer draws.")


def _differences(redrawn: Ints, pair: Sequence[int], values: Floats) -> Floats:
    means = np.empty((2, redrawn.shape[1]))
    step = max(1, _SUMMED_AT_ONCE // len(values))
    for first in range(0, redrawn.shape[1], step):
        for at, arm in enumerate(pair):
            members = redrawn[:, first : first + step] == arm
            sizes = members.sum(axis=0)
            means[at, first : first + step] = values @ members / np.where(sizes, sizes, np.nan)
    differences: Floats = means[0] - means[1]
    return differences
