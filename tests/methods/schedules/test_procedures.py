"""The other procedures, and the assessment, against a list of every schedule."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import groupby, permutations, product
from math import log2
from unittest import mock

import numpy as np
import pytest

from randomization.methods.schedules import assess_scheme, draw_list, read_plan
from randomization.methods.schedules.assessment import figures
from randomization.methods.schedules.assessment.graph import Budget
from randomization.methods.schedules.assessment.readings import Reader, count_layouts
from tests import support
from tests.lists import support as lists
from tests.methods.schedules.helpers import BLOCKS, DUMMY, PROCEDURES, SMALLEST, faults_of, plan_of

LENGTH, HALF = 8, Fraction(1, 2)


def lead(codes):
    return codes.count("A") - codes.count("P")


def coin(bias, limit):
    def chance(before):
        behind = 1 if abs(lead(before)) >= limit else bias
        return HALF if not lead(before) else behind if lead(before) < 0 else 1 - behind

    return chance


def maximal(before):
    whole = ("".join(rest) for rest in product("AP", repeat=LENGTH))
    allowed = [s for s in whole if not lead(s) and all(abs(lead(s[:at])) <= 2 for at in range(LENGTH))]
    fitting = [s for s in allowed if s.startswith(before)]
    return Fraction(sum(s[len(before)] == "A" for s in fitting), len(fitting))


CHANCES_OF_A = {
    "big_stick,mti=2": coin(HALF, 2),
    "efron,p=2/3": coin(Fraction(2, 3), LENGTH),
    "chen,mti=2; p=0.75": coin(Fraction(3, 4), 2),
    "maximal,mti=2": maximal,
    "block_urn,lambda=2": lambda before: Fraction(2 - max(lead(before), 0), 4 - abs(lead(before))),
    "wei_urn,alpha=1; beta=2": lambda before: Fraction(1 + 2 * before.count("P"), 2 + 2 * len(before)),
}


def every_schedule(chance_of_a):
    found = {"": Fraction(1)}
    for _ in range(LENGTH):
        steps = ((s + code, p * abs((code == "P") - chance_of_a(s))) for s, p in found.items() for code in "AP")
        found = {s: p for s, p in steps if p}
    return found


def by_listing(schedules):
    def mean(of):
        return float(sum(chance * of(s) for s, chance in schedules.items()))

    def widest(s):
        return max(abs(lead(s[: at + 1])) for at in range(len(s)))

    begun, places = {s[:at] for s in schedules for at in range(len(s) + 1)}, range(len(next(iter(schedules))))
    return {
        "correct_guess_by_position": [
            mean(lambda s, at=at: (lead(s[:at]) < 0) == (s[at] == "A") if lead(s[:at]) else HALF) for at in places
        ],
        "forced_by_position": [mean(lambda s, at=at: not {s[:at] + "A", s[:at] + "P"} <= begun) for at in places],
        "max_possible_imbalance": max(map(widest, schedules)),
        "expected_max_imbalance": mean(widest),
        "expected_final_abs_imbalance": mean(lambda s: abs(lead(s))),
        "longest_possible_run": max(len(list(run)) for s in schedules for _, run in groupby(s)),
        "entropy_bits": mean(lambda s: -log2(schedules[s])),
        "distinct_schedules": str(len(schedules)),
    }


def mixed_blocks():
    """A block of 2, and two different blocks of 4, in random order."""
    found, fours = defaultdict(Fraction), {"".join(each) for each in permutations("AAPP")}
    for two, pair, at in product(["AP", "PA"], permutations(sorted(fours), 2), range(3)):
        found["".join([*pair[:at], two, *pair[at:]])] += Fraction(1, 2 * 30 * 3)
    tabs = {"Blocks": BLOCKS + "K,AAPP,Y\nL,AP,Y\n", "Schemes": PROCEDURES + "S,1,K,2,N,,\nS,1,L,1,,,\n"}
    return plan_of(**tabs).schemes["S"], by_listing(found)


def assert_exact(scheme, expected):
    found = assess_scheme(scheme, simulations=100).figures
    for metric, value in expected.items():
        assert (found[metric].value, found[metric].se) == (pytest.approx(value, abs=1e-9), 0), metric


@pytest.mark.parametrize("row", CHANCES_OF_A)
def test_a_procedure_draws_by_its_definition_and_is_assessed_exactly(row):
    plan = plan_of(Schemes=f"{PROCEDURES}S,1,K,{LENGTH},,{row}\n")
    draw = draw_list(plan.lists[0], DUMMY, range(8))

    for numbers, codes in zip(draw.samples.tolist(), draw.treatments.tolist(), strict=True):
        drawn = "".join("AP"[code] for code in codes)
        assert drawn == "".join("AP"[u >= CHANCES_OF_A[row](drawn[:at])] for at, u in enumerate(numbers))
    assert_exact(plan.schemes["S"], by_listing(every_schedule(CHANCES_OF_A[row])))


def test_blocks_whose_bounds_are_hidden_are_assessed_exactly():
    assert_exact(*mixed_blocks())


@pytest.mark.parametrize("budget", ["_GRAPH_EDGES", "_WALK_STEPS", "_OBSERVER_CELLS"])
def test_what_is_too_costly_is_estimated_with_its_error_or_left_out(budget):
    scheme, expected = mixed_blocks()
    with mock.patch.object(figures, budget, 0):
        found = assess_scheme(scheme, simulations=3_000).figures

    assert any(found[metric].se for metric in expected)
    for metric, value in expected.items():
        if found[metric].se:
            assert np.all(abs(np.subtract(found[metric].value, value)) <= 4 * np.array(found[metric].se)), metric
        else:
            assert found[metric].value == (None if found[metric].se is None else pytest.approx(value)), metric


@pytest.mark.parametrize(
    "rows", ["S,1,K,2,N,,\nS,1,L,2,,,\nS,1,M,1,N,,\n", "S,1,K,3,N,,\n", "S,1,L,2,N,,\nS,1,L,2,N,,\n"]
)
def test_every_schedule_is_read_as_listing_all_layouts_reads_it(rows):
    blocks = BLOCKS + "K,AAPP,Y\nK,APAP,X\nK,AAAP,N\nL,AP,Y\nM,AAP,Y\n"
    rows = plan_of(Blocks=blocks, Schemes=PROCEDURES + rows).schemes["S"].rows
    picks = [
        product(patterns, repeat=row.count) if row.replacement else permutations(patterns, row.count)
        for row in rows
        for patterns in [list(map(row.kind.pattern, range(row.kind.count)))]
    ]
    orders, spelled = set(permutations(at for at, row in enumerate(rows) for _ in range(row.count))), Counter()
    for order, picked in product(orders, product(*picks)):
        unused = list(map(iter, picked))
        spelled[sum((next(unused[at]) for at in order), ())] += 1
    begun = {s[:at] for s in spelled for at in range(len(s) + 1)}
    reader = Reader(rows, Budget(10**9, lambda: None))

    assert count_layouts(rows) == spelled.total()
    for s, readings in spelled.items():
        assert reader.read(s) == ([not {(*s[:at], "A"), (*s[:at], "P")} <= begun for at in range(len(s))], readings)


def test_a_scheme_too_large_to_follow_still_has_every_figure_but_one():
    scheme = read_plan(lists.EXAMPLE).schemes["RBC246"]
    with mock.patch.multiple(figures, _READING_STEPS=2_000_000, _FEWEST_READ=8):
        found = assess_scheme(scheme, simulations=100).figures

    exact = {"correct_guess_share": 17 / 24, "max_possible_imbalance": 2, "longest_possible_run": 4}
    assert {name: (found[name].value, found[name].se) for name in exact} == {
        name: (pytest.approx(value), 0) for name, value in exact.items()
    }
    assert found["forced_share"].value == pytest.approx(0.1, abs=4 * found["forced_share"].se)
    assert [name for name, each in found.items() if each.value is None] == ["distinct_schedules"]


def test_the_block_urn_serves_any_ratio():
    plan = plan_of(Blocks=BLOCKS + "K,AAABBC,Y\n", Schemes=PROCEDURES + "S,1,K,60,,block_urn,lambda=1\n")

    (codes,) = draw_list(plan.lists[0], DUMMY).treatments

    assert np.sort(codes.reshape(10, 6)).tolist() == [[0, 0, 0, 1, 1, 2]] * 10


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("S,1,K,8,,bigstik,", "Unknown Procedure"),
        ("S,1,K,8,,efron,p=0.4", "from 0.5 to 1"),
        ("S,1,K,8,,efron,mti=3", "no parameter of efron"),
        ("S,1,K,7,,maximal,", "must be even"),
        ("S,1,L,8,,big_stick,", "two equal arms"),
        ("S,1,K,8,,efron,\nS,1,K,1,,,", "alone"),
    ],
)
def test_a_bad_procedure_is_refused(rows, said):
    assert said in faults_of(Blocks=BLOCKS + "K,AP,Y\nL,AAP,Y\n", Schemes=PROCEDURES + rows)[0]


@pytest.mark.django_db
def test_every_procedure_serves_a_trial_that_verifies(tmp_path):
    rows = "".join(f"S,{at},K,4,,{row}\n" for at, row in enumerate(CHANCES_OF_A, 1))
    for tab, text in (SMALLEST | {"Schemes": PROCEDURES + rows}).items():
        (tmp_path / f"{tab}.csv").write_text(text)
    project = lists.list_project()
    support.command("schedule", tmp_path, "--seeds", *lists.SEEDS, "--out", tmp_path / "out")
    assert lists.activate(tmp_path / "out") is None

    (codes,) = draw_list(plan_of(Schemes=PROCEDURES + rows).lists[0], DUMMY).treatments

    assert lists.enroll(project, 25) == "".join("AP"[code] for code in codes) + "-"
    assert support.verification(project) is None
