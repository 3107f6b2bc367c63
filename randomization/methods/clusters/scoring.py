"""Scoring in independent chunks, and a merge whose result does not depend on their number."""

from collections.abc import Iterable
from math import inf

import numpy as np

from ..schedules.simulations import Progress, no_progress
from . import limits
from .arms import scoring as arms
from .arms.space import arm_space_of
from .arrays import pack, unpack
from .candidates import CandidateSet, set_of_links, set_of_sample
from .distribution import Tally, bin_width, climb_to_largest, exact_l2_mean
from .errors import ClusterError
from .halves import halve
from .keeper import BestAllocations, Kept, kth_score
from .pairs import PairCheck
from .plan import ScoringPlan, plan_space, sample_plan
from .problem import Problem
from .sample import score_sample
from .score_all import score_all
from .scored import Histogram, Scored
from .space import Space, space_of
from .tree import MOST_PARTS, search_tree

_WHOLE = (0, 1)


def score(problem: Problem, progress: Progress = no_progress) -> Scored:
    """Score a block's allocations in this process, and keep the best balanced as the candidate set.

    Args:
        problem: The block to allocate, after `toss_size_coin`.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: Carter and Hood (2008); docs/clusters.md, "The method".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> scored = clusters.score(problem)
    >>> scored.allocations, scored.keep, scored.exact
    (35, 10, True)
    """
    return merge_chunks(problem, [score_chunk(problem, 0, 1, progress)], progress)


def score_chunk(problem: Problem, index: int, count: int, progress: Progress = no_progress) -> bytes:
    """Do one part of the scoring, on any worker, and return bytes for `merge_chunks`.

    Args:
        problem: The block to allocate, after `toss_size_coin`.
        index: Which part, from 0 to `count` - 1.
        count: The number of parts, 1 or more. `plan_scoring` suggests one, and every number gives the same result.
        progress: Called with the share of this part that is done, and the stage. It may raise to cancel.

    Source: docs/clusters.md, "Three ways by size".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> chunks = [clusters.score_chunk(problem, index, 3) for index in range(3)]
    >>> sum(clusters.merge_chunks(problem, chunks).histogram.counts)  # Each allocation is scored once.
    35
    """
    if not 0 <= index < count:
        raise ClusterError(f"There is no chunk {index} among {count}.")
    tally = Tally()
    if problem.design.is_even_split:
        space = space_of(problem)
        width = bin_width(climb_to_largest(space))
        keeper = _search(space, plan_space(space), tally, width, (index, count), progress)
    else:
        allowed = arm_space_of(problem)
        width = arms.histogram_width(allowed)
        keeper = arms.score_part(allowed, tally, width, (index, count), lambda share: progress(share, "Scoring"))
    kept = keeper.trim()
    progress(1, "Scoring")
    facts = {"problem": problem.content_hash, "index": index, "count": count, "width": width}
    figures = {"cut": keeper.cut, "ceiling": keeper.ceiling, "total": tally.total, "largest": tally.largest}
    return pack("chunk", facts | figures, {**kept._asdict(), "counts": tally.counts})


def merge_chunks(problem: Problem, chunks: Iterable[bytes], progress: Progress = no_progress) -> Scored:
    """Combine the results of `score_chunk` into the candidate set that `score` would give.

    Args:
        problem: The problem that the chunks were scored for.
        chunks: Every chunk of one split, once each and in any order. They are read one at a time.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/clusters.md, "Three ways by size".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> merged = clusters.merge_chunks(problem, [clusters.score_chunk(problem, index, 2) for index in (1, 0)])
    >>> merged.kth_score == clusters.score(problem).kth_score
    True
    """
    if not problem.design.is_even_split:
        return _merge_arms(problem, chunks, progress)
    space = space_of(problem)
    plan = plan_space(space)
    keeper, tally = BestAllocations(plan.keep), Tally()
    width = _add_chunks(problem, chunks, keeper, tally, progress)
    all_scored = plan.way == "all"
    plan, candidates, kth = _gather(space, plan, keeper, progress)
    progress(1, "Checking pairs")
    return Scored(
        problem=problem,
        way=plan.way,
        keep=plan.keep,
        kth_score=kth,
        mean=tally.mean if space.l1 else exact_l2_mean(space),
        max=tally.largest if all_scored else max(tally.largest, climb_to_largest(space)),
        histogram=Histogram(width, tuple(tally.counts.tolist()), exact=all_scored),
        candidates=candidates,
        pairs=PairCheck.of_two_codes(problem.block.ids, candidates.size, candidates.both_code1()),
        allocations=space.allocations,
    )


def _merge_arms(problem: Problem, chunks: Iterable[bytes], progress: Progress) -> Scored:
    space = arm_space_of(problem)
    all_scored = arms.is_exact(space)
    keeper, tally = arms.new_keeper(space, exact=all_scored), Tally()
    width = _add_chunks(problem, chunks, keeper, tally, progress)
    candidates, exact, keep, kth = arms.gather(space, keeper, tally, lambda share: progress(1, "Sampling"))
    progress(1, "Checking pairs")
    return Scored(
        problem=problem,
        way="all" if exact else "sample",
        keep=keep,
        kth_score=kth,
        mean=tally.mean,
        max=tally.largest,
        histogram=Histogram(width, tuple(tally.counts.tolist()), exact=all_scored),
        candidates=candidates,
        pairs=PairCheck(space.ids, candidates.size, *candidates.pair_counts(len(space.sizes)), space.apart_by_design),
        allocations=int(tally.counts.sum()) if all_scored else arms.estimated_allocations(space),
    )


def _add_chunks(
    problem: Problem, chunks: Iterable[bytes], keeper: BestAllocations, tally: Tally, progress: Progress
) -> float:
    """Add every chunk to the keeper and the tally, and return the width of their bins."""
    seen, widths = [], set()
    for chunk in chunks:
        progress(1, "Merging")
        facts, arrays = unpack("chunk", chunk)
        if facts["problem"] != problem.content_hash:
            raise ClusterError("A chunk was scored for other data or options. Score the block again.")
        seen.append((facts["index"], facts["count"]))
        widths.add(facts["width"])
        tally.add(Tally(arrays.pop("counts"), facts["total"], facts["largest"]))
        keeper.cut, keeper.ceiling = min(keeper.cut, facts["cut"]), min(keeper.ceiling, facts["ceiling"])
        keeper.offer(Kept(**arrays))
    if len(widths) != 1 or sorted(seen) != [(index, len(seen)) for index in range(len(seen))]:
        raise ClusterError("The chunks are not those of one whole run. Score the block again.")
    return float(widths.pop())


def candidate_set(space: Space, progress: Progress = no_progress) -> CandidateSet:
    """The set alone, without the histogram and the pair check."""
    plan = plan_space(space)
    return _gather(space, plan, _search(space, plan, None, 1, _WHOLE, progress), progress)[1]


def _search(
    space: Space, plan: ScoringPlan, tally: Tally | None, width: float, part: tuple[int, int], progress: Progress
) -> BestAllocations:
    def report(share: float) -> None:
        progress(share, "Scoring")

    keeper = BestAllocations(plan.keep)
    # A chunk may find nothing, and its result still needs a shape.
    keys = np.empty((0, (space.size + 7) // 8), np.uint8) if plan.way == "sample" else np.empty((0, 2), np.int64)
    keeper.offer(Kept(keys, np.empty(0, np.int64), np.empty(0)))
    if plan.way == "sample":
        score_sample(space, keeper, tally, width, part, report)
    elif plan.way == "all":
        score_all(space, halve(space), keeper, tally, width, part, report)
    else:
        if tally is not None:
            score_sample(space, None, tally, width, part, lambda share: report(0))
        if part[0] < MOST_PARTS:
            search_tree(space, halve(space), keeper, (part[0], min(part[1], MOST_PARTS)), report)
    return keeper


def _gather(
    space: Space, plan: ScoringPlan, keeper: BestAllocations, progress: Progress
) -> tuple[ScoringPlan, CandidateSet, float]:
    """The plan that was followed in the end, the set, and its k-th score."""
    kept = keeper.trim()
    kth = kth_score(kept.scores, kept.ways, plan.keep)
    if not keeper.overflowed and (kth == inf or keeper.cut != kth + limits.TIE):
        raise AssertionError("The search lost allocations that it had counted.")
    if plan.way == "sample":
        return plan, set_of_sample(space.size, kept), kth
    if not keeper.overflowed and (candidates := set_of_links(halve(space), kept)) is not None:
        return plan, candidates, kth
    plan = sample_plan(space)
    keeper = _search(space, plan, None, 1, _WHOLE, lambda share, stage: progress(1, "Sampling"))
    return _gather(space, plan, keeper, progress)
