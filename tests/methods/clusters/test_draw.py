import hashlib
import hmac
import json
from collections import Counter
from dataclasses import replace

import pytest
from scipy.stats import chisquare

from randomization.methods.clusters import (
    Allocation,
    ClusterError,
    Covariate,
    Problem,
    Scored,
    draw,
    merge_chunks,
    score,
    score_chunk,
    toss_size_coin,
)

from .helpers import SEEDS, best_of, brute_force, members, normal, problem_of, use_way


def fixed_rows(size):
    """Made without a generator, which a release of NumPy might change."""
    return [
        [(index + 3) ** 5 % 9973 + 100, f"{index**3 % 101 / 7:.3f}", index * index % 7 % 2] for index in range(size)
    ]


def documented_number(purpose, block, bound):
    digest = hmac.digest(b"11\n22\n33\n44", f"trialdraw/clusters/1\n{purpose}\n{block}".encode(), "sha256")
    return int.from_bytes(digest, "big") % bound


def test_the_draw_and_both_coins_are_as_documented():
    first, later = normal(10), normal(9, seed=1)
    allocation = draw(score(problem_of(first)), SEEDS)
    assert allocation.codes == best_of(*brute_force(first), 32)[documented_number("allocation", 1, 32)]
    assert allocation.intervention_code == documented_number("labels", 1, 2)

    earlier = [(first, allocation.codes)]
    problem = toss_size_coin(replace(problem_of(later, earlier), intervention_code=0), SEEDS)
    assert problem.code1_size == 4 + documented_number("size", 2, 2)
    second = draw(score(problem), SEEDS)
    expected = best_of(*brute_force(later, earlier, problem.code1_size), 32)
    assert (second.codes, second.intervention_code) == (expected[documented_number("allocation", 2, 32)], 0)


@pytest.mark.parametrize(
    ("size", "way", "codes", "scores"),
    [
        (16, "all", "1110100001100011", "96818189eaf69bf0"),
        (38, "tree", "10011001010101110110101110001100100010", "5072a5b4052a5bad"),
        (
            101,
            "sample",
            "11101101100000111001110011111001110000000000000111011110111100011010110101001100101001101010001010010",
            "dfc079dd724a7fff",
        ),
    ],
)
def test_a_draw_and_the_bits_of_its_scores_never_change(size, way, codes, scores):
    covariates = [Covariate("size", log=True), Covariate("rate", weight=0.3), Covariate("rural", "nominal", ("0", "1"))]
    scored = score(problem_of(fixed_rows(size), covariates=covariates))
    assert scored.way == way
    assert "".join(map(str, draw(scored, SEEDS).codes)) == codes
    assert hashlib.sha256(scored.candidates.scores.astype(">f8").tobytes()).hexdigest()[:16] == scores


def test_the_draw_is_uniform_over_ties_of_unequal_number_and_apart_from_the_labels():
    rows = [[value] for value in (0, 0, 0, 0, 1, 1, 2, 3)]
    scored = score(problem_of(rows, keep=3))
    assert len(set(scored.candidates.ways.tolist())) > 1
    draws = [draw(scored, (seed, 2, 3, 4)) for seed in range(1, 1501)]
    counts = Counter((each.codes, each.intervention_code) for each in draws)
    assert sorted(counts) == [(codes, label) for codes in best_of(*brute_force(rows), 3) for label in (0, 1)]
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_every_index_gives_another_member():
    rows = normal(12, 2) > 0
    scored = score(problem_of(rows.astype(int)))
    assert [scored.candidates.member(index) for index in range(scored.set_size)] == members(scored)


@pytest.mark.parametrize("way", ["all", "tree", "sample"])
@pytest.mark.parametrize("metric", ["l2", "l1"])
def test_the_result_does_not_depend_on_the_split(way, metric, monkeypatch):
    use_way(monkeypatch, way)
    problem = problem_of(normal(21, 2).round(0), metric=metric)
    whole = score(problem)
    assert whole.way == way
    for count in (2, 9):
        chunks = [score_chunk(problem, index, count) for index in reversed(range(count))]
        assert merge_chunks(problem, chunks).to_bytes() == whole.to_bytes()


def test_problems_results_and_draws_survive_storage():
    problem = problem_of(normal(8), [(normal(8, seed=1), [0, 1] * 4)], keep_share=0.5)
    restored = Problem.from_json(json.loads(json.dumps(problem.to_json())))
    assert (restored, restored.content_hash) == (problem, problem.content_hash)
    assert replace(problem, intervention_code=1).content_hash != problem.content_hash
    scored = score(problem)
    allocation = draw(Scored.from_bytes(scored.to_bytes()), SEEDS)
    assert Allocation.from_json(json.loads(json.dumps(allocation.to_json()))) == draw(scored, SEEDS)


def test_only_the_chunks_of_one_whole_run_are_merged():
    problem = problem_of(normal(12))
    one, two = (score_chunk(problem, index, 2) for index in range(2))
    for chunks in ([], [one], [one, one], [one, two, two], [one, score_chunk(problem, 1, 3)]):
        with pytest.raises(ClusterError, match="one whole run"):
            merge_chunks(problem, chunks)
    with pytest.raises(ClusterError, match="other data"):
        merge_chunks(problem_of(normal(12, seed=1)), [one, two])
    with pytest.raises(ClusterError, match="damaged"):
        merge_chunks(problem, [one, two[:-5]])


def test_a_set_is_not_drawn_from_for_other_clusters():
    scored = replace(score(problem_of(normal(12))), problem=problem_of(normal(12, seed=1)))
    with pytest.raises(ClusterError, match="does not belong"):
        draw(scored, SEEDS)


@pytest.mark.parametrize("way", ["all", "tree", "sample"])
def test_progress_rises_and_can_cancel(way, monkeypatch):
    use_way(monkeypatch, way)
    problem = problem_of(normal(20))
    shares = []
    score(problem, lambda share, stage: shares.append(share))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)

    def cancel(share, stage):
        if 0 < share < 1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        score(problem, cancel)


@pytest.mark.parametrize("seeds", [(1, 2, 3), (1, 2, 3, None), (0, 2, 3, 4), (1, 2, 3, "x")])
def test_bad_seeds_are_refused(seeds):
    with pytest.raises(ClusterError, match=r"[Ss]eed"):
        draw(score(problem_of(normal(8))), seeds)
