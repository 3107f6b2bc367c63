"""PyCap, which is tested against real servers, holds the stand-in to what REDCap does."""

from datetime import timedelta

import pytest
import requests
from redcap import Project, RedcapError

from benchmarks.stand_in import BANS_ABOVE, TOKEN, StandIn
from tests.connector.support import FIELDS, GROUPS
from trials.dictionary.fields import FieldSpec

EVENTS = {"day_0_arm_1": ["baseline", "enrollment", "randomization"], "week_4_arm_1": ["baseline"]}
MORE = [
    FieldSpec("sx", "baseline", type="checkbox", label="Symptoms", choices_or_formula="1, Cough | 2, Fever"),
    FieldSpec("weight", "baseline", label="Weight", validation="number_comma_decimal"),
]


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def classic():
    with StandIn([*FIELDS[:2], *MORE, *FIELDS[2:]], groups=GROUPS) as stand_in:
        yield stand_in, Project(stand_in.url, TOKEN)


@pytest.fixture
def longitudinal():
    with StandIn(FIELDS, EVENTS) as stand_in:
        yield stand_in, Project(stand_in.url, TOKEN)


def test_a_classic_projects_structure(classic):
    _, project = classic

    assert project.def_field == "record_id"
    assert set(project.forms) == {"baseline", "enrollment", "randomization"}
    assert project.is_longitudinal is False
    assert str(project.export_version()) == "15.0.0"
    assert project.export_project_info()["project_id"] == 212
    assert project.export_dags()[0] == {"data_access_group_name": "North Clinic", "unique_group_name": "north"}
    with pytest.raises(RedcapError, match="You cannot export events for classic projects"):
        project.export_events()


def test_a_longitudinal_project_has_a_row_for_each_record_and_event(longitudinal):
    stand_in, project = longitudinal
    stand_in.put("2", "week_4_arm_1", sex="M")
    stand_in.put("2", "day_0_arm_1", consent="1")
    stand_in.put("1", "day_0_arm_1", sex="F")

    assert project.is_longitudinal is True
    assert [(each["event_id"], each["unique_event_name"]) for each in project.export_events()] == list(
        enumerate(EVENTS, 41)
    )
    assert {
        "arm_num": 1,
        "unique_event_name": "week_4_arm_1",
        "form": "baseline",
    } in project.export_instrument_event_mappings()
    assert [
        tuple(row.values()) for row in project.export_records(fields=["record_id", "sex", "enrollment_complete"])
    ] == [
        ("1", "day_0_arm_1", "F", "0"),
        ("2", "day_0_arm_1", "", "0"),
        ("2", "week_4_arm_1", "M", ""),
    ]


def test_reading_records(classic):
    stand_in, project = classic
    stand_in.put("1", group="north", sx___2="1", weight="70,5")

    assert project.export_records(records=["nobody"]) == []
    assert project.export_records(fields=["sx", "weight"], export_data_access_groups=True, decimal_character=".") == [
        {"record_id": "1", "redcap_data_access_group": "north", "sx___1": "0", "sx___2": "1", "weight": "70.5"}
    ]
    assert project.export_records(fields=["weight"]) == [{"record_id": "1", "weight": "70,5"}]
    with pytest.raises(RedcapError, match="not valid"):
        project.export_records(fields=["colour"])


def test_changes_are_selected_by_the_servers_own_clock(classic):
    stand_in, project = classic
    stand_in.clock_lead = timedelta(hours=-9)
    stand_in.put("1", sex="F")
    changed_at = stand_in.records["1"].changed_at

    assert len(project.export_records(date_begin=changed_at)) == 1
    assert project.export_records(date_begin=changed_at + timedelta(seconds=1)) == []


def test_what_a_token_may_not_read_is_silently_left_out(classic):
    stand_in, project = classic
    stand_in.put("1", group="north", initials="AB", sex="F")
    stand_in.put("2", group="south")
    stand_in.is_deidentified, stand_in.users_group = True, "north"

    rows = project.export_records(fields=["initials", "seen_on", "sex"], export_data_access_groups=True)

    assert rows == [{"record_id": "1", "sex": "F"}]


def test_a_write_ignores_blanks_and_creates_an_unknown_record(classic):
    stand_in, project = classic
    stand_in.put("1", sex="F")

    assert project.import_records([{"record_id": "1", "sex": "", "age": "50"}, {"record_id": "9", "sex": "M"}]) == {
        "count": 2
    }
    assert [stand_in.value("1", "sex"), stand_in.value("1", "age"), stand_in.value("9", "sex")] == ["F", "50", "M"]
    assert project.import_records([{"record_id": "1", "sex": ""}], overwrite="overwrite", return_content="ids") == ["1"]
    assert stand_in.value("1", "sex") == ""


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ({"rand_no": "7"}, '"1","rand_no","7".*locked'),
        ({"sex": "F"}, "randomization field"),
        ({"seen_on": "31-12-2026"}, "not valid"),
    ],
)
def test_a_refused_write_quotes_the_value_and_stores_nothing(classic, row, said):
    stand_in, project = classic
    stand_in.locked, stand_in.own_randomization_field = {("1", "randomization")}, "sex"

    with pytest.raises(RedcapError, match=said):
        project.import_records([{"record_id": "2", "age": "50"}, {"record_id": "1", **row}])
    assert stand_in.records == {}


def test_what_pycap_hides(classic):
    stand_in, _ = classic

    def post(url=stand_in.url, **asked):
        return requests.post(url, {"token": TOKEN, "content": "project", **asked}, allow_redirects=False, timeout=30)

    assert post().text.startswith("<?xml")
    assert post(stand_in.url.rstrip("/")).status_code == 301
    assert (post(token="0" * 32).status_code, post(token="0" * 32).text[:6]) == (403, "ERROR:")
    assert post(content="record", format="json", **{"fields[0]": "colour"}).status_code == 400


def test_too_many_requests_ban_the_caller_for_good(classic):
    stand_in, project = classic
    for _ in range(BANS_ABOVE):
        assert stand_in.receive("/api/", {"token": TOKEN, "content": "version"}).status == 200

    with pytest.raises(RedcapError):
        project.export_project_info()
    assert stand_in.is_banned
