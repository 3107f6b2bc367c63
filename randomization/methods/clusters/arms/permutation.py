"""The allocations that a trial of any design could have had, for the permutation test."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from trials.grouping import grouped

from .. import limits
from ..arrays import Codes, Floats
from ..candidates import CandidateSet
from ..draw import Allocation
from ..errors import ClusterError
from ..problem import Problem
from ..rules import code1_sizes
from ..scoring import candidate_set as even_split_set
from ..space import Standardized
from .candidates import ArmCandidates
from .scoring import candidate_set
from .sizes import size_options
from .space import ArmSpace, arm_space, arm_space_of

Pair = tuple[int, int]
Report = Callable[[float], None]


class Pool(NamedTuple):
    """Members of a candidate set that the test may use, and the chance that the design gave each of them."""

    members: ArmCandidates | CandidateSet
    chance: float
    renamed: Codes | None = None
    """The drawn block's code for each of the members' codes, where they differ."""


class Reference(NamedTuple):
    """Allocations of the whole trial, with weights in proportion to their chances. Redraws begin with the real one."""

    codes: Codes
    weights: Floats
    exact: bool


def reference_set(
    allocations: Sequence[Allocation],
    first_set: ArmCandidates | CandidateSet,
    pair: Pair | None,
    redraws: int,
    generator: np.random.Generator,
    report: Report,
) -> Reference:
    """With a `pair` of codes, only the allocations that leave every other arm's clusters where they were."""
    first = allocations[0]
    pools = [Pool(first_set, 1)]
    if pair and isinstance(first_set, ArmCandidates):
        pools = list(_first_pools(first, arm_space_of(first.problem), first_set, pair))
    if len(allocations) == 1 and (total := sum(pool.members.size for pool in pools)) <= limits.MAX_KEEP:
        codes = np.vstack([_members(pool, np.arange(pool.members.size)) for pool in pools])
        return Reference(codes, np.ones(total), True)
    codes = np.vstack([np.array([first.codes], np.uint8), _pick(pools, redraws, generator)])
    weights = np.ones(len(codes))
    ids = [name for allocation in allocations for name in allocation.problem.block.ids]
    for number, allocation in enumerate(allocations[1:]):
        problem = allocation.problem
        standardized, order = Standardized(problem), [ids.index(each.id) for each in problem.earlier_clusters]
        histories = grouped((codes[row, order].tobytes(), row) for row in np.flatnonzero(weights).tolist())
        added = np.zeros((len(codes), problem.size), np.uint8)
        for position, (history, rows) in enumerate(histories.items()):
            report((number + position / len(histories)) / (len(allocations) - 1))
            pools = list(_later_pools(problem, standardized, history, allocation.codes, pair))
            # A redraw counts for the chance that the design would have gone on to a usable allocation.
            # A redraw counts by the chance that this block's set holds an allocation that the test may use.
            weights[rows] *= sum(pool.members.size * pool.chance for pool in pools)
            if weights[rows[0]]:
                added[rows] = _pick(pools, len(rows), generator)
        added[0] = allocation.codes
        codes = np.hstack([codes, added])
    return Reference(codes[weights > 0], weights[weights > 0], False)


def _first_pools(drawn: Allocation, space: ArmSpace, members: ArmCandidates, pair: Pair) -> Iterator[Pool]:
    """The set holds each allocation under one labelling only, so the other arms' clusters may be under other codes."""
    if drawn.problem.design.wedge:
        yield Pool(members.within(_permitted(drawn.codes, pair, len(space.sizes))), 1)
        return
    ratios, codes = drawn.problem.design.ratios, range(len(space.sizes))
    kinds = list(zip(ratios, space.sizes, strict=True))

    def in_order(two: Pair) -> list[int]:
        """The two codes and then the others. Alike codes stay in their order of first appearance."""
        return sorted(two, key=kinds.__getitem__) + sorted(set(codes) - set(two), key=lambda code: (kinds[code], code))

    real = in_order(pair)
    for two in combinations(codes, 2):
        if [kinds[code] for code in in_order(two)] == [kinds[code] for code in real]:
            renamed = np.empty(len(codes), np.uint8)
            renamed[in_order(two)] = real
            yield Pool(members.within(_permitted(drawn.codes, pair, len(codes))[:, renamed]), 1, renamed)


def _later_pools(
    problem: Problem, standardized: Standardized, history: bytes, drawn: Sequence[int], pair: Pair | None
) -> Iterator[Pool]:
    """The block's sets after these earlier codes, one for each result of the draw of the arms' sizes."""
    if problem.design.is_even_split:
        counts = code1_sizes(problem.size, history)
        for count in counts:
            splits = even_split_set(standardized.space(history, (count,)))
            yield Pool(splits, 1 / (len(counts) * splits.size))
        return
    # After some earlier codes the strata or limits allow nothing, and the trial could not have gone on like this.
    try:
        options = size_options(problem, tuple(history))
    except ClusterError:
        return
    for sizes in options:
        try:
            members = candidate_set(arm_space(problem, standardized, tuple(history), sizes), lambda share: None)
        except ClusterError:
            continue
        usable = members.within(_permitted(drawn, pair, len(sizes))) if pair else members
        yield Pool(usable, 1 / (len(options) * members.size))


def _permitted(drawn: Sequence[int], pair: Pair, arms: int) -> np.ndarray:
    """For each cluster, the codes that it may have: either of the pair if it had one of them, or else its own."""
    permitted = np.eye(arms, dtype=bool)
    permitted[np.ix_(pair, pair)] = True
    return permitted[list(drawn)]


def _pick(pools: Sequence[Pool], count: int, generator: np.random.Generator) -> Codes:
    chances = np.array([pool.members.size * pool.chance for pool in pools])
    shares = generator.multinomial(count, chances / chances.sum()).tolist()
    picked = [
        _members(pool, generator.integers(pool.members.size, size=share))
        for pool, share in zip(pools, shares, strict=True)
        if share
    ]
    return generator.permutation(np.vstack(picked))


def _members(pool: Pool, ranks: np.ndarray) -> Codes:
    codes = pool.members.by_rank(ranks)[0]
    return codes if pool.renamed is None else pool.renamed[codes]
