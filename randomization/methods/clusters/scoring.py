"""Scoring in independent chunks, and a merge whose result does not depend on their number."""

from collections.abc import Iterable
from math import inf

import numpy as np

from . import limits
from .arrays import Progress, no_progress, pack, unpack
from .candidates import CandidateSet, set_of_links, set_of_sample
from .distribution import Tally, bin_width, climb_to_largest, exact_l2_mean
from .errors import ClusterError
from .halves import halve
from .keeper import Keeper, Kept, kth_score
from .pairs import PairCheck
from .plan import Plan, plan_space, sample_plan
from .problem import Problem
from .sample import score_sample
from .score_all import score_all
from .scored import Histogram, Scored
from .space import Space, space_of
from .tree import MOST_PARTS, search_tree

_WHOLE = (0, 1)


def score(problem: Problem, progress: Progress = no_progress) -> Scored:
    """Score a block in this process."""
    return merge_chunks(problem, [score_chunk(problem, 0, 1, progress)], progress)


def score_chunk(problem: Problem, index: int, count: int, progress: Progress = no_progress) -> bytes:
    """Chunk `index` (from 0) of `count`. `progress` hears the share done of this chunk."""
    if not 0 <= index < count:
        raise ClusterError(f"There is no chunk {index} among {count}.")
    space = space_of(problem)
    width = bin_width(climb_to_largest(space))
    tally = Tally()
    keeper = _search(space, plan_space(space), tally, width, (index, count), progress)
    kept = keeper.trim()
    progress(1, "Scoring")
    facts = {"problem": problem.content_hash, "index": index, "count": count, "width": width}
    figures = {"cut": keeper.cut, "ceiling": keeper.ceiling, "total": tally.total, "largest": tally.largest}
    return pack("chunk", facts | figures, {**kept._asdict(), "counts": tally.counts})


def merge_chunks(problem: Problem, chunks: Iterable[bytes], progress: Progress = no_progress) -> Scored:
    """Every chunk of one split, once each and in any order. They are read one at a time."""
    space = space_of(problem)
    plan = plan_space(space)
    keeper, tally = Keeper(plan.keep), Tally()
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
        histogram=Histogram(widths.pop(), tuple(tally.counts.tolist()), exact=all_scored),
        candidates=candidates,
        pairs=PairCheck(problem.block.ids, candidates.size, candidates.both_code1()),
    )


def candidate_set(space: Space, progress: Progress = no_progress) -> CandidateSet:
    """The set alone, without the histogram and the pair check."""
    plan = plan_space(space)
    return _gather(space, plan, _search(space, plan, None, 1, _WHOLE, progress), progress)[1]


def _search(
    space: Space, plan: Plan, tally: Tally | None, width: float, part: tuple[int, int], progress: Progress
) -> Keeper:
    def report(share: float) -> None:
        progress(share, "Scoring")

    keeper = Keeper(plan.keep)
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


def _gather(space: Space, plan: Plan, keeper: Keeper, progress: Progress) -> tuple[Plan, CandidateSet, float]:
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
