import json
from dataclasses import replace

import numpy as np
import pytest

from randomization.methods.clusters import Covariate, has_size_coin, score
from randomization.methods.clusters.coding import coded_columns
from randomization.methods.clusters.space import space_of
from tests.reference import REFERENCE, needs_reference

from .helpers import problem_of, use_way

pytestmark = needs_reference


def reference_blocks():
    for case in json.loads((REFERENCE / "cluster_cases.json").read_text())["cases"]:
        covariates = [
            Covariate(each["name"], "nominal", each["levels"]) if "levels" in each else Covariate(each["name"])
            for each in case["covariates"]
        ]
        for number, block in enumerate(case["blocks"]):
            earlier = [(each["rows"], each["chosen"]) for each in case["blocks"][:number]]
            coin = block["code1_sizes"][0] if block.get("size_by_coin") else None
            # Every other case follows the default rules.
            keep = block["k"] if case["id"] == "dickinson_vignette" else None
            for key in ("expected", "expected_pooled"):
                if key in block:
                    problem = problem_of(block["rows"], earlier, covariates, coin, keep=keep, pooled=key != "expected")
                    yield f"{case['id']}, block {number + 1}, {key}", problem, block, block[key]


def figures(problem, scored):
    codes, scores = scored.candidates.best()
    pairs = scored.pairs
    return {
        "allocations": scored.allocations,
        "min": scored.min,
        "mean": scored.mean,
        "max": scored.max,
        "kth_score": scored.kth_score,
        "better_than_kth": np.count_nonzero(scores < scored.kth_score - 1e-9),
        "set_size": scored.set_size,
        "sum_best_k": scores[: scored.keep].sum(),
        "tied_at_min": np.count_nonzero(scores <= scored.min + 1e-9),
        "code1_counts": list(pairs.code1_counts),
        "pair_same_min": pairs.same_arm_range[0],
        "pair_same_max": pairs.same_arm_range[1],
        "pairs_always_together": len(pairs.always_together),
        "pairs_never_together": len(pairs.never_together),
        "carried": space_of(problem).carried.tolist(),
        "best": [["".join(map(str, row)), value] for row, value in zip(codes[:5], scores, strict=False)],
    }


@pytest.mark.parametrize("way", ["all", "tree"])
def test_every_reference_case(way, monkeypatch):
    use_way(monkeypatch, way)
    cases = list(reference_blocks())
    assert len(cases) > 20
    for name, problem, block, expected in cases:
        scored = score(problem)
        assert (scored.way, scored.keep) == (way, block["k"]), name
        assert list(space_of(problem).sizes) == block["code1_sizes"], name
        assert has_size_coin(problem) == block.get("size_by_coin", False), name
        found = figures(problem, scored)
        for key in expected.keys() - {"best", "next_score"}:
            assert found[key] == pytest.approx(expected[key], abs=1e-6 if key == "sum_best_k" else 1e-8), (name, key)
        for (codes, value), (expected_codes, expected_value) in zip(found["best"], expected["best"], strict=True):
            assert (codes, value) == (expected_codes, pytest.approx(expected_value, abs=1e-8)), name


def test_the_coding_and_the_first_score_outside_the_set():
    for name, problem, block, expected in reference_blocks():
        if "coded" in block:
            columns = [list(map(float, column.values[-problem.size :])) for column in coded_columns(problem)]
            assert np.transpose(columns).tolist() == block["coded"], name
        if "next_score" in expected:
            wider = replace(problem, options=replace(problem.options, keep=expected["set_size"] + 1))
            assert score(wider).kth_score == pytest.approx(expected["next_score"], abs=1e-8), name
