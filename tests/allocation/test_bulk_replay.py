"""`verify` redraws many allocations at once, and must still name the first that is wrong."""

from unittest import mock

import pytest

from randomization.methods.draws import uniform
from tests import support
from tests.conduct.support import Trial

pytestmark = pytest.mark.django_db
MODES = [support.mode("AP", ["sex"], value="adult"), support.mode("APC", ["sex", "smoker"], value="child")]
DESIGN = {"mode_field": "cohort", "modes": MODES, "random_factor": "R", "random_percent": 30, "initial_random": 3}


@pytest.fixture(params=[1, 4, 200], autouse=True)
def _redrawn_at_once(request):
    with mock.patch("randomization.allocation.replay._REDRAWN_AT_ONCE", request.param):
        yield


def enroll_with_wrong_draws(trial, count):
    with mock.patch("randomization.minimization.engine.uniform", lambda *given: 1 - uniform(*given)):
        trial.enroll(count)


def test_modes_corrections_and_an_amendment_within_one_bulk():
    trial = Trial.of(**DESIGN)
    first, *_ = trial.enroll(11)
    trial.correct(first, sex="M")
    trial.enroll(3)
    trial.amend(**DESIGN | {"random_percent": 10})
    trial.enroll(7)

    assert "21 replayed" in support.command("verify", "trial")[0]


@pytest.mark.parametrize(
    "later_damage",
    [
        "SELECT 1",
        "UPDATE randomization_allocation SET randomized_by = 'other' WHERE number = 7",
        "UPDATE trials_auditentry SET actor = 'other' WHERE kind = 'randomized' AND record = '7'",
        "UPDATE randomization_count SET records = records + 1",
    ],
)
def test_a_wrong_draw_is_named_before_anything_later(later_damage):
    trial = Trial.of(**DESIGN)
    trial.enroll(4)
    enroll_with_wrong_draws(trial, 2)  # The first is of the second mode.
    trial.enroll(1)
    with support.guards_lifted() as cursor:
        cursor.execute(later_damage)

    assert "Allocation 5 (record 5) of live run 2 is not what its design" in support.verification(trial.project)


def test_the_last_draw_is_checked():
    trial = Trial.of(**DESIGN)
    trial.enroll(5)
    enroll_with_wrong_draws(trial, 1)

    assert "Allocation 6 (record 6) of live run 2 is not what its design" in support.verification(trial.project)
