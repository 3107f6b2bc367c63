"""A parameter that would change what a write means is obeyed or refused, and never ignored."""

import pytest
from django.test import Client

from randomization.models import Allocation
from tests.redcap.support import answer, call, refusal, token_for
from tests.support import held, put

pytestmark = pytest.mark.django_db
BLANK_AGE = [{"record_id": "1", "age": ""}]


@pytest.fixture
def token(project):
    put(project, "1", sex="F", age=70)
    put(project, "2", sex="M")
    return token_for(project, "site_staff", "data_manager")


@pytest.mark.parametrize("known", ["", "1", "main"])
def test_the_projects_own_randomization_id_allocates(token, known):
    assert answer(token, action="randomize", record="1", randomization_id=known, returnAlt="true")["number"] == 1


@pytest.mark.parametrize("unknown", ["2", "0", "999", "second"])
def test_an_unknown_randomization_id_neither_allocates_nor_gets_an_earlier_answer(token, unknown):
    assert "send 1 or main" in refusal(token, action="randomize", record="1", randomization_id=unknown)
    assert not Allocation.objects.exists()

    answer(token, action="randomize", record="1")
    assert "send 1 or main" in refusal(token, action="randomize", record="1", randomization_id=unknown)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"action": "randomize", "record": "1", "data": BLANK_AGE}, "action=randomize does not store data"),
        ({"action": "export", "data": BLANK_AGE}, "action=export does not store data"),
        ({"action": "randomize", "record": ["1", "2"]}, "record was sent with more than one value"),
        ({"action": "randomize", "record": "1", "randomization_id": ["2", "1"]}, "more than one value"),
        ({"action": "randomize", "record": "1", "randomisation_id": "2"}, "Write it as randomization_id"),
        ({"action": "randomize", "record": "1", "randomizationId": "2"}, "Write it as randomization_id"),
        ({"data": BLANK_AGE, "overwrite_behaviour": "overwrite"}, "Write it as overwriteBehavior"),
        ({"Data": "[]"}, "Write it as data"),
        ({"data": "record_id|age\n1|5", "format": "csv", "returnFormat": "json", "csvDelimiter": "|"}, "csvDelimiter"),
    ],
)
def test_what_would_be_ignored_is_refused(project, token, asked, cause):
    assert cause in refusal(token, **asked)
    assert not Allocation.objects.exists()
    assert held(project.run.records.get(name="1"))["age"] == "70"


def test_a_write_parameter_in_the_address_is_refused(token):
    asked = {"token": token, "content": "record", "action": "randomize", "record": "1"}

    response = Client().post("/api/?randomization_id=2", asked)

    assert "randomization_id is in the address" in response.json()["error"]
    assert not Allocation.objects.exists()


def test_what_clients_send_by_habit_still_passes(token):
    habits = {"backgroundProcess": "false", "csvDelimiter": ";", "type": "flat", "client": "mine"}

    assert call(token, data="record_id;age\n1;5", format="csv", **habits) == (200, "1")
