"""The requirements themselves: their answers, their table in the manual, and how a check's outcome is judged."""

import pytest

from randomization.validation import known_answers as known
from randomization.validation.checks import REQUIREMENTS
from randomization.validation.requirement import Caveat, Requirement, compare
from tests.validation import by_the_manual
from tests.validation.manual_table import PAGE, with_table

EQUAL, TWO_TO_ONE, THREE_ARMS = {"A": 1, "B": 1}, {"A": 2, "B": 1}, {"A": 1, "B": 1, "C": 1}
MINIMIZATIONS = {
    "MINIMIZED": (THREE_ARMS, {"stratum": "site", "initial": 2, "percent": 30}),
    "MINIMIZED_BY_RANGE": (
        THREE_ARMS,
        {"weights": {"sex": 3, "severity": 2}, "measure": "range", "factor": "C", "percent": 40},
    ),
    "MINIMIZED_TWO_TO_ONE": (TWO_TO_ONE, {"factor": "S", "percent": 20}),
}


def minimized(ratios, **rule):
    rule = {"weights": {"sex": 1, "severity": 1}} | rule
    return by_the_manual.minimization(known.SECRETS[0], known.PARTICIPANTS, ratios, **rule)


@pytest.mark.parametrize("name", MINIMIZATIONS)
def test_minimizations_answers_follow_from_the_manual_and_depend_on_every_option(name):
    ratios, rule = MINIMIZATIONS[name]
    one_left_out = [{key: value for key, value in rule.items() if key != left_out} for left_out in rule]

    assert minimized(ratios, **rule) == getattr(known, name)
    assert getattr(known, name) not in [minimized(ratios, **each) for each in one_left_out]


def test_the_other_known_answers_follow_from_the_manual():
    (first, second), blocks = known.SECRETS, ["AAB", "AAB", "AAAABB"]
    worked_out = {
        "RANDOM_NUMBERS": {each: by_the_manual.uniform(first, *each) for each in known.RANDOM_NUMBERS},
        "SIMPLE": by_the_manual.simple(first, THREE_ARMS, 24),
        "SIMPLE_COUNTS": {arm: by_the_manual.simple(first, TWO_TO_ONE, 600).count(arm) for arm in "AB"},
        "FACTORIAL": (minimized(EQUAL, percent=30), by_the_manual.simple(second, {"H": 1, "N": 1}, 24)),
        "LISTS": {site: by_the_manual.block_list(known.SEEDS, "Main", site, blocks) for site in ("north", "south")},
    }

    assert {name: getattr(known, name) for name in worked_out} == worked_out
    drawn = by_the_manual.clusters(known.SEEDS, known.PRACTICES.values(), keep=10)
    assert drawn == (known.CLUSTER_CUT_OFF, known.CLUSTER_ARMS)


def test_the_manual_lists_the_requirements():
    page = PAGE.read_text()

    assert REQUIREMENTS[-1].text in page
    assert page == with_table(page), "Run: python -m tests.validation.manual_table"


def test_each_has_its_own_number_and_a_graded_risk():
    assert sorted(each.number for each in REQUIREMENTS) == list(range(1, len(REQUIREMENTS) + 1))
    assert {each.risk.partition(": ")[0] for each in REQUIREMENTS} == {"High", "Medium"}


def result_of(function):
    return Requirement(1, "", "", "", "", function).run()


@pytest.mark.parametrize(
    ("findings", "verdict"),
    [
        ([compare("", 1, 1), Caveat("Mind this")], "Passed"),
        ([compare("", 1, 1), compare("", 1, 2)], "Failed"),
        ([compare("", 1, "1")], "Failed"),
        ([Caveat("Nothing to look at")], "Not checked"),
        ([], "Failed"),
    ],
)
def test_a_check_passes_only_on_what_it_compared(findings, verdict):
    assert result_of(lambda: iter(findings)).verdict == verdict


def test_a_check_that_crashes_fails_with_its_error_and_keeps_its_findings():
    def crashing():
        yield compare("First", 1, 1)
        raise KeyError("second")

    result = result_of(crashing)

    assert (result.passed, result.error, len(result.comparisons)) == (False, "KeyError: 'second'", 1)
