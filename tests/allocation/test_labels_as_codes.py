"""A choice that is compared with its label, or with anything else that is no code, lets nobody in."""

from unittest import mock

import pytest

from tests import support
from tests.allocation.test_unknown_answers import FIELDS, outcome_of
from tests.redcap.study import field
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
MORE = [
    *FIELDS,
    field("fit", "calc", 'if([smoker] = "Yes", 0, 1)', "labs"),
    field("nursing", "yesno", form="labs", branching='[sex] = "Female"'),
]


def frozen_earlier(rule):
    with mock.patch("randomization.design.comparisons._logic_used", return_value=[]):
        return support.make_project(fields=MORE, eligibility=rule)


@pytest.mark.parametrize(
    ("rule", "code", "question"),
    [
        ('[smoker] <> "Yes"', "1", "smoker"),
        ('"Female" != [sex]', "F", "sex"),
        ('[sex] <> "f"', "F", "sex"),
        ("[smoker] <> 2", "1", "smoker"),
        ("[fit] = 1", "1", "smoker"),
        ("[nursing] <> 1", "F", "sex"),
    ],
)
def test_it_is_not_frozen_and_is_unknown_under_an_older_design(rule, code, question):
    with pytest.raises(Refusal, match=f'not one of its codes. Write "{code}"'):
        support.make_project(fields=MORE, eligibility=rule)

    assert outcome_of(frozen_earlier(rule), sex="F", smoker=1) == ("value_unusable", question)


@pytest.mark.parametrize(
    "rule",
    ['[preg] <> "Yes"', '[sex] = "M" or [sex] = "Male"', '[sex] <> "" and [redcap_data_access_group] <> "south"'],
)
def test_an_older_design_still_serves_where_the_mistake_cannot_matter(rule):
    assert outcome_of(frozen_earlier(rule), sex="M") == 1
