"""A click's time goes mostly on its queries, so each new one should be a decision."""

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from tests.conduct.support import Trial
from tests.html import submit, text
from tests.redcap.support import answer, token_for

pytestmark = pytest.mark.django_db


def trial_under_way(kits):
    trial = Trial.of(kits=kits)
    if kits:
        trial.stock(A=30, P=30)
    trial.enroll(3)
    # Emails take queries of their own.
    User.objects.update(email="")
    return trial


def statements(queries):
    return [each["sql"] for each in queries if "SAVEPOINT" not in each["sql"]]


@pytest.mark.parametrize(("kits", "expected"), [(False, 13), (True, 15)])
def test_an_api_click(kits, expected):
    trial = trial_under_way(kits)
    token, record = token_for(trial.project, "site_staff", username="script"), trial.put("new")
    trial.randomize("earlier")

    with CaptureQueriesContext(connection) as queries:
        assert answer(token, action="randomize", record=record.name, format="json")["number"] == 5

    assert len(statements(queries)) == expected


@pytest.mark.parametrize(("kits", "expected"), [(False, 26), (True, 28)])
def test_a_button_click_with_its_result_page(sign_in, kits, expected):
    trial = trial_under_way(kits)
    nurse = sign_in(trial.project, "site_staff", username="nurse")
    asked = nurse.get(reverse("randomize", args=["trial", trial.put("new").pk]))

    with CaptureQueriesContext(connection) as queries:
        assert "is randomized" in text(submit(nurse, asked))

    assert len(statements(queries)) == expected


@pytest.mark.parametrize("blinded", [True, False])
def test_the_first_answer_which_is_not_read_back_is_the_same_as_a_later_one(blinded):
    trial = Trial.of(kits=True, blinded=blinded)
    trial.stock(A=5, P=5)
    token, record = token_for(trial.project, "site_staff", username="script"), trial.put("1")

    first, again = (answer(token, action="randomize", record="1", format="json") for _ in range(2))

    assert first == again
    assert (first["allocation"], first["kit"]) == (
        "" if blinded else record.allocations.get().arm,
        record.kits.get().number,
    )
