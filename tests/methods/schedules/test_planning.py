from collections import Counter
from itertools import pairwise, permutations

import pytest

from randomization.methods.schedules import (
    ScheduleError,
    crossover_sequences,
    parse_plan,
    short_form_workbook,
    strata_from_factors,
    summarize,
    template_workbook,
    williams_design,
)

from .helpers import by_list, schedule_of


def short_plan(arms=("A", "P"), **form):
    return parse_plan({"short.xlsx": short_form_workbook(arms, **{"block_sizes": [4], "length": 20, **form})})


def test_the_template_draws_as_it_stands():
    plan = parse_plan({"template.xlsx": template_workbook()})
    assert (plan.warnings, len(schedule_of(plan))) == ((), 120)


def test_the_short_form_gives_a_list_in_ratio_for_each_combination():
    factors = {"sex": ["01", "2"], "age": ["<65", "=65", "65+"]}
    plan = short_plan(["Drug", "0"], ratio=[4, 2], block_sizes=[6, 3], length=100, factors=factors)
    assert plan.warnings == ()
    assert [each.factors for each in plan.lists] == [{"sex": s, "age": a} for s in ("01", "2") for a in factors["age"]]
    assert {(each.length, each.block_sizes) for each in summarize(plan).lists} == {(102, (3, 6))}
    for rows in by_list(schedule_of(plan)).values():
        assert Counter(row["treatment"] for row in rows) == {"Drug": 68, "0": 34}


@pytest.mark.parametrize("length", range(7, 32, 3))
def test_a_list_is_long_enough_with_less_than_a_block_to_spare(length):
    assert length <= short_plan(block_sizes=[2, 4, 6], length=length).places < length + 6


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"arms": ["A", "A"]}, "Arms: "),
        ({"arms": []}, "Arms: "),
        ({"arms": ["A,B", "C"]}, "which no code may"),
        ({"ratio": [1, 0]}, "Ratio: "),
        ({"ratio": [2, 1]}, "multiples of 3"),
        ({"block_sizes": []}, "at least one"),
        ({"block_sizes": [40]}, "over 2"),
        ({"block_sizes": [4, 6], "length": 4}, "too few"),
        ({"length": 0}, "Length: "),
        ({"factors": {"Name": ["x"]}}, "column of the Strata tab"),
        ({"factors": {"sex": ["f", "f"]}}, "none blank or repeated"),
        ({"factors": {"a": ["x-y", "x"], "b": ["z", "y-z"]}}, "both be 'x-y-z'"),
        ({"factors": {name: list("0123456789") for name in "abcde"}}, "100,000 strata"),
    ],
)
def test_a_bad_short_form_is_refused(form, cause):
    with pytest.raises(ScheduleError, match=cause):
        short_plan(**form)


def test_strata_cover_every_combination():
    strata = strata_from_factors({"site": ["N", "S"], "sex": ["f", "m"]})
    assert [each.code for each in strata] == ["N-f", "N-m", "S-f", "S-m"]
    assert strata_from_factors({}) == []


def test_all_sequences_of_a_crossover():
    assert [each.periods for each in crossover_sequences("ABC")] == list(permutations("ABC"))
    assert [each.code for each in crossover_sequences(["Low", "High"])] == ["Low-High", "High-Low"]
    with pytest.raises(ScheduleError, match="Williams"):
        crossover_sequences("ABCDEFG")


@pytest.mark.parametrize("count", range(2, 10))
def test_the_williams_design_balances_periods_and_carry_over(count):
    codes = "ABCDEFGHI"[:count]
    orders = [each.periods for each in williams_design(codes)]
    times = 1 + count % 2
    assert len(set(orders)) == len(orders) == count * times
    assert all(Counter(period) == dict.fromkeys(codes, times) for period in zip(*orders, strict=True))
    assert Counter(pair for order in orders for pair in pairwise(order)) == dict.fromkeys(permutations(codes, 2), times)


def test_sequences_serve_as_the_arms_of_the_short_form():
    rows = schedule_of(short_plan(williams_design("ABC"), block_sizes=[6], length=12))
    assert set(Counter(row["treatment"] for row in rows).values()) == {2}
    assert all(row["period_1"] + row["period_2"] + row["period_3"] == row["treatment"] for row in rows)
