from datetime import datetime, timedelta
from unittest import mock
from urllib.parse import urlencode

import pytest
from django.test import Client
from django.utils import timezone
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from randomization.kits.supply import generate_kits, send_kits
from randomization.models import Allocation, Kit
from tests import support
from tests.accounts.support import later
from tests.redcap.support import answer, call, go_live, refusal, token_for
from tests.support import held, make_project, put
from trials.dictionary.schema import SITE
from trials.models import Project
from trials.redcap import parameters, structure

pytestmark = pytest.mark.django_db
FORM = "application/x-www-form-urlencoded"


@pytest.fixture
def manager(project):
    return token_for(project, "data_manager")


def names(token, **parameters):
    return [row["record_id"] for row in answer(token, **parameters)]


def test_records_are_chosen_by_name_field_form_and_filter(project, manager):
    put(project, "001017", age=70, initials="AB")
    support.import_rows(project, [{"record_id": "1017", "age": 30}], allow_lookalikes=True)

    assert answer(manager, records=["1017", "nobody"], fields=["age"]) == [{"record_id": "1017", "age": "30"}]
    assert list(answer(manager, forms="randomization", fields="band, age", exportDataAccessGroups="true")[0]) == [
        *("record_id", SITE, "age", "band", "arm", "fake", "working", "when", "randomization_complete")
    ]
    assert names(manager, filterLogic="[band] = 2") == ["001017"]
    assert "initials" not in answer(manager, omitIdentifiers="true")[0]
    assert support.entries(project, "exported")[-1].actor == "data_manager"


def test_records_are_chosen_by_when_they_last_changed(project, manager):
    early, tomorrow = put(project, "early", sex="F"), f"{timezone.now() + timedelta(days=1):%Y-%m-%d %H:%M:%S}"
    put(project, "untouched")
    with later(days=2):
        put(project, "late")
        support.allocate(project, early)

    assert names(manager, dateRangeBegin=tomorrow) == ["early", "late"]
    assert names(manager, dateRangeEnd=tomorrow) == ["early", "untouched"]


@pytest.mark.parametrize(
    ("begin", "end", "found"),
    [
        ("2024-10-27", "2024-10-27", ["first", "second", "evening"]),
        ("2024-10-27 01:15:00", "2024-10-27 01:45:00", ["first", "second"]),
        ("2024-10-26", "2024-10-27 00:00:00", ["eve"]),
        ("2024-10-27", "2024-10-27 01:45:00+01:00", ["first"]),
    ],
)
def test_a_range_has_all_of_its_last_day_and_of_an_hour_that_came_twice(project, manager, begin, end, found):
    Project.objects.update(time_zone="Europe/London")
    in_utc = {"eve": "26 22:59", "first": "27 00:30", "second": "27 01:30", "evening": "27 23:59", "next": "28 00:00"}
    for name, at in in_utc.items():
        with mock.patch("django.utils.timezone.now", return_value=datetime.fromisoformat(f"2024-10-{at}Z")):
            put(project, name)

    assert names(manager, dateRangeBegin=begin, dateRangeEnd=end) == found


def test_a_member_of_one_site_reads_and_writes_only_there(project):
    put(project, "theirs", "south", age=50)
    token = token_for(project, "data_manager", sites=["north"])

    assert answer(token, data=[{"record_id": "mine"}]) == {"count": 1}

    assert names(token) == ["mine"]
    assert [group["unique_group_name"] for group in answer(token, "dag")] == ["north"]
    assert "not at one of your sites" in refusal(token, data=[{"record_id": "theirs", "age": 1}])


@pytest.mark.parametrize("role", ["site_staff", "monitor", "designer", "pharmacist"])
def test_roles_count_as_on_the_pages(project, role):
    token = token_for(project, role)

    assert "takes the role data_manager or statistician" in refusal(token, status=403)
    assert "takes the role data_manager" in refusal(token, status=403, data=[{"record_id": "1"}])
    assert answer(token, "metadata")[0]["field_name"] == "record_id"


def test_an_import_erases_only_when_asked_and_only_what_it_mentions(project, manager):
    one, two = put(project, "1", age=70, sex="F"), put(project, "2", age=20, sex="M")
    rows = [{"record_id": 1, "age": ""}, {"record_id": "2", "sex": None, "smoker": True}]

    assert answer(manager, data=rows, returnContent="ids") == ["1", "2"]
    assert (held(one)["age"], held(two)["sex"]) == ("70", "M")
    answer(manager, data=rows, overwriteBehavior="overwrite")

    assert held(one).keys() & {"age", "sex"} == {"sex"}
    assert held(two).keys() & {"age", "sex", "smoker"} == {"age", "smoker"}


def test_an_import_is_all_or_nothing_and_names_each_bad_cell(project, manager):
    rows = [{"record_id": "1", "age": "old"}, {"record_id": "2"}, {"record_id": "3", "seen_on": "03/04/2026"}]

    said = refusal(manager, data=rows)

    assert "Row 1, column age" in said
    assert "Row 3, column seen_on" in said
    assert not project.run.records.exists()
    answer(manager, data=rows[2:], dateFormat="MDY")
    assert held(project.run.records.get())["seen_on"] == "2026-03-04"


def test_an_import_may_be_larger_than_a_page_may_post(project, manager):
    rows = "".join(f"{number},{'é+&' * 9000}\n" for number in range(40))
    body = urlencode({"token": manager, "content": "record", "format": "csv", "data": f"record_id,comment\n{rows}"})
    assert len(body) > 3_000_000

    assert Client().post("/api/", body, FORM).content == b"40"
    assert held(project.run.records.get(name="7"))["comment"] == "é+&" * 9000


def test_a_live_correction_needs_a_reason_and_a_locked_project_takes_none(project):
    go_live(project)
    manager, record = token_for(project, "data_manager"), put(project, "1", sex="F")
    support.allocate(project, record)
    correction = [{"record_id": "1", "sex": "M"}]

    assert "give a reason" in refusal(manager, data=correction)
    answer(manager, data=correction, reason="Misread")

    details = support.entries(project, "record_changed")[-1].details
    assert (details["source"], details["reason"]) == ("api", "Misread")
    support.command("set_status", "trial", "locked", "--by", "designer", "--reason", "Done")
    assert "locked" in refusal(manager, data=[{"record_id": "2"}])
    assert support.verification(project) is None


def test_randomizing_again_gives_the_same_answer_and_nothing_else(project):
    put(project, "1", sex="F")
    nurse = token_for(project, "site_staff", sites=["north"])

    first = answer(nurse, action="randomize", record="1")

    assert answer(nurse, action="randomize", record="1") == first
    assert (first["number"], first["allocation"]) == (1, "")
    assert list(Allocation.objects.values_list("source", "randomized_by")) == [("api", "site_staff_north")]
    assert support.verification(project) is None


def test_an_open_label_answer_has_the_arm_and_a_filter_may_use_it():
    project = make_project(blinded=False)
    put(project, "1", sex="F")
    put(project, "2")
    token = token_for(project, "site_staff", "data_manager")

    arm = answer(token, action="randomize", record="1")["allocation"]

    assert arm == Allocation.objects.get().arm
    assert names(token, filterLogic=f"[arm] = '{arm}'") == ["1"]


def test_a_refused_randomization_names_its_cause(project, manager):
    put(project, "blank")
    put(project, "far", "south", sex="F")
    nurse = token_for(project, "site_staff", sites=["north"])

    status, body = call(nurse, action="randomize", record="blank")

    assert (status, '"failure": "minimization_value_missing", "field": "sex"' in body) == (400, True)
    assert refusal(nurse, action="randomize", record="far") == "There is no record named far at your sites."
    assert "site_staff or investigator" in refusal(manager, status=403, action="randomize", record="far")
    assert not Allocation.objects.exists()


def test_a_likely_duplicate_takes_a_second_word_and_a_kit_is_named():
    project = make_project(kits=True, duplicate_fields=["initials"])
    supplier, north = support.shell(project, unblinded=True), project.sites.get(code="north")
    generate_kits(supplier, {"A": 4, "P": 4})
    send_kits(supplier, north, counts={"A": 4, "P": 4})
    nurse = token_for(project, "site_staff")
    for name in "12":
        put(project, name, sex="F", initials="AB")
    answer(nurse, action="randomize", record="1")

    assert "likely_duplicate" in refusal(nurse, action="randomize", record="2")
    given = answer(nurse, action="randomize", record="2", allow_duplicates="true")

    assert given["kit"] == Kit.objects.get(record__name="2").number
    assert answer(nurse, action="randomize", record="2") == given


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"content": "pdf"}, 'content "pdf" is not supported'),
        ({"content": "metadata", "data": []}, "only reads metadata"),
        ({"content": "dag", "action": "delete"}, "only reads dag"),
        ({"content": "event"}, "classic projects"),
        ({"action": "delete", "records": ["1"]}, 'action cannot be "delete"'),
        ({"action": "import"}, "needs the parameter data"),
        ({"type": "eav"}, "Use flat"),
        ({"fields": ["agee"]}, "Perhaps age was meant"),
        ({"events": ["one"]}, "no event named one"),
        ({"filterLogic": "[age] >"}, "At character 7"),
        ({"filterLogic": "[shoe] = 1"}, "[shoe] is not in this project"),
        ({"dateRangeBegin": "yesterday"}, "YYYY-MM-DD HH:MM:SS"),
        ({"records": ["a\0"]}, "not text"),
        ({"data": "record_id\n1"}, "send format=csv"),
        ({"data": "[" * 100_000}, "not valid JSON"),
        ({"data": {"record_id": "1"}}, "list of objects"),
        ({"data": [{"record_id": "1", "age": [1]}]}, "Row 1, column age"),
        ({"data": [{"record_id": "1", SITE: "\ud800"}]}, "not text"),
        ({"data": '[{"record_id": "1", "age": 1, "age": 2}]'}, "twice"),
        ({"data": [{"record_id": "1"}], "forceAutoNumber": "true"}, "forceAutoNumber"),
    ],
)
def test_a_bad_request_is_told_its_cause(project, manager, asked, cause):
    assert cause in refusal(manager, **asked)
    assert not project.run.records.exists()


def test_a_request_of_the_wrong_kind_or_size_is_refused_unread(manager, monkeypatch):
    monkeypatch.setattr(parameters, "MAX_PARAMETERS", 10)
    client = Client()
    responses = {
        "by POST": client.get("/api/", {"token": manager, "content": "record"}),
        "form fields": client.post("/api/", {"token": manager}, "application/json"),
        "32 MB": client.post("/api/", "a=1", FORM, CONTENT_LENGTH="32000001"),
        "10 parameters": client.post("/api/", "a=1&" * 11, FORM),
        "cut short": client.generic("POST", "/api/", b"--b\r\n\r\n1", "multipart/form-data; boundary=b"),
    }

    assert [cause for cause, response in responses.items() if cause not in response.json()["error"]] == []


NAMES = "format returnFormat action records fields forms events field arms filterLogic data record dateRangeEnd reason"
WORDS = ["json", "csv", "xml", "randomize", "1", "age", "[age]>1", "0001-01-01", "record_id,age\n1,2", '[{"a":1}]']


@settings(derandomize=True, deadline=None, database=None, max_examples=200, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(["record"] * 9 + list(structure.CONTENTS)),
    st.dictionaries(st.sampled_from(NAMES.split()), st.sampled_from(WORDS) | st.text(max_size=8), max_size=3),
)
def test_no_request_ends_in_a_server_error(manager, content, asked):
    assert call(manager, content, **asked)[0] in (200, 400, 403)


def test_a_misspelled_site_is_not_added_to_a_live_trial(project):
    go_live(project)
    manager = token_for(project, "data_manager")

    assert '"nroth" is not one of this project' in refusal(manager, data=[{"record_id": "1", SITE: "nroth"}])
    assert answer(manager, data=[{"record_id": "1", SITE: "North"}]) == {"count": 1}
    assert project.sites.count() == 2
