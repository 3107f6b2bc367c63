"""Speed and memory of cluster balance for any arms, strata, limits and wedges, beside a plain NumPy enumeration.

Run as `python -m benchmarks.cluster_arms`, or with words to choose the cases whose titles contain one.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from time import process_time
from typing import Any

import numpy as np

from benchmarks.clusters import make_problem
from benchmarks.schedules import peak_megabytes, report
from randomization.methods import clusters

SEEDS = (1, 2, 3, 4)
KEEP = 1000
BATCH = 2**14
# The baseline takes minutes for more, so it is timed on this many and scaled up.
MOST_ENUMERATED = 3 * 10**7
MOST_SHARE_OF_BASELINE, MOST_MEGABYTES = 0.1, 500


def problem_of(
    size: int,
    ratios: tuple[int, ...] = (),
    wedge: int | None = None,
    stratum_size: int = 0,
    limits: Iterable[tuple[str, float]] = (),
    yes_no: int = 0,
) -> clusters.Problem:
    plain = make_problem(size, yes_no, 4 - yes_no)
    rows = plain.block.clusters
    if stratum_size:
        rows = tuple(replace(each, stratum=str(at // stratum_size)) for at, each in enumerate(rows))
    design = clusters.Design(zip("ABCDEFGH", ratios, strict=False), wedge, ["level"] if stratum_size else [], limits)
    problem = replace(plain, block=clusters.Block("1", rows), options=clusters.Options(keep=KEEP), design=design)
    return clusters.toss_size_coin(problem, SEEDS)


CASES: dict[str, dict[str, Any]] = {
    "2:1, 29 clusters": {"size": 29, "ratios": (2, 1)},
    "three arms, 19 clusters": {"size": 19, "ratios": (1, 1, 1)},
    "three arms, 21 clusters": {"size": 21, "ratios": (1, 1, 1)},
    "three arms, 21 clusters, yes/no covariates": {"size": 21, "ratios": (1, 1, 1), "yes_no": 4},
    "three arms, 21 clusters, a limit": {"size": 21, "ratios": (1, 1, 1), "limits": {"x0": 0.5}},
    "three arms, 24 clusters in 4 strata": {"size": 24, "ratios": (1, 1, 1), "stratum_size": 6},
    "four arms, 19 clusters": {"size": 19, "ratios": (1, 1, 1, 1)},
    "eight arms, 17 clusters": {"size": 17, "ratios": (1,) * 8},
    "25 matched pairs": {"size": 50, "ratios": (1, 1), "stratum_size": 2},
    "30 matched pairs": {"size": 60, "ratios": (1, 1), "stratum_size": 2},
    "wedge, 15 clusters in 4 steps": {"size": 15, "wedge": 4},
    "wedge, 12 clusters in 12 steps": {"size": 12, "wedge": 12},
    "sample, 40 clusters in 20 steps": {"size": 40, "wedge": 20},
    "sample, 60 clusters in 4 arms and 6 strata": {"size": 60, "ratios": (1, 1, 1, 1), "stratum_size": 10},
}


def enumerate_codes(problem: clusters.Problem, sizes: np.ndarray) -> Iterator[np.ndarray]:
    """Every allocation within the strata, in batches. Each step gives the next cluster every code that is left."""
    design, size = problem.design, problem.size
    levels = [each.stratum for each in problem.block.clusters]
    waits_for = [
        (code, code - 1)
        for code in range(1, len(sizes))
        if not design.wedge and (design.ratios[code], sizes[code]) == (design.ratios[code - 1], sizes[code - 1])
    ]
    stack = [(0, np.zeros((1, size), np.uint8), np.zeros((1, len(sizes)), np.uint8))]
    while stack:
        cluster, codes, used = stack.pop()
        if cluster == size:
            yield codes
            continue
        # The strata here are runs of clusters that divide evenly, so each arm has its share of those so far.
        so_far = size - levels[::-1].index(levels[cluster])
        free = used < sizes * so_far // size
        for code, before in waits_for:
            free[:, code] &= used[:, before] > 0
        rows, given = np.nonzero(free)
        codes, used = codes.take(rows, axis=0), used.take(rows, axis=0)
        codes[:, cluster] = given
        used[np.arange(len(rows)), given] += 1
        stack += [(cluster + 1, codes[at : at + BATCH], used[at : at + BATCH]) for at in range(0, len(rows), BATCH)]


def plain_kth_score(scored: clusters.Scored) -> tuple[float, float | None]:
    """The baseline's seconds for all the allocations, and its k-th score if it went through them all."""
    problem, start = scored.problem, process_time()
    values = np.array([cluster.values for cluster in problem.block.clusters], float)
    z = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
    sizes, ratios = np.bincount(scored.candidates.member(0)), np.array(problem.design.ratios)
    best, done = np.empty(0), 0
    for batch in enumerate_codes(problem, sizes):
        codes = batch
        for name, gap in problem.design.limits:
            means = [(codes == code) @ values[:, int(name[1:])] / size for code, size in enumerate(sizes)]
            codes = codes[np.ptp(means, axis=0) <= float(gap)]
        if steps := problem.design.wedge:
            scores = (((steps - codes) / (steps + 1) @ z) ** 2).sum(axis=1)
        else:
            squares = (((codes == code).astype(float) @ z) ** 2 / ratio for code, ratio in enumerate(ratios))
            scores = np.sum(sum(squares), axis=1) / (1 / ratios).sum()
        best = np.concatenate([best, scores])
        best = np.partition(best, KEEP)[:KEEP] if len(best) > KEEP else best
        done += len(codes)
        if scored.allocations > MOST_ENUMERATED and done > MOST_ENUMERATED / 10:
            return (process_time() - start) * scored.allocations / done, None
    return process_time() - start, float(best.max())


def run(title: str) -> tuple[float, float, bytes]:
    """Processor seconds, peak megabytes and the result. Run it in a process of its own."""
    problem = problem_of(**CASES[title])
    start = process_time()
    scored = clusters.score(problem)
    clusters.draw(scored, SEEDS)
    return process_time() - start, peak_megabytes(), scored.to_bytes()


def baseline(result: bytes) -> tuple[float, float | None]:
    return plain_kth_score(clusters.Scored.from_bytes(result))


def measure(title: str) -> bool:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        taken, peak, result = pool.submit(run, title).result()
        scored = clusters.Scored.from_bytes(result)
        print(f"{title}: {scored.allocations:,} allocations, way {scored.way}, a set of {scored.set_size:,}")
        beside = f"{taken:.2f} s, estimate {clusters.plan_scoring(scored.problem).seconds:.2f} s"
        if scored.allocations > 10**9:
            return report("peak memory", peak, MOST_MEGABYTES, "MB", beside)
        plain_seconds, kth = pool.submit(baseline, result).result()
    right = scored.exact and (kth is None or abs(kth - scored.kth_score) < 1e-9)
    if not right:
        print("  The set is NOT the exact one.")
    beside += f", plain NumPy {plain_seconds:.1f} s{' (scaled up)' if kth is None else ''}"
    fast = report("time over the baseline's", taken / plain_seconds, MOST_SHARE_OF_BASELINE, "", beside)
    return report("peak memory", peak, MOST_MEGABYTES, "MB") and fast and right


def main(words: list[str]) -> int:
    # For the processes that are started below: one core each.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    met = [measure(title) for title in CASES if not words or any(word in title for word in words)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
