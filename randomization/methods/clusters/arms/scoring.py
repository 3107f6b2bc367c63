"""Which way a block of any design is scored, and the scoring itself: of every allocation, or of a sample."""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from itertools import count
from typing import NamedTuple, NoReturn

import numpy as np

from .. import limits
from ..arrays import Codes
from ..distribution import Tally, bin_width
from ..errors import ClusterError
from ..keeper import BestAllocations, Kept, kth_score
from .candidates import ArmCandidates, set_of_links, set_of_sample
from .graph import Graph
from .search import allows_any, search
from .space import ArmSpace

_WHOLE = (0, 1)
_GLANCE = 1_000
_QUICK_SECONDS = 3

graph_of = lru_cache(maxsize=1)(Graph)


class Found(NamedTuple):
    candidates: ArmCandidates
    exact: bool
    keep: int
    kth_score: float


@lru_cache(maxsize=2)
def _pilot(space: ArmSpace) -> Codes:
    """The allocations that the limits allow among PILOT_SIZE of those that the strata allow."""
    batches = range(limits.PILOT_SIZE // limits.SAMPLE_BATCH)
    return np.vstack([space.within_limits(space.sample(f"pilot {batch}", limits.SAMPLE_BATCH)) for batch in batches])


def estimated_allocations(space: ArmSpace) -> int:
    """How many allocations are allowed. With limits this is an estimate, of at least 1."""
    if not space.gaps.bounds:
        return space.within_strata
    return max(1, space.within_strata * len(_pilot(space)) // limits.PILOT_SIZE)


def is_exact(space: ArmSpace) -> bool:
    """Whether every allowed allocation is scored. This depends only on the problem, never on the machine."""
    if not space.gaps.bounds:
        return space.within_strata <= limits.MAX_ALL_ALLOWED and space.keep(space.within_strata) <= limits.MAX_KEEP
    if space.within_strata <= limits.MAX_ALL_ALLOWED:
        return True
    # Twice, so that the pilot's error cannot send a block that is within the promise to the sample.
    if estimated_allocations(space) > 2 * limits.MAX_ALL_ALLOWED:
        return False
    return space.within_strata <= limits.MAX_BEFORE_LIMITS or (
        space.within_strata <= limits.MAX_BEFORE_KEPT_LIMITS
        and len(_pilot(space)) > 0
        and _sums_in_largest_join(space) <= limits.MAX_JOIN_SUMS
    )


def _sums_in_largest_join(space: ArmSpace) -> int:
    graph = graph_of(space)
    rows = max(graph.beginnings.count(join.node) + graph.endings.count(join.node) for join in graph.joins)
    return rows * int(space.parts.shape[2])


def seconds(space: ArmSpace) -> float:
    """A rough figure for one core."""
    if not is_exact(space):
        return _sampled_clusters(space) * (50 + 2 * int(space.parts.shape[2])) * 1e-9
    allowed = estimated_allocations(space)
    # The search narrows on the gap between one pair of arms, which rules out only part of what a limit does.
    looked_at = space.within_strata * float((allowed / space.within_strata) ** (1 / (len(space.sizes) - 1)))
    nanoseconds = 4 + space.terms * (1 if space.l1 else 0.1)
    return 0.01 + looked_at * nanoseconds * 1e-9 + min(space.keep(allowed), limits.MAX_KEEP) * 5e-6


def check_limits(space: ArmSpace) -> None:
    """Refuse limits that allow nothing, or too little to sample, where that can be told in a few seconds."""
    if not space.gaps.bounds:
        return
    if space.gaps.are_out_of_reach():
        _refuse(space, "No allocation keeps the limits.")
    if not is_exact(space):
        _check_sample(space)
    elif (
        not len(_pilot(space))
        and (space.within_strata <= limits.MAX_ALL_ALLOWED or seconds(space) <= _QUICK_SECONDS)
        and not allows_any(space, graph_of(space))
    ):
        _refuse(space, "No allocation keeps the limits.")


def histogram_width(space: ArmSpace) -> float:
    glance = space.sample("glance", _GLANCE)
    largest = float(space.score_codes(glance).max())
    if len(allowed := space.within_limits(glance)) >= 10:
        largest = max(float(space.score_codes(allowed).max()), largest / 50)
    return bin_width(largest)


def new_keeper(space: ArmSpace, *, exact: bool) -> BestAllocations:
    """With limits, k is known only once all is counted, so the keeper holds as many as k could be."""
    keeper = BestAllocations(min(space.keep(space.within_strata if exact else limits.SAMPLE_SIZE), limits.MAX_KEEP))
    # A chunk may find nothing, and its result still needs a shape.
    keys = np.empty((0, 3), np.int64) if exact else np.empty((0, space.size), np.uint8)
    keeper.offer(Kept(keys, np.empty(0, np.int64), np.empty(0)))
    return keeper


def score_part(
    space: ArmSpace, tally: Tally, width: float, part: tuple[int, int], report: Callable[[float], None]
) -> BestAllocations:
    if not is_exact(space):
        return _score_sample(space, tally, width, part, report)
    keeper = new_keeper(space, exact=True)
    search(space, graph_of(space), keeper, tally, width, part, report)
    return keeper


def gather(space: ArmSpace, keeper: BestAllocations, tally: Tally, report: Callable[[float], None]) -> Found:
    """The candidate set, once every part has been offered to `keeper` and added to `tally`."""
    if is_exact(space):
        allowed = int(tally.counts.sum())
        if not allowed:
            _refuse(space, "No allocation keeps the limits.")
        if not space.gaps.bounds and allowed != space.within_strata:
            raise AssertionError("The search lost allocations that it had counted.")
        if space.keep(allowed) <= keeper.keep:
            keeper.keep = space.keep(allowed)
            kept = keeper.trim()
            if not keeper.overflowed and (candidates := set_of_links(space, graph_of(space), kept)) is not None:
                return Found(candidates, True, keeper.keep, kth_score(kept.scores, kept.ways, keeper.keep))
        keeper = _score_sample(space, None, 1, _WHOLE, report)
    kept = keeper.trim()
    return Found(set_of_sample(kept), False, keeper.keep, kth_score(kept.scores, kept.ways, keeper.keep))


def candidate_set(space: ArmSpace, report: Callable[[float], None]) -> ArmCandidates:
    """The set alone, without the histogram and the pair check."""
    tally = Tally()
    # One wide bin, since only the count is needed.
    keeper = score_part(space, tally, 1 + space.longest_sum**2, _WHOLE, report)
    return gather(space, keeper, tally, report).candidates


def sample_batch(space: ArmSpace, batch: int) -> Codes:
    """SAMPLE_BATCH allowed allocations. What a limit rules out is drawn again."""
    found, rounds = list[Codes](), count()
    while sum(map(len, found)) < limits.SAMPLE_BATCH:
        found.append(space.within_limits(space.sample(f"{batch} {next(rounds)}", limits.SAMPLE_BATCH)))
    return space.counted_once(np.vstack(found)[: limits.SAMPLE_BATCH])


def _score_sample(
    space: ArmSpace, tally: Tally | None, width: float, part: tuple[int, int], report: Callable[[float], None]
) -> BestAllocations:
    _check_sample(space)
    keeper, batches = new_keeper(space, exact=False), limits.SAMPLE_SIZE // limits.SAMPLE_BATCH
    for batch in range(part[0], batches, part[1]):
        report(batch / batches)
        codes = sample_batch(space, batch)
        scores = space.score_codes(codes)
        if tally is not None:
            tally.add_scores(scores, width)
        keeper.offer(Kept(codes, np.ones(len(codes), np.int64), scores))
    return keeper


def _sampled_clusters(space: ArmSpace) -> float:
    """The sample's work: the clusters that are given a code, in the draws that the limits reject too."""
    share = len(_pilot(space)) / limits.PILOT_SIZE if space.gaps.bounds else 1
    return limits.SAMPLE_SIZE * space.size / share if share else np.inf


def _check_sample(space: ArmSpace) -> None:
    if _sampled_clusters(space) > limits.MAX_SAMPLE_WORK:
        _refuse(
            space,
            f"Only {len(_pilot(space))} of a sample of {limits.PILOT_SIZE:,} allocations kept the limits, which is "
            "too few to find a uniform sample of allowed ones.",
        )


def _refuse(space: ArmSpace, fault: str) -> NoReturn:
    """Name each limit with how often it is kept, the tightest first, and a value that would be kept."""
    widest = space.gaps.widest(space.limit_sums(space.sample("pilot 0", limits.SAMPLE_BATCH)))
    names = np.array([each.name for each in space.gaps.measures])
    advice = []
    for name, limit in {each.name: each.limit for each in space.gaps.measures}.items():
        gaps = widest[:, names == name].max(axis=1)
        share, tenth = (
            float(np.mean(gaps <= float(limit) * (1 + 1e-12))),
            float(np.quantile(gaps, 0.1, method="higher")),
        )
        if share < 0.1:
            advice.append(
                (share, f"Loosen the limit on {name} from {limit}: about a tenth keep one of {_rounded_up(tenth)}.")
            )
        else:
            advice.append((share, f"The limit of {limit} on {name} alone allows about {share:.0%}."))
    if min(advice)[0] >= 0.1:
        fault += " They conflict, so loosen or drop one."
    raise ClusterError(" ".join([fault, *(text for _, text in sorted(advice))]))


def _rounded_up(gap: float) -> str:
    return f"{Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(gap)):f}"
