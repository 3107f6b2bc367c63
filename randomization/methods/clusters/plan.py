"""Which way a block is scored and about how long it takes, known without scoring."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

from . import limits
from .arms import scoring as arms
from .arms.sizes import size_options
from .arms.space import arm_space_of
from .halves import halve
from .lattice import Lattice
from .problem import Problem
from .rules import code1_sizes
from .sample import sample_size
from .space import Space, Standardized, has_size_coin, space_of
from .tree import MOST_PARTS

Way = Literal["all", "tree", "sample"]

_SECONDS_PER_CHUNK = 2
_MOST_CHUNKS = 16


@dataclass(frozen=True)
class ScoringPlan:
    allocations: int
    way: Way
    """An exact way falls back to the sample if it finds too many ties to store."""
    keep: int
    """The set's size before ties are added."""
    seconds: float
    """A rough figure for one core."""
    is_estimate: bool = False
    """What limits allow is counted during scoring. Until then `allocations` and `keep` are estimates."""

    @property
    def chunks(self) -> int:
        """How many chunks are worth their overhead. Any other number gives the same result."""
        return min(ceil(self.seconds / _SECONDS_PER_CHUNK), MOST_PARTS if self.way == "tree" else _MOST_CHUNKS)


def plan_scoring(problem: Problem) -> ScoringPlan:
    """Say how a block would be scored and about how long that would take, without scoring it.

    It raises a ClusterError, with what to loosen, if it finds that the strata or limits allow nothing.

    Args:
        problem: The block to allocate. `toss_size_coin` need not have been called: its results cost about the same.

    Source: docs/clusters.md, "Three ways by size".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> plan = clusters.plan_scoring(problem)
    >>> plan.allocations, plan.way, plan.keep, plan.chunks
    (35, 'all', 10, 1)
    """
    if not problem.design.is_even_split:
        return _plan_arms(problem)
    if has_size_coin(problem) and problem.code1_size is None:
        codes = problem.earlier_codes
        return plan_space(Standardized(problem).space(codes, code1_sizes(problem.size, codes)[:1]))
    return plan_space(space_of(problem))


def _plan_arms(problem: Problem) -> ScoringPlan:
    options = size_options(problem, problem.earlier_codes)
    if problem.sizes is None and len(set(options)) > 1:
        problem = replace(problem, sizes=options[0])
    space = arm_space_of(problem)
    arms.check_limits(space)
    allowed, exact = arms.estimated_allocations(space), arms.is_exact(space)
    keep = space.keep(allowed if exact else limits.SAMPLE_SIZE)
    return ScoringPlan(allowed, "all" if exact else "sample", keep, arms.seconds(space), bool(problem.design.limits))


def plan_space(space: Space) -> ScoringPlan:
    """Choose how to score. This depends only on the problem, never on the machine's speed."""
    keep = space.keep(space.allocations)
    if space.size > limits.MAX_EXACT_BLOCK or keep > limits.MAX_KEEP:
        return sample_plan(space)
    halves = halve(space)
    columns = space.steps.shape[1]
    overhead = 0.002 + 2e-6 * keep
    if space.size <= limits.MAX_SCORE_ALL_BLOCK or halves.patterns <= limits.MAX_SCORE_ALL_PATTERNS:
        nanoseconds = 2 + columns * (0.8 if space.l1 else 0.1)
        return ScoringPlan(space.allocations, "all", keep, overhead + halves.patterns * nanoseconds * 1e-9)
    lattice = Lattice(space)
    points = max(halves.left.pattern_counts.total(), halves.right.pattern_counts.total())
    doublings = max(0, len(lattice.fine) - 4) * (2 if space.l1 else 1) + len(lattice.coarse) // 2
    if points << doublings > limits.MAX_TREE_WORK:
        return sample_plan(space)
    return ScoringPlan(
        space.allocations, "tree", keep, overhead + sample_plan(space).seconds + points * 1.55**doublings * 1e-6
    )


def sample_plan(space: Space) -> ScoringPlan:
    sampled = sample_size(space.size)
    nanoseconds = space.size * (12 + space.steps.shape[1])
    return ScoringPlan(space.allocations, "sample", space.keep(sampled), sampled * nanoseconds * 1e-9)
