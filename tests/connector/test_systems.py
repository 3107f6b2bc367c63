import json
import re

import pytest
from django.test import Client

from randomization.connector import systems
from randomization.models import SystemToken
from tests import support
from tests.connector.support import allocation, randomized
from tests.html import submit
from trials.actions.people import tokens
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import AuditEntry

TOKENS = "/projects/trial/tokens/systems/"
ASKED = {"record": "101", "site": "north", "by": "Jo Bloggs", "values": {"sex": "F", "age": 50}}


def make_project(**design):
    return support.go_live(support.make_project(**{"eligibility": "[age] >= 18", "strata": [SITE]} | design))


def issue(name="Castor"):
    return support.command("system_token", "trial", name)[0].strip()


def call(token, body=None, **changed):
    sent = json.dumps(ASKED | changed) if body is None else body
    headers = {"Authorization": f"Bearer {token}"}
    return Client(enforce_csrf_checks=True).post("/api/randomize/", sent, "application/json", headers=headers)


@pytest.fixture
def project(db):
    return make_project()


def test_one_call_adds_the_record_and_randomizes_it_in_the_persons_name(project):
    answer = call(issue()).json()

    made = allocation("101")
    assert {key: answer[key] for key in ("record", "number", "allocation", "test")} == {
        "record": "101",
        "number": 1,
        "allocation": "",
        "test": False,
    }
    assert (made.source, made.randomized_by, made.used) == ("api", "Jo Bloggs (Castor)", {SITE: "north", "sex": "F"})
    assert support.entries(project, "record_added")[0].actor == "Jo Bloggs (Castor)"
    assert support.verification(project) is None


def test_an_open_label_trial_answers_with_the_arm(db):
    make_project(blinded=False)

    assert call(issue()).json()["allocation"] == allocation("101").arm


def test_a_repeat_gives_the_same_answer_and_changes_nothing_even_after_a_correction(project):
    token = issue()
    first = call(token).json()
    support.import_rows(project, [{"record_id": "101", "sex": "M"}], reason="A slip")
    entries = AuditEntry.objects.count()

    assert call(token).json() == call(token, values={"age": "99"}).json() == first
    assert (AuditEntry.objects.count(), support.held(allocation("101").record)["age"]) == (entries, "50")


@pytest.mark.parametrize("changed", [{"site": "south"}, {"values": {"sex": "M"}}])
def test_the_same_name_with_other_factors_is_a_conflict(project, changed):
    token = issue()
    call(token)

    response = call(token, **changed)

    assert (response.status_code, "number" in response.json(), randomized(project)) == (409, False, ["101"])


def test_a_refusal_names_its_cause_and_a_corrected_call_succeeds(project):
    token = issue()

    refused = call(token, values={"age": 50})

    assert (refused.status_code, refused.json()["failure"], refused.json()["field"]) == (
        400,
        "minimization_value_missing",
        "sex",
    )
    assert call(token, site="south").json()["number"] == 1
    assert allocation("101").site_code == "south"


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"record": ""}, "needs a name"),
        ({"record": ["1"]}, "record must be text"),
        ({"record": "\ud800"}, "record must be text"),
        ({"by": " "}, "Name the person"),
        ({"by": "Jo\nBloggs"}, "Name the person"),
        ({"site": "east"}, "one of the project's sites"),
        ({"site": None}, "one of the project's sites"),
        ({"values": {"sex": "X"}}, "sex must be one of the codes"),
        ({"values": {"sex": True}}, "must be text or a number"),
        ({"values": {"age": 50.5}}, "age must be a whole number"),
        ({"values": {"arm": "A"}}, "not among the fields that the design reads"),
        ({"values": {"comment": "Hello"}}, "not among the fields that the design reads"),
        ({"factors": {}}, "factors is not a known key"),
        ({"randomization": "second"}, "randomization must be one of main"),
        ({"body": "record=101"}, "must be a JSON object"),
        ({"body": '{"record": "1", "record": "2"}'}, "a key twice"),
    ],
)
def test_a_bad_call_is_refused_by_its_cause_and_stores_nothing(project, changed, said):
    response = call(issue(), **changed)

    assert (response.status_code, said in response.json()["error"], project.run.records.exists()) == (400, True, False)


def test_a_date_that_could_be_read_in_two_ways_is_refused(db):
    make_project(eligibility='[seen_on] > "2020-01-01"')
    token = issue()

    assert "ambiguous" in call(token, values={"sex": "F", "seen_on": "03/04/2026"}).json()["error"]
    assert call(token, values={"sex": "F", "seen_on": "2026-04-03"}).status_code == 200


def test_a_likely_duplicate_is_refused_unless_the_call_allows_it(db):
    make_project(duplicate_fields=["initials"])
    token, values = issue(), ASKED["values"] | {"initials": "AB"}
    call(token, values=values)

    assert call(token, record="102", values=values).json()["failure"] == "likely_duplicate"
    assert call(token, record="102", values=values, allow_duplicates=True).json()["number"] == 2


def test_the_token_can_do_nothing_else_and_no_other_token_can_do_this(project, sign_in):
    token, members = issue(), tokens.issue(project, support.member(project, "site_staff"), "tester")

    for asked in ({"content": "record"}, {"content": "metadata"}, {"content": "record", "action": "randomize"}):
        assert Client().post("/api/", {"token": token, "format": "json", **asked}).status_code == 403
    assert Client().get("/projects/trial/records/", headers={"Authorization": f"Bearer {token}"}).status_code == 302
    assert (call(members).status_code, call("").status_code) == (403, 403)
    assert sign_in(project, "investigator").post("/api/randomize/", ASKED, "application/json").status_code == 403
    assert Client().get("/api/randomize/").status_code == 405
    assert randomized(project) == []


def test_a_test_runs_token_says_so_and_stops_at_going_live(db):
    project, token = support.make_project(eligibility="[age] >= 18"), issue()
    assert call(token).json()["test"] is True

    support.go_live(project)

    assert "made for an earlier test run" in call(token).json()["error"]


def test_a_data_manager_makes_and_revokes_a_token_on_the_page(project, sign_in):
    manager = sign_in(project, "data_manager")
    assert TOKENS in manager.get("/projects/trial/tokens/").text
    assert "not your password" in submit(manager, manager.get(TOKENS), system="Castor", password="wrong").text

    (token,) = re.findall(
        r"trialdraw_\w{64}", submit(manager, manager.get(TOKENS), system="Castor", password=support.PASSWORD).text
    )

    assert (call(token).status_code, token in manager.get(TOKENS).text) == (200, False)
    assert [
        sign_in(project, *who).get(TOKENS).status_code for who in (["statistician"], ["data_manager", "north"])
    ] == [403] * 2
    manager.post(TOKENS, {"revoke": "Castor"})
    assert call(token).status_code == 403
    assert support.verification(project) is None


def test_the_command_revokes_and_refuses_a_name_that_could_pass_for_another(project):
    token = issue()

    assert "already has a token" in support.command("system_token", "trial", "Castor")[1]
    assert all(
        "Name the system" in support.command("system_token", "trial", each)[1] for each in ("command line", "a)")
    )
    assert support.command("system_token", "trial", "Castor", "--revoke")[1] is None
    assert call(token).status_code == 403


def test_verify_notices_a_token_that_was_slipped_in(project):
    SystemToken.objects.create(run=project.run, name="Mine", digest="0" * 64, issued_by="nobody")

    assert "token for another system was made outside the audit trail" in support.verification(project)


def test_a_project_that_is_kept_in_redcap_takes_no_records_from_elsewhere(trial):
    with pytest.raises(Refusal, match="kept in REDCap"):
        systems.issue_token(support.shell(trial), "Castor")
    with pytest.raises(Refusal, match="kept in REDCap"):
        systems.enter(support.shell(trial), "1", "north", {})
