"""Comparisons that a design may not be frozen with."""

import pytest

from randomization.design.comparisons import comparison_errors
from randomization.design.spec import ArmSpec, ModeSpec
from tests import support
from tests.redcap.study import field
from trials.dictionary.schema import EventSpec, Schema

FIELDS = [
    field("record_id"),
    field("age", validation="integer"),
    field("dob", validation="date_dmy"),
    field("us", validation="date_mdy"),
    field("onset", validation="datetime_dmy"),
    field("scan", validation="datetime_seconds_ymd"),
    field("tm", validation="time"),
    field("exact", validation="time_hh_mm_ss"),
    field("lap", validation="time_mm_ss"),
    field("free"),
    field("ecog", "radio", "0, None | 1, Some | 2a, More | UNK, Unknown"),
    field("slot", "radio", "9:00, Early | 17:00, Late"),
    field("preg", "yesno"),
    field("hiv", "radio", "pos, Reactive | neg, Not reactive"),
    field("sx", "checkbox", "1, Cough | 2, Fever"),
    field("arm", "radio", "A, Aspirin | P, Placebo"),
]


def errors(*more, events=(), **design):
    schema = Schema({"visit": "Visit"}, {each.name: each for each in [*FIELDS, *more]}, events)
    return list(comparison_errors(support.spec(**design), schema))


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        ('[dob] <= "31-12-2007"', 'write "2007-12-31"'),
        ('"01/02/2007" >= [dob]', 'write "2007-02-01"'),
        ('[us] <= "01/02/2007"', 'write "2007-01-02"'),
        ('[us] <= "31-12-2007"', 'write "2007-12-31"'),
        ('[dob] <> "2007-1-5"', 'write "2007-01-05"'),
        ('[dob] <= "2007-31-12"', "write a real date"),
        ("[dob] <= 2007-12-31", 'write "2007-12-31"'),
        ("[dob] <= 31/12/2007", 'write "2007-12-31"'),
        ("[dob] <= 20071231", 'write "2007-12-31"'),
        ("[dob] <= 2007", "stored as YYYY-MM-DD"),
        ('[dob] >= "2007-12-31 00:00"', 'write "2007-12-31"'),
        ('[dob] = "today"', "only a word"),
        ("[dob] < [age]", "Use datediff"),
        ("[dob] < [free]", "give [free] the same validation"),
        ("[dob] < [tm]", "which is HH:MM"),
        ("[tm] < [lap]", "which is MM:SS"),
        ("[onset] <= [dob]", "same validation"),
        ('[onset] <= "2024-03-09"', '"2024-03-09 23:59" for its end'),
        ('[scan] = "2024-03-09 10:00"', 'write "2024-03-09 10:00:00"'),
        ('[tm] < "9:00"', 'write "09:00"'),
        ('[tm] < "5:00 pm"', 'write "17:00"'),
        ('[tm] >= "09:00:00"', 'write "09:00"'),
        ('[exact] <= "09:00"', 'write "09:00:00"'),
        ("[tm] < 9", "write a real time"),
        ('[free] < "9:00"', 'write "09:00"'),
        ('[free] <= "31-12-2007"', 'write "2007-12-31"'),
        ('[age] >= "18 years"', "compare it with a number"),
        ('[age] * 2 >= "18,5"', "write 18.5"),
        ('[age] <> "1,000"', "written like 1200"),
        ('[ecog] >= "two"', "compare it with a number"),
        ('[preg] <> "Yes"', 'not one of its codes. Write "1" for Yes.'),
        ('"no" = [preg]', 'Write "0" for No.'),
        ('if([preg] != "Yes", 1, 0)', 'Write "1" for Yes.'),
        ("[preg] <> 2", 'Write "1" for Yes or "0" for No.'),
        ('[hiv] <> "POS"', 'Write "pos" for Reactive.'),
        ("[hiv] <> 1", 'Write "pos" for Reactive or "neg" for Not reactive.'),
        ('[sx(1)] <> "Checked"', 'Write "1" for Checked.'),
        ('if([age] > 1, [preg], "") <> "Yes"', 'Write "1" for Yes.'),
        ("[dob] - [us] > 30", "calculates with [dob]"),
        ('max([dob], [us]) <> ""', "calculates with [dob]"),
        ('if([age] > 1, [dob], [us]) < "31-12-2007"', 'write "2007-12-31"'),
        ('datediff([dob], "31-12-2007", "y") >= 18', 'Write "2007-12-31"'),
        ('datediff([dob], 2007-12-31, "y") >= 18', "without quotes"),
        ('datediff([dob], [age], "y") >= 18', "needs a date or a time"),
        ('datediff([onset], [tm], "h") < 6', "not one of each"),
        ('datediff([onset], "9:00", "h") < 6', "not one of each"),
        ('datediff([lap], "00:00", "s") < 60', "hours and minutes"),
    ],
)
def test_a_comparison_of_two_kinds_is_refused_with_the_right_spelling(rule, advice):
    first = errors(eligibility=rule)[0]
    assert first.startswith("The eligibility rule")
    assert advice in first


@pytest.mark.parametrize(
    "rule",
    [
        '[dob] <= "2007-12-31" and [dob] <> "" and [dob] <> "UNK" and [dob] = [us]',
        '[onset] >= "2024-03-09" and [onset] < "2024-03-10" and [dob] <= [onset]',
        '[tm] < "09:00" and [exact] < "09:00:30" and [lap] < "02:30"',
        '[age] >= "18" and [age] <> "UNK" and [free] >= 18 and [free] < "M" and [free] <= "2007-12-31"',
        '[ecog] >= 1 or [ecog] = "2a" or [slot] = "9:00"',
        'datediff([dob], "31-12-2007", "y", "dmy") >= 18 and datediff([dob], [onset], "d") > 1',
        'datediff([tm], "9:00", "m") < 5 and datediff([free], [dob], "d") < 5',
        'if([age] > 1, [age], "2a") = "2a"',
        '[preg] <> "" and [preg] = "01" and [preg] = true and [hiv] <> "pos" and [sx(2)] = 0',
        '[redcap_data_access_group] <> "north" and if([age] > 1, [preg], [hiv]) = "pos"',
        "[age] >",
        "[missing] < [dob]",
    ],
)
def test_sound_comparisons_pass_and_other_mistakes_are_left_to_their_own_checks(rule):
    assert errors(eligibility=rule) == []


@pytest.mark.parametrize(
    "design",
    [
        {"eligibility": "[outer] = 1"},
        {"strata": ("outer",)},
        {"mode_field": "outer"},
        {"modes": (ModeSpec("", (ArmSpec("A"),), ("outer",)),)},
        {"initial_random": 2, "initial_count": "fields", "initial_count_fields": ("outer",)},
    ],
)
def test_every_formula_that_the_design_depends_on_is_checked_and_no_other(design):
    more = [field("inner", "calc", 'if([tm] < "9:00", 1, 2)'), field("outer", "calc", "[inner] + 0")]
    assert errors(*more, **design) == [
        'The formula of inner compares [tm] with "9:00". It is stored as HH:MM, so write "09:00".'
    ]
    assert errors(*more, strata=("age",)) == []


def test_branching_that_decides_whether_a_question_applies_is_checked():
    assent = field("assent", "yesno", branching='[dob] > "31-12-2007" or [assent] = 1')
    (error,) = errors(assent, eligibility="[assent] <> 0")
    assert error.startswith("The branching logic of assent compares [dob]")


def test_a_date_is_followed_through_a_calculated_field_at_another_event():
    events = (EventSpec("one", "One", ("visit",)), EventSpec("two", "Two", ("visit",)))
    born = field("born", "calc", "[dob]")
    (error,) = errors(born, events=events, field="two.arm", eligibility='[one][born] < "31-12-2007"')
    assert 'write "2007-12-31"' in error


@pytest.mark.parametrize(
    ("formula", "is_refused"),
    [
        ('[dob] <= "today"', False),
        ('[onset] < "now"', False),
        ('datediff([tm], "now", "h")', False),
        ('[onset] <= "today"', True),
        ('[tm] < "now"', True),
        ('[age] < "today"', True),
    ],
)
def test_the_clock_is_compared_with_its_like(formula, is_refused):
    assert bool(errors(field("late", "calc", formula), strata=("late",))) == is_refused
