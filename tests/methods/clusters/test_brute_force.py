import numpy as np
import pytest

from randomization.methods.clusters import Covariate, merge_chunks, score, score_chunk

from .helpers import best_of, brute_force, members, normal, plain_z, problem_of, use_way

COLUMNS = {
    "normal": lambda random, size: random.normal(size=size),
    "skewed": lambda random, size: random.lognormal(sigma=2, size=size).round(2),
    "yes/no": lambda random, size: random.integers(2, size=size),
    "few values": lambda random, size: random.integers(5, size=size) / 10,
    "whole": lambda random, size: random.permutation(size),
    "constant": lambda random, size: np.full(size, 0.1),
    "huge": lambda random, size: random.normal(size=size) * 1e250,
    "tiny": lambda random, size: random.normal(size=size) * 1e-250,
    "far from zero": lambda random, size: 1e14 + random.integers(50, size=size),
}


def generated(seed):
    random = np.random.default_rng(seed)
    kinds = random.choice(list(COLUMNS), size=random.integers(1, 5))

    def rows(size):
        return np.column_stack([COLUMNS[kind](random, size) for kind in kinds])

    earlier = [(rows(size), random.permutation(size) % 2) for size in random.integers(6, 12, size=random.integers(3))]
    size = int(random.integers(6 if earlier else 8, 16))
    lead = sum(2 * codes.sum() - len(codes) for _, codes in earlier)
    code1_size = size // 2 + int(size % 2 and (lead < 0 or seed % 2)) if earlier else None
    options = {"pooled": bool(random.integers(2)), "metric": str(random.choice(["l2", "l2", "l1"]))}
    weights = random.choice([1, 1, 0.25, 7], size=len(kinds))
    return rows(size), earlier, code1_size, options, weights, int(random.choice([1, 5, 20, 100, 10_000]))


@pytest.mark.parametrize("way", ["all", "tree"])
@pytest.mark.parametrize("seed", range(60))
def test_both_fast_ways_agree_with_brute_force(seed, way, monkeypatch):
    use_way(monkeypatch, way)
    rows, earlier, code1_size, options, weights, keep = generated(seed)
    covariates = [Covariate(f"x{index}", weight=weight) for index, weight in enumerate(weights)]
    problem = problem_of(rows, earlier, covariates, code1_size, keep=keep, **options)
    count = seed % 3 + 1
    scored = merge_chunks(problem, [score_chunk(problem, index, count) for index in range(count)])
    codes, scores = brute_force(rows, earlier, code1_size, weights=weights, **options)
    keep = min(keep, len(codes))
    expected = best_of(codes, scores, keep)

    assert (scored.way, scored.allocations, scored.set_size) == (way, len(codes), len(expected))
    assert members(scored) == expected
    for index in {0, len(expected) // 3, len(expected) // 2, len(expected) - 1}:
        assert scored.candidates.member(index) == expected[index]
    assert (scored.min, scored.kth_score) == pytest.approx((scores.min(), np.sort(scores)[keep - 1]), abs=1e-9)
    chosen = np.array(expected)
    assert scored.pairs.code1_counts == tuple(chosen.sum(axis=0))
    assert (scored.pairs.same_arm == chosen.T @ chosen + (1 - chosen).T @ (1 - chosen)).all()
    if way == "all":
        assert (scored.mean, scored.max) == pytest.approx((scores.mean(), scores.max()), abs=1e-8)
        bins = (scores / scored.histogram.width + 1e-7).astype(int)
        assert scored.histogram.counts == tuple(np.bincount(bins))


@pytest.mark.parametrize("way", ["all", "tree"])
def test_scores_a_hair_either_side_of_a_tie(way, monkeypatch):
    use_way(monkeypatch, way)
    sizes = []
    for nudge in (1e-11, 1e-7):
        rows = [[value] for value in (0, 0, 0, 0, 0, 1, 1, 1 + nudge)]
        scored = score(problem_of(rows, keep=1))
        assert members(scored) == best_of(*brute_force(rows), 1)
        sizes.append(scored.set_size)
    assert sizes == [30, 10]


def test_logarithms_ordinal_scores_and_indicators():
    random = np.random.default_rng(1)
    sizes, grades, regions = random.integers(10, 9000, size=12), random.integers(3, size=12), np.arange(12) % 4
    covariates = [
        Covariate("size", log=True),
        Covariate("grade", "ordinal", ("0", "1", "2"), ("1", "2", "10")),
        Covariate("region", "nominal", ("0", "1", "2", "3"), weight=2),
    ]
    scored = score(problem_of(np.column_stack([sizes, grades, regions]), covariates=covariates, indicators=True))
    coded = np.column_stack([np.log(sizes), np.array([1, 2, 10])[grades], np.eye(4)[regions]])
    assert members(scored) == best_of(*brute_force(coded, weights=[1, 1, 2, 2, 2, 2]), 100)


@pytest.mark.parametrize("pooled", [False, True])
def test_recruitment_weights_carry_half_the_weighted_difference_between_arms(pooled):
    first, rows, codes, recruited = normal(8), normal(10, seed=1), np.arange(8) % 2, np.arange(8) * 5
    scored = score(problem_of(rows, [(first, codes, recruited)], pooled=pooled))
    z = plain_z(np.vstack([first, rows])) if pooled else np.vstack([plain_z(first), plain_z(rows)])
    splits = brute_force(rows, [(first, codes)])[0]
    difference = (recruited / recruited.mean() * (2 * codes - 1)) @ z[:8] + (2 * splits - 1) @ z[8:]
    assert members(scored) == best_of(splits, ((difference / 2) ** 2).sum(axis=1), 63)

    alike = score(problem_of(rows, [(first, codes, [30] * 8)], pooled=pooled))
    assert members(alike) == members(score(problem_of(rows, [(first, codes)], pooled=pooled))) != members(scored)


@pytest.mark.parametrize("yes_no", [0, 2])
def test_the_tree_agrees_with_scoring_all_beyond_brute_force(yes_no, monkeypatch):
    rows = np.hstack([normal(27, 3), normal(27, yes_no, seed=1) > 0])
    everything = score(problem_of(rows))
    use_way(monkeypatch, "tree")
    searched = score(problem_of(rows))
    assert (everything.way, searched.way) == ("all", "tree")
    assert sum(everything.histogram.counts) == everything.allocations
    assert (members(searched), searched.kth_score) == (members(everything), everything.kth_score)
    assert searched.max == pytest.approx(everything.max)
