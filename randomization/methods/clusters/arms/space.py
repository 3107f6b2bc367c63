"""A block's allowed allocations among any arms or steps, and their score."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from math import factorial, prod

import numpy as np

from trials.grouping import grouped

from ..arrays import Codes, Floats, Ints
from ..errors import ClusterError
from ..problem import Problem
from ..rules import nominal_keep
from ..space import Scorer, Standardized
from .gaps import Gaps
from .sizes import size_options, strata_of
from .strata import Counts, Strata


@dataclass(frozen=True, eq=False)
class ArmSpace(Scorer):
    """The score has a term for each coded column in each arm. In a wedge it has one for each column, over all steps."""

    ids: tuple[str, ...]
    parts: Ints
    """What each cluster adds to an allocation's sums if it takes each code: the score's terms, then the limits'."""
    strata: Strata
    gaps: Gaps
    alike: tuple[Counts, ...]
    """Groups of codes that can be swapped. To count once, they must first appear in rising order, within `order`."""
    first: bool

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def sizes(self) -> Counts:
        return self.strata.sizes

    @property
    def terms(self) -> int:
        return len(self.scale)

    @cached_property
    def order(self) -> list[int]:
        """The clusters, stratum by stratum."""
        return [cluster for stratum in self.strata.strata for cluster in stratum.clusters]

    @cached_property
    def within_strata(self) -> int:
        """How many allocations the strata allow, before any limit."""
        return self.strata.count // prod(factorial(len(codes)) for codes in self.alike)

    @cached_property
    def longest_sum(self) -> float:
        """An upper bound on the length of any partial sum, from which the search bounds its rounding errors."""
        return self.length(np.abs(self.parts[:, :, : self.terms]).max(axis=1).sum(axis=0))

    @property
    def apart_by_design(self) -> np.ndarray:
        """The pairs that cannot share an arm, as no arm takes two clusters of their stratum, or two at all."""
        apart = np.full((self.size, self.size), max(self.sizes) == 1)
        for stratum in self.strata.strata:
            apart[np.ix_(stratum.clusters, stratum.clusters)] |= max(stratum.most) == 1
        return apart

    def keep(self, allowed: int) -> int:
        options = self.options
        return min(
            allowed, nominal_keep(self.size, allowed, first=self.first, keep=options.keep, share=options.keep_share)
        )

    def sums(self, codes: Codes, columns: slice = slice(None)) -> Ints:
        parts = np.ascontiguousarray(self.parts[:, :, columns])
        sums = np.zeros((len(codes), parts.shape[2]), np.int64)
        for part, column in zip(parts, codes.T, strict=True):
            sums += part.take(column, axis=0)
        return sums

    def score_codes(self, codes: Codes) -> Floats:
        return self.score(self.sums(codes, slice(self.terms)))

    def limit_sums(self, codes: Codes) -> Ints:
        return self.sums(codes, slice(self.terms, None))

    def within_limits(self, codes: Codes) -> Codes:
        return codes[self.gaps.allowed(self.limit_sums(codes))] if self.gaps.bounds else codes

    def sample(self, name: str, size: int) -> Codes:
        """Uniform draws from what the strata allow. They follow from the ids and `name`, so cannot be re-rolled."""
        ids = json.dumps(self.ids, separators=(",", ":"))
        return self.strata.sample(f"trialdraw/clusters/2\nsample\n{name}\n{ids}", size).T

    def counted_once(self, codes: Codes) -> Codes:
        """Each row with its alike codes swapped into rising order of first appearance."""
        if not self.alike:
            return codes
        arms = len(self.sizes)
        starts = np.arange(len(codes)) * arms
        first = np.empty((len(codes), arms), np.int16)
        for place in reversed(range(self.size)):
            first.ravel()[starts + codes[:, self.order[place]]] = place
        renamed = np.tile(np.arange(arms, dtype=np.uint8), (len(codes), 1))
        for group in self.alike:
            for code in group:
                renamed[:, code] = np.take(group, sum(first[:, other] < first[:, code] for other in group))
        return np.take_along_axis(renamed, codes, axis=1)


def arm_space(problem: Problem, standardized: Standardized, earlier_codes: Sequence[int], sizes: Counts) -> ArmSpace:
    """The space that a block would have after these earlier codes."""
    design = problem.design
    arms, ratios = len(design.ratios), design.ratios
    if design.wedge:
        # Step s, from 1, is exposed in k - s + 1 of the k + 1 periods.
        loads = np.arange(arms, 0, -1)[:, None]
        scale, carried, weights = (
            standardized.scale / (arms + 1),
            np.zeros(len(standardized.scale)),
            standardized.weights,
        )
    else:
        loads = np.eye(arms, dtype=np.int64)
        scale = np.tile(standardized.scale, arms)
        shares = [Fraction(ratio, sum(ratios)) for ratio in ratios]
        carried = np.concatenate([standardized.carried(earlier_codes, *each) for each in enumerate(shares)])
        total = sum(Fraction(1, ratio) for ratio in ratios)
        weights = np.concatenate([standardized.weights * float(Fraction(1, ratio) / total) for ratio in ratios])
    gaps = Gaps(problem, earlier_codes, sizes)
    parts = np.concatenate([_spread(standardized.steps, loads), _spread(gaps.values, np.eye(arms, dtype=np.int64))], 2)
    groups = grouped((kind, code) for code, kind in enumerate(zip(ratios, sizes, strict=True))).values()
    alike = () if design.wedge or problem.earlier else tuple(tuple(codes) for codes in groups if len(codes) > 1)
    strata, _ = strata_of(problem, earlier_codes, sizes)
    ids, first = problem.block.ids, not problem.earlier
    return ArmSpace(scale, carried, weights, problem.options, ids, parts, strata, gaps, alike, first)


@lru_cache(maxsize=2)
def arm_space_of(problem: Problem) -> ArmSpace:
    options = size_options(problem, problem.earlier_codes)
    if problem.sizes is None and len(set(options)) > 1:
        raise ClusterError("A draw must decide which arms get this block's extra clusters before it is scored.")
    if problem.sizes is not None and problem.sizes not in options:
        raise ClusterError(f"The arms cannot have the sizes {problem.sizes}. Let `toss_size_coin` set them.")
    return arm_space(problem, Standardized(problem), problem.earlier_codes, problem.sizes or options[0])


def _spread(values: Ints, loads: Ints) -> Ints:
    """For each cluster and code, the cluster's values times each of that code's loads."""
    return (loads[None, :, :, None] * values[:, None, None, :]).reshape(len(values), len(loads), -1)
