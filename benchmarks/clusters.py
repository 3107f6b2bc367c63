"""Speed and memory of cluster balance, beside a plain NumPy enumeration. Run as `python -m benchmarks.clusters`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter

import numpy as np

from benchmarks.schedules import peak_megabytes, report, timed
from randomization.methods import clusters

COVARIATES = 4
KEEP = 1000
# Clusters, seconds and megabytes.
TARGETS = ((24, 0.2, 300), (30, 2, 300), (36, 45, 300), (44, 15, 2000), (50, 120, 2000))
LARGEST_ENUMERATED = 30
BATCH = 2**16
SHARED_SIZE = 36


def make_problem(size: int, yes_no: int = 0, numbers: int = COVARIATES) -> clusters.Problem:
    generator = np.random.default_rng(size)
    values = np.hstack([generator.normal(size=(size, numbers)), generator.integers(2, size=(size, yes_no))])
    rows = (clusters.Cluster(f"C{index}", tuple(f"{value:.6f}" for value in row)) for index, row in enumerate(values))
    covariates = tuple(clusters.Covariate(f"x{index}") for index in range(numbers + yes_no))
    return clusters.Problem(covariates, clusters.Block("1", tuple(rows)))


def plain_kth_score(problem: clusters.Problem) -> float:
    """Every split as a row of a 0/1 matrix, in batches. The odd masks give the first cluster code 1."""
    values = np.array([cluster.values for cluster in problem.block.clusters], float)
    z = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
    best = np.empty(0)
    for start in range(0, 2**problem.size, BATCH):
        masks = np.arange(start + 1, start + BATCH, 2, dtype="<u4")
        masks = masks[np.bitwise_count(masks) == problem.size // 2]
        codes = np.unpackbits(masks.view(np.uint8).reshape(-1, 4), axis=1, count=problem.size, bitorder="little")
        best = np.concatenate([best, ((codes @ z) ** 2).sum(axis=1)])
        if len(best) > KEEP:
            best = np.partition(best, KEEP)[:KEEP]
    return float(best.max())


def score_and_draw(problem: clusters.Problem) -> tuple[float, float, bytes]:
    """Seconds, peak megabytes and the result. Run it in a process of its own."""
    start = perf_counter()
    scored = clusters.score(problem)
    clusters.draw(scored, (1, 2, 3, 4))
    return perf_counter() - start, peak_megabytes(), scored.to_bytes()


def measure(title: str, problem: clusters.Problem, seconds: float | None, megabytes: float) -> bool:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        taken, peak, result = pool.submit(score_and_draw, problem).result()
    scored = clusters.Scored.from_bytes(result)
    print(f"{title}: {scored.allocations:,} allocations, way {scored.way}, a set of {scored.set_size:,}")
    right, beside = scored.exact, f"estimate {clusters.plan_scoring(problem).seconds:.2f} s"
    if problem.size <= LARGEST_ENUMERATED:
        plain_seconds, kth = timed(lambda: plain_kth_score(problem))
        right &= abs(kth - scored.kth_score) < 1e-9
        beside += f", plain NumPy {plain_seconds:.2f} s"
    if not right:
        print("  The set is NOT the exact one.")
    if seconds is None:
        print(f"  {'scored and drawn':<38}{taken:8.3f} s   {beside}")
    fast = seconds is None or report("scored and drawn", taken, seconds, "s", beside)
    return report("peak memory", peak, megabytes, "MB") and fast and right


def share_out(problem: clusters.Problem, workers: int) -> bytes:
    """From starting the processes to the merged result."""
    count = clusters.plan_scoring(problem).chunks
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        chunks = pool.map(clusters.score_chunk, [problem] * count, range(count), [count] * count)
        return clusters.merge_chunks(problem, chunks).to_bytes()


def measure_workers() -> bool:
    problem = make_problem(SHARED_SIZE)
    one, alone = timed(lambda: share_out(problem, 1))
    two, shared = timed(lambda: share_out(problem, 2))
    print(f"{SHARED_SIZE} clusters in chunks")
    if alone != shared:
        print("  Two workers gave ANOTHER result.")
    return report("two workers over one", two / one, 0.65, "", f"{two:.1f} s and {one:.1f} s") and alone == shared


def main() -> int:
    met = [measure(f"{size} clusters", make_problem(size), seconds, megabytes) for size, seconds, megabytes in TARGETS]
    met.append(measure("40 clusters, two yes/no covariates only", make_problem(40, 2, 0), None, 300))
    met.append(measure("44 clusters, two of four covariates yes/no", make_problem(44, 2, 2), 15, 2000))
    met.append(measure_workers())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
