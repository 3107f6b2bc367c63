"""Unknown answers in allocations that were made elsewhere: by an earlier release, or by hand."""

from unittest import mock

import pytest
from django.utils import timezone

from randomization.conduct.manual_screening import unknown_answers
from randomization.models import Randomization
from tests import support
from tests.conduct.support import Trial, inspect
from tests.lists import support as lists
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def test_allocations_that_an_earlier_release_made_on_unknown_answers_still_verify(tmp_path):
    trial = Trial.of(eligibility="[smoker] <> 1 and [comment] >= 18", modes=[support.mode(variables=["band"])])
    # Release 0.2.0 screened the stored values alone.
    with mock.patch("randomization.allocation.judge.unknowns_of", return_value=None):
        assert [trial.randomize(name, comment="9 years").number for name in "ab"] == [1, 2]

    assert trial.randomize("c", comment="9 years").failure.field == "smoker"
    assert trial.randomize("c", comment="70", smoker=0, age=70).number == 3
    assert support.verification(trial.project) is None
    assert "3 worked out again" in inspect(trial.archive(tmp_path))


def test_a_manual_allocation_waits_for_the_answer_that_its_mode_is_calculated_from():
    trial = Trial.of(mode_field="band", modes=[support.mode(value="1"), support.mode("AC", value="2")])

    with pytest.raises(Refusal, match="Age has no answer, and Age band depends on it"):
        trial.ask_for_manual(trial.put("1"), arm="A")
    trial.approve(trial.ask_for_manual(trial.put("1", age=40), arm="P"))

    assert trial.project.run.allocations.get().used["band"] == "1"


def test_a_manual_allocation_needs_its_calculated_stratum_only_to_take_a_place_in_a_list(tmp_path):
    project = lists.list_project()
    (tmp_path / "table.csv").write_text("arm,band\nA,1\nP,1\nP,2\nA,2\n")
    assert lists.activate(tmp_path / "table.csv") is None
    record, now = support.put(project, "1", sex="F"), timezone.now()

    assert unknown_answers(Randomization(project), record, now, took_list_place=False) == []
    assert unknown_answers(Randomization(project), record, now, took_list_place=True) == [
        "Age has no answer, and Age band depends on it. Enter it first."
    ]
