"""A block's allocations and the one definition of their score."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise
from math import fsum

import numpy as np

from .arrays import Codes, Floats, Ints
from .coding import LARGEST_STEP, LARGEST_STEP_IN_WEDGE, coded_columns, z_scores
from .errors import ClusterError
from .inputs import Options
from .problem import Problem
from .rules import code1_sizes, count_allocations, nominal_keep


@dataclass(frozen=True, eq=False)
class Scorer:
    """Turns whole-number sums into scores. Each column of the sums is one term of the score."""

    scale: Floats
    carried: Floats
    weights: Floats
    options: Options

    @property
    def l1(self) -> bool:
        return self.options.metric == "l1"

    def term(self, column: int, totals: Ints) -> Floats:
        """One column's part of the score, given its sums of steps."""
        imbalance = totals.astype(np.float64) * self.scale[column] + self.carried[column]
        part: Floats = (np.abs(imbalance) if self.l1 else imbalance * imbalance) * self.weights[column]
        return part

    def score(self, totals: Ints) -> Floats:
        """The scores that decide the set. Each operation is rounded once, in a fixed order, and none is BLAS's."""
        scores = np.zeros(len(totals))
        for column in range(totals.shape[1]):
            scores += self.term(column, totals[:, column])
        return scores

    @cached_property
    def distance_factors(self) -> Floats:
        """Each column's factor that turns the weighted score into a plain distance."""
        return self.weights if self.l1 else np.sqrt(self.weights)

    def length(self, reach: Ints) -> float:
        """An upper bound on the length of any sum whose columns are at most `reach` in size."""
        extent = (reach * self.scale + np.abs(self.carried)) * self.distance_factors
        return float(np.linalg.norm(extent, 1 if self.l1 else 2))


@dataclass(frozen=True, eq=False)
class Space(Scorer):
    """The even splits between two arms. Their sums are those over code 1."""

    ids: tuple[str, ...]
    steps: Ints
    """A row per cluster and a column per coded column. Times `scale`, they are the z-scores."""
    sizes: tuple[int, ...]
    """How many clusters may take code 1."""
    first: bool

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def allocations(self) -> int:
        return count_allocations(self.size, first=self.first)

    def keep(self, scored: int) -> int:
        return nominal_keep(self.size, scored, first=self.first, keep=self.options.keep, share=self.options.keep_share)

    def score_codes(self, codes: Codes) -> Floats:
        return self.score(codes.astype(np.int64) @ self.steps)

    @cached_property
    def longest_sum(self) -> float:
        """An upper bound on the length of any partial sum, from which the searches bound their rounding errors."""
        return self.length(np.abs(self.steps).sum(axis=0))


class Standardized:
    """A problem's z-scores. They give its space for any allocation of the earlier blocks."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        columns = coded_columns(problem)
        ends = list(accumulate((len(block.clusters) for block in (*problem.earlier, problem.block)), initial=0))
        largest = LARGEST_STEP_IN_WEDGE if problem.design.wedge else LARGEST_STEP
        self._spans = [(0, ends[-1])] if problem.options.pooled else list(pairwise(ends))
        self._z = [[z_scores(column.values[start:end], largest) for start, end in self._spans] for column in columns]
        self._recruitment = _recruitment(problem)
        self.steps = np.array([spans[-1].steps[-problem.size :] for spans in self._z], np.int64).T.copy()
        self.scale = np.array([spans[-1].scale for spans in self._z])
        self.weights = np.array([column.covariate.weight for column in columns])

    def carried(self, earlier_codes: Sequence[int], code: int, fair_share: Fraction) -> Floats:
        """Each column's sum of z over the earlier clusters of one code, whose arm is due this share of the trial."""
        shares: Sequence[int | Fraction] = [int(each == code) for each in earlier_codes]
        if self._recruitment:
            # What a cluster has not recruited is shared out fairly, which treats all arms alike.
            pairs = zip(self._recruitment, shares, strict=True)
            shares = [weight * share + (1 - weight) * fair_share for weight, share in pairs]
        return np.array(
            [
                fsum(
                    float(sum(step * share for step, share in zip(z.steps, shares[start:end], strict=False))) * z.scale
                    for z, (start, end) in zip(spans, self._spans, strict=True)
                )
                for spans in self._z
            ]
        )

    def space(self, earlier_codes: Sequence[int], sizes: tuple[int, ...]) -> Space:
        problem, carried = self._problem, self.carried(earlier_codes, 1, Fraction(1, 2))
        ids, first = problem.block.ids, not problem.earlier
        return Space(self.scale, carried, self.weights, problem.options, ids, self.steps, sizes, first)


def has_size_coin(problem: Problem) -> bool:
    """Whether a coin must pick the code of the extra cluster: in an odd later block, if the arms are equal so far."""
    is_later_split = problem.design.is_even_split and bool(problem.earlier)
    return is_later_split and len(code1_sizes(problem.size, problem.earlier_codes)) == 2


def space_of(problem: Problem) -> Space:
    sizes = code1_sizes(problem.size, problem.earlier_codes)
    if has_size_coin(problem):
        if problem.code1_size is None:
            raise ClusterError("A coin must decide which arm gets this block's extra cluster before it is scored.")
        sizes = (problem.code1_size,)
    return Standardized(problem).space(problem.earlier_codes, sizes)


def _recruitment(problem: Problem) -> list[Fraction]:
    """Each earlier cluster's recruitment, divided by the mean of them all."""
    amounts = [Fraction(Decimal(each.recruited)) for each in problem.earlier_clusters if each.recruited is not None]
    total = sum(amounts)
    return [amount * len(amounts) / total for amount in amounts]
