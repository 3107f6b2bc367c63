import tracemalloc
from collections import Counter
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from scipy.stats import chisquare

from randomization.methods.clusters import draw, limits, merge_chunks, plan_scoring, score, score_chunk
from randomization.methods.clusters.sample import sample_batch
from randomization.methods.clusters.space import space_of

from .helpers import SEEDS, brute_force, members, normal, plain_z, problem_of, use_way


def test_billions_of_ties_are_counted_exactly_in_little_memory():
    cells, sizes = [(0, 0), (0, 1), (1, 0), (1, 1)], [13, 8, 10, 9]
    cell_of = np.random.default_rng(0).permutation(np.repeat(range(4), sizes))
    rows = np.array(cells)[cell_of]
    tracemalloc.start()
    scored = score(problem_of(rows))
    allocation = draw(scored, SEEDS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    z = plain_z(rows)[[list(cell_of).index(cell) for cell in range(4)]]
    splits = [taken for taken in product(*(range(size + 1) for size in sizes)) if sum(taken) == 20]
    scores = ((np.array(splits) @ z) ** 2).sum(axis=1)
    best = [taken for taken, value in zip(splits, scores, strict=True) if value <= scores.min() + 1e-9]

    def with_code1(*clusters):
        given = Counter(cell_of[list(set(clusters))].tolist())
        return sum(prod(comb(sizes[at] - given[at], sizes[at] - taken[at]) for at in range(4)) for taken in best)

    assert scored.exact
    assert scored.set_size == with_code1(0) > 10**9
    assert sum(scored.histogram.counts) == scored.allocations == comb(39, 19)
    assert scored.pairs.both_code1.tolist() == [[with_code1(0, i, j) for j in range(40)] for i in range(40)]
    assert tuple(np.bincount(cell_of, allocation.codes)) in best
    assert peak < 50e6
    assert len(set(members(scored))) == limits.MAX_LISTED


def test_ties_among_unequal_rows_are_counted_too():
    scored = score(problem_of([[value] for value in range(36)]))
    subsets = Counter({(1, 0): 1})
    for value in range(1, 36):
        subsets += Counter({(size + 1, total + value): count for (size, total), count in subsets.items()})
    assert scored.exact
    assert scored.set_size == subsets[18, 315] > 10**7
    assert np.dot(draw(scored, SEEDS).codes, range(36)) == 315


@pytest.mark.parametrize("way", ["all", "tree"])
def test_a_set_too_large_to_store_gives_way_to_a_sample_however_it_was_split(way, monkeypatch):
    use_way(monkeypatch, way)
    problem = problem_of(normal(24, 1).round(2), keep=10)
    links = len(score(problem).candidates.links)
    assert links > 100
    for stored, expected in ((10**6, way), (links - 1, "sample"), (links // 2, "sample")):
        monkeypatch.setattr(limits, "MAX_STORED", stored)
        splits = [[score_chunk(problem, index, count) for index in range(count)] for count in (1, 4)]
        one, four = (merge_chunks(problem, chunks) for chunks in splits)
        assert (one.way, one.to_bytes()) == (expected, four.to_bytes())


@pytest.mark.parametrize(("size", "later"), [(8, False), (9, False), (7, True)])
def test_the_sample_is_uniform(size, later):
    earlier = [(normal(8), [0, 1] * 4)] if later else []
    coin = 4 if later else None
    counts = Counter(map(tuple, sample_batch(space_of(problem_of(normal(size), earlier, None, coin)), 0).tolist()))
    assert sorted(counts) == sorted(map(tuple, brute_force(normal(size), earlier, coin)[0].tolist()))
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_a_large_block_takes_the_best_of_a_sample_and_says_so(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_SIZE", 20_000)
    rows = normal(71)
    problem = problem_of(rows)
    scored = score(problem)
    sample = np.vstack([sample_batch(space_of(problem), batch) for batch in range(2)])
    best = sample[np.argsort(((sample @ plain_z(rows)) ** 2).sum(axis=1))[:1000]].astype(int)
    assert (scored.exact, scored.sampled, scored.allocations) == (False, 20_000, comb(71, 35))
    assert members(scored) == sorted(map(tuple, best.tolist()))
    assert (scored.pairs.both_code1 == best.T @ best).all()
    assert [finding.kind for finding in scored.findings] == ["sample"]
    allocation = draw(scored, SEEDS)
    assert allocation.codes == members(scored)[allocation.index]


def test_the_way_follows_from_the_size_and_the_budgets():
    def way(size, columns=4, **options):
        return plan_scoring(problem_of(normal(size, columns), **options)).way

    assert [way(size) for size in (36, 37, 50, 51)] == ["all", "tree", "tree", "sample"]
    assert way(50, 12) == way(30, keep_share=0.25) == "sample"
