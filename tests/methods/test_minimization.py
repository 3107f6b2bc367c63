import hashlib
import hmac
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from randomization.methods import draws
from randomization.methods.minimization import Rule, choose, minimize, probabilities

TRIALS = 200_000


def by_hand(rule, counts, uniforms, initial):
    """The written rule, one step at a time."""
    arms = len(rule.ratios)
    totals = [sum(row) * math.lcm(*rule.ratios) // ratio for row, ratio in zip(counts, rule.ratios, strict=True)]
    ranked = sorted(range(arms), key=lambda arm: (totals[arm], uniforms[arm]))
    listed = [arm for arm in range(arms) for _ in range(rule.ratios[arm])]
    drawn = listed[int(uniforms[-1] * len(listed))]
    comes_up = [value * 100 < rule.percent for value in uniforms[arms:-1]]
    if initial or (rule.factor == "R" and comes_up[0]):
        return drawn
    if rule.factor == "S" and comes_up[0]:
        return ranked[1]
    while rule.factor == "C" and len(ranked) > 1 and comes_up.pop(0):
        ranked.pop(0)
    return ranked[0]


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(
    ratios=st.lists(st.integers(1, 4), min_size=2, max_size=5),
    factor=st.sampled_from(["", "S", "C", "R"]),
    percent=st.sampled_from([0, 20, 55.5, 100]),
    seed=st.integers(0, 2**32),
)
def test_a_batch_agrees_with_the_rule_by_hand(ratios, factor, percent, seed):
    rule, chance = Rule(tuple(ratios), factor, percent), np.random.default_rng(seed)
    counts = chance.integers(0, 3, (30, len(ratios), 2))
    uniforms, initial = chance.random((30, rule.uniforms_needed)), chance.random(30) < 0.2

    arms = minimize(rule, counts, uniforms, initial).arm

    assert arms.tolist() == [by_hand(rule, *each) for each in zip(counts.tolist(), uniforms, initial, strict=True)]


@pytest.mark.parametrize(
    ("rule", "totals", "initial", "expected"),
    [
        (Rule((1, 1, 1)), [2, 2, 5], False, [0.5, 0.5, 0]),
        (Rule((2, 1)), [4, 2], False, [0.5, 0.5]),
        (Rule((1, 1, 1), "S", 20), [3, 1, 2], False, [0, 0.8, 0.2]),
        (Rule((1, 1, 1), "S", 20), [1, 2, 2], False, [0.8, 0.1, 0.1]),
        (Rule((1, 1, 1), "C", 20), [1, 2, 3], False, [0.8, 0.16, 0.04]),
        (Rule((1, 1, 1), "C", 20), [1, 1, 3], False, [0.48, 0.48, 0.04]),
        (Rule((1, 1, 1), "C", 100), [1, 2, 3], False, [0, 0, 1]),
        (Rule((3, 1), "R", 20), [9, 0], False, [0.15, 0.85]),
        (Rule((1, 1), "R", 0), [9, 0], False, [0, 1]),
        (Rule((3, 2, 1), "S", 20), [50, 0, 0], True, [1 / 2, 1 / 3, 1 / 6]),
    ],
)
def test_each_arm_comes_up_with_its_stated_chance(rule, totals, initial, expected):
    counts = np.broadcast_to(np.array(totals)[:, None], (TRIALS, len(totals), 1))
    decision = minimize(rule, counts, np.random.default_rng(1).random((TRIALS, rule.uniforms_needed)), initial)

    shares, expected = np.bincount(decision.arm, minlength=len(totals)) / TRIALS, np.array(expected)

    assert np.all(np.abs(shares - expected) <= 4 * np.sqrt(expected * (1 - expected) / TRIALS))
    assert probabilities(rule, decision.final[:1], initial)[0] == pytest.approx(expected)


def test_the_largest_uniform_number_picks_the_last_entry():
    for total in range(2, 300):
        rule = Rule((total - 1, 1))
        assert minimize(rule, np.zeros((1, 2, 1), int), np.full((1, 4), 1 - 2**-53), True).arm[0] == 1


@pytest.mark.parametrize("arguments", [((1,),), ((1, 0),), ((1, 1.5),), ((1, 1), "X"), ((1, 1), "S", 101)])
def test_a_bad_rule_is_refused(arguments):
    with pytest.raises(ValueError, match=r"ratios|factor|percentage"):
        Rule(*arguments)


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="shape"):
        minimize(Rule((1, 1)), np.zeros((1, 2, 1), int), np.zeros((1, 3)))


def test_a_draw_is_the_documented_function_of_its_message():
    secret = bytes(range(32))
    digest = hmac.new(secret, b"trialdraw/draw/1\ntie\n17\n2", hashlib.sha256).hexdigest()

    assert draws.uniform(secret, "tie", 17, 2) == int(digest[:16], 16) // 2**11 / 2**53


def test_the_libraries_import_without_django_or_celery():
    code = (
        "import sys, trials.tables, trials.logic, randomization.methods.minimization;"
        "sys.exit(bool({'django', 'celery'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("factor", ["", "S", "C", "R"])
@pytest.mark.parametrize("ratios", [(1, 1), (1, 2, 3), (5, 4, 3)])
def test_one_trial_in_plain_numbers_is_decided_as_it_is_among_many(ratios, factor):
    rule, random = Rule(ratios, factor, 60, preserve_ratio=True), np.random.default_rng(2)
    counts, initial = random.integers(0, 3, (100, len(rule.owners), 2)), random.random(100) < 0.2
    # Coarse, so that tie-breaks tie too.
    uniforms = random.integers(0, 5, (100, rule.uniforms_needed)) / 5

    together = minimize(rule, counts, uniforms, initial)

    for trial, numbers in enumerate(zip(together.final.tolist(), uniforms.tolist(), initial.tolist(), strict=True)):
        contender, ranks, triggers = choose(rule, *numbers)
        assert (contender, triggers) == (together.contender[trial], together.triggers[trial])
        assert list(ranks) == together.ranks[trial].tolist()
