"""Finds the splits of a nominal factor that its columns of -1 and +1 let into a candidate set."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from . import limits
from .arms.candidates import ArmCandidates
from .candidates import CandidateSet
from .findings import Finding
from .problem import Problem

_SIGNIFICANCE = 0.01
_CANDIDATES_AT_ONCE = 2_000


def lopsided_factors(problem: Problem, candidates: CandidateSet | ArmCandidates) -> Iterator[Finding]:
    """A set that is too large to list is looked at in even steps of rank."""
    factors = {at: each.name for at, each in enumerate(problem.covariates) if each.has_many_levels}
    if problem.options.indicators or not factors:
        return
    clusters = (*problem.earlier_clusters, *problem.block.clusters)
    levels = {at: np.unique([each.values[at] for each in clusters], return_inverse=True)[1] for at in factors}
    earlier = np.array(problem.earlier_codes, np.int64)
    ranks = np.arange(0, candidates.size, -(-candidates.size // limits.MAX_LISTED))
    found: set[int] = set()
    for start in range(0, len(ranks), _CANDIDATES_AT_ONCE):
        codes, _ = candidates.by_rank(ranks[start : start + _CANDIDATES_AT_ONCE])
        trials = np.hstack([np.tile(earlier, (len(codes), 1)), codes])
        found |= {at for at in factors.keys() - found if _any_is_lopsided(trials, levels[at])}
        if len(found) == len(factors):
            break
    for at in sorted(found):
        yield Finding(
            "lopsided",
            f'The candidate set holds a lopsided split of "{factors[at]}", whose levels are coded in too few columns '
            "for the score to see all of it. Balance each level separately.",
        )


def _any_is_lopsided(codes: NDArray[np.int64], levels: NDArray[np.intp]) -> bool:
    """Whether in some row the arms differ by a chi-square test, or no two arms share a level."""
    from scipy.special import chdtri  # Slow to import.

    level_count, arms = int(levels.max()) + 1, np.unique(codes)
    if level_count < 2:
        return False
    is_at_level = np.eye(level_count)[levels]
    counts = np.stack([(codes == arm) @ is_at_level for arm in arms], axis=1)
    expected = counts.sum(axis=2, keepdims=True) * is_at_level.mean(axis=0)
    chi_square = ((counts - expected) ** 2 / np.where(expected, expected, 1)).sum(axis=(1, 2))
    is_beyond_chance = chi_square > chdtri((len(arms) - 1) * (level_count - 1), _SIGNIFICANCE)
    could_share = len(levels) > level_count
    shares_no_level = could_share & ((counts > 0).sum(axis=1) == 1).all(axis=1)
    return bool((is_beyond_chance | shares_no_level).any())
