"""Problems from arrays, and a plain brute force that shares no code with the library."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from randomization.methods.clusters import Block, Cluster, Covariate, Options, Problem, limits

SEEDS = (11, 22, 33, 44)


def block_of(name, rows, codes=None, recruited=None):
    clusters = [Cluster(f"{name}.{index}", tuple(map(str, row))) for index, row in enumerate(rows)]
    if codes is not None:
        clusters = [replace(cluster, code=int(code)) for cluster, code in zip(clusters, codes, strict=True)]
    if recruited is not None:
        clusters = [replace(each, recruited=str(amount)) for each, amount in zip(clusters, recruited, strict=True)]
    return Block(str(name), clusters)


def problem_of(rows, earlier=(), covariates=None, code1_size=None, **options):
    """`earlier` holds the rows and codes, and perhaps the recruitment, of each earlier block."""
    covariates = covariates or [Covariate(f"x{index}") for index in range(len(rows[0]))]
    blocks = [block_of(number, *block) for number, block in enumerate(earlier, 1)]
    return Problem(covariates, block_of(len(blocks) + 1, rows), blocks, Options(**options), code1_size)


def normal(size, columns=3, seed=0):
    return np.random.default_rng(seed).normal(size=(size, columns)).round(4)


def use_way(monkeypatch, way):
    """Sends small blocks the way of large ones."""
    if way != "all":
        monkeypatch.setattr(limits, "MAX_SCORE_ALL_BLOCK", 0)
        monkeypatch.setattr(limits, "MAX_SCORE_ALL_PATTERNS", 0)
    if way == "sample":
        monkeypatch.setattr(limits, "MAX_EXACT_BLOCK", 0)
    monkeypatch.setattr(limits, "SAMPLE_SIZE", 30_000)


def members(scored):
    return sorted(map(tuple, scored.candidates.best()[0].tolist()))


def plain_z(rows):
    rows = np.array(rows, float)
    z = np.zeros(rows.shape)
    for index, column in enumerate(rows.T):
        if column.min() < column.max():
            column = (column - column.min()) / (column.max() - column.min())
            z[:, index] = (column - column.mean()) / column.std(ddof=1)
    return z


def brute_force(rows, earlier=(), code1_size=None, pooled=False, metric="l2", weights=1):
    """Every allocation and its score."""
    size = len(rows)
    sizes = {code1_size} if code1_size else {size // 2, (size + 1) // 2}
    codes = np.array([[int(i in ones) for i in range(size)] for n in sizes for ones in combinations(range(size), n)])
    if not earlier:
        codes = codes[codes[:, 0] == 1]
    blocks = [*(block[0] for block in earlier), rows]
    z = plain_z(np.vstack(blocks)) if pooled else np.vstack([plain_z(block) for block in blocks])
    before = np.array([code for block in earlier for code in block[1]], float)
    imbalance = before @ z[:-size] + codes @ z[-size:]
    return codes, (np.array(weights) * (imbalance**2 if metric == "l2" else abs(imbalance))).sum(axis=1)


def best_of(codes, scores, keep):
    return sorted(map(tuple, codes[scores <= np.sort(scores)[keep - 1] + 1e-9].tolist()))
