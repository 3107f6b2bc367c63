from datetime import timedelta
from unittest import mock

import pytest
from django.test import Client
from django.utils import timezone

from benchmarks.stand_in import Reply, StandIn
from randomization.connector import copying, triggers, worker
from randomization.connector.bridge import Bridge
from randomization.connector.triggers import trigger_path
from randomization.models import RedcapHint, RedcapRecord
from tests import support
from tests.connector.support import (
    FIELDS,
    GROUPS,
    HTML,
    READY,
    allocation,
    connected,
    connection,
    enroll,
    failing,
    fire,
    make_project,
    randomized,
    save,
    sync,
    work,
)
from trials.actions.capture.erasure import erase_identifiers
from trials.actions.people import tokens
from trials.actions.set_up.configuration import configuring
from trials.database import writing
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import SealedValue

EVENTS = {
    "screening_arm_1": ["baseline"],
    "day_0_arm_1": ["baseline", "enrollment", "randomization"],
    "other_arm_2": ["baseline"],
}


def copy_of(project, name):
    return support.held(project.run.records.get(name=name))


def test_only_what_the_design_needs_is_asked_for_and_copied_by_an_audited_edit(redcap, trial):
    save(redcap, "1", "baseline", "jo.bloggs", initials="AB", age="50", sex="F", comment="Private", working="Concealed")

    asked = {value for each in redcap.requests for key, value in each.asked.items() if key.startswith("fields[")}
    (entry,) = support.entries(trial, "record_added")
    assert asked == {
        "record_id",
        "sex",
        "consent",
        "enrollment_complete",
        "arm",
        "fake",
        "when",
        "rand_no",
        "rand_status",
    }
    assert copy_of(trial, "1") == {SITE: "north", "sex": "F"}
    assert (entry.actor, entry.details["source"]) == ("jo.bloggs (REDCap)", "redcap")
    assert support.verification(trial) is None


def test_a_formula_is_worked_out_here_from_what_it_uses(redcap):
    project = connected(redcap, modes=[support.mode(variables=["band"])])

    enroll(redcap, "1", age="70", band="1")

    assert copy_of(project, "1")["age"] == "70"
    assert allocation("1").used["band"] == "2"


def test_a_formula_on_values_that_are_not_copied_has_no_result_until_the_design_needs_it(redcap):
    project = connected(redcap, live=False)
    enroll(redcap, "1", age="50")
    assert "band" not in copy_of(project, "1")

    make_project(redcap, modes=[support.mode(variables=["band"])])
    enroll(redcap, "2", age="51")

    assert copy_of(project, "1")["band"] == "1"
    assert sum(support.diagnostics_of(allocation("2").record)["minim_totals"]["base"].values()) == 1
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("reported", "named"),
    [
        ("[survey respondent]", "[survey respondent]"),
        ("asker", "asker"),
        ("<b>x</b>\n\x00", "<b>x</b>"),
        ("", "unnamed user"),
    ],
)
def test_the_trail_names_the_redcap_user_as_reported_and_never_as_a_member(redcap, trial, reported, named):
    enroll(redcap, "1", user=reported)

    assert allocation("1").randomized_by == support.entries(trial, "record_added")[0].actor == f"{named} (REDCap)"


def test_the_copies_are_read_only_on_pages_by_import_and_through_the_api(redcap, trial, sign_in):
    save(redcap, "1", "baseline", sex="F")
    token = tokens.issue(trial, support.member(trial, "data_manager", username="script"), "tester")
    record, manager = trial.run.records.get(), sign_in(trial, "data_manager")
    sent = {"token": token, "content": "record", "format": "json", "data": '[{"record_id": "1", "sex": "M"}]'}

    assert 'name="sex"' not in manager.get(record.form_url(trial, "", "baseline")).text
    assert manager.post(record.form_url(trial, "", "baseline"), {"sex": "M"}).status_code == 403
    assert manager.post("/projects/trial/records/add/", {"name": "2"}).status_code == 403
    assert manager.post(f"{record.url(trial)}move/", {"site": trial.sites.last().pk, "reason": "x"}).status_code == 403
    assert "kept in REDCap" in Client().post("/api/", sent).json()["error"]
    with pytest.raises(Refusal, match="kept in REDCap"):
        support.put(trial, "1", sex="M")
    assert copy_of(trial, "1") == {SITE: "north", "sex": "F"}


def test_pages_never_say_that_what_was_not_copied_is_unanswered_or_incomplete(redcap, trial, sign_in):
    enroll(redcap, "1", age="50", baseline_complete="2")
    record, staff = trial.run.records.get(), sign_in(trial, "site_staff")

    form, listed = (staff.get(url).text for url in (record.form_url(trial, "", "baseline"), "/projects/trial/records/"))

    assert ("Female" in form, "Age" in form, "Not answered" in form) == (True, False, False)
    assert ("Enrollment: complete" in listed, "Baseline:" in listed, "not started" in listed) == (True, False, False)
    assert "Written to REDCap" in staff.get(record.url(trial)).text


def test_a_trigger_is_answered_without_asking_redcap_and_what_it_claims_is_not_believed(redcap, trial):
    redcap.put("1", group="north", sex="F", consent="1")
    before = len(redcap.requests)

    response = fire(redcap, "1", enrollment_complete="2", sex="M", redcap_data_access_group="south")

    assert (response.status_code, len(redcap.requests)) == (200, before)
    work()
    assert copy_of(trial, "1") == {SITE: "north", "sex": "F", "consent": "1", "enrollment_complete": "0"}
    assert randomized(trial) == []


def test_a_forged_trigger_is_refused_or_comes_to_nothing(redcap, trial):
    redcap.put("1", group="north", sex="F")
    posted, path = redcap.trigger_for("1", "enrollment"), trigger_path(connection())

    assert Client().post(f"/triggers/trial/{'0' * 64}/", posted).status_code == 404
    assert Client().post(path.replace("/trial/", "/other/"), posted).status_code == 404
    assert Client().post(path, posted | {"project_id": "213"}).status_code == 403
    assert Client().post(path, posted | {"record": "x" * 101}).status_code == 400
    assert not RedcapHint.objects.filter(is_trigger=True).exists()
    assert Client().post(path, posted | {"record": "nobody"}).status_code == 200
    work()
    assert not any(rows.filter(name="nobody") for rows in (trial.run.records, RedcapRecord.objects))


def test_the_triggers_address_can_be_tested_and_needs_no_csrf_token(redcap, trial):
    strict = Client(enforce_csrf_checks=True)
    redcap.put("1", group="north")

    assert "right address" in strict.get(trigger_path(connection())).text
    assert strict.post(trigger_path(connection()), redcap.trigger_for("1", "baseline")).status_code == 200


def test_a_merge_sends_no_instrument(redcap, trial):
    redcap.put("1", group="north", **READY)

    assert Client().post(trigger_path(connection()), {"project_id": "212", "record": "1"}).status_code == 200
    work()
    assert randomized(trial) == ["1"]


def test_a_flood_of_triggers_costs_a_few_requests(redcap, trial, monkeypatch):
    monkeypatch.setattr(triggers, "MOST_WAITING", 150)
    enroll(redcap, "first")
    sync()
    before = len(redcap.requests)
    for at in range(200):
        redcap.put(str(at % 20), group="north", **READY)
        triggers.receive(connection(), redcap.trigger_for(str(at % 20), "enrollment"))
    assert RedcapHint.objects.count() == 150

    work()

    assert randomized(trial) == ["first", *map(str, range(20))]
    assert all(redcap.value(str(at), "rand_no") == str(at + 2) for at in range(20))
    assert len(redcap.requests) - before < 15


@pytest.mark.parametrize("is_inclusive", [True, False])
@pytest.mark.parametrize("hours", [0, -11, 14, -24 * 400, 24 * 400])
def test_a_worker_finds_an_import_whatever_redcaps_clock_reads(redcap, hours, is_inclusive, wait):
    redcap.clock_lead, redcap.range_is_inclusive = timedelta(hours=hours), is_inclusive
    redcap.put("old", group="north")
    project = connected(redcap)
    work()

    for name in ("1", "2", "3"):
        redcap.put(name, group="north", **READY)
        wait(minutes=1)
        work()
        assert randomized(project)[-1] == name

    assert allocation("1").randomized_by == "unnamed user (REDCap)"
    assert connection().swept_at < connection().polled_at


def test_an_import_that_was_stamped_before_the_last_poll_and_seen_after_it_is_found(redcap, trial, wait):
    redcap.put("old", group="north")
    work()
    wait(minutes=20)
    work()
    redcap.put("slow", group="north", **READY)
    redcap.records["slow"].changed_at -= timedelta(minutes=3)
    wait(minutes=1)
    work()

    assert randomized(trial) == ["slow"]


def test_when_redcaps_clock_is_put_back_the_command_finds_the_import_at_once_and_a_worker_within_the_hour(
    redcap, trial, wait
):
    redcap.put("old", group="north")
    work()
    redcap.clock_lead -= timedelta(hours=3)

    redcap.put("1", group="north", **READY)
    sync()
    assert randomized(trial) == ["1"]
    redcap.put("2", group="north", **READY)
    wait(minutes=61)
    work()
    assert randomized(trial) == ["1", "2"]


@pytest.mark.parametrize("size", [3, 300])
def test_an_idle_poll_is_one_request_and_no_rows_at_any_size(redcap, size, django_assert_max_num_queries, wait):
    for at in range(size):
        redcap.put(str(at), group="north", sex="F")
    connected(redcap)
    work()
    wait(minutes=1)
    work()
    before = len(redcap.requests), redcap.rows_served
    wait(minutes=1)
    began = timezone.now()
    with django_assert_max_num_queries(45):
        work()
    assert connection().polled_at >= began

    assert (len(redcap.requests) - before[0], redcap.rows_served - before[1]) == (1, 0)


def test_a_save_is_served_in_the_middle_of_a_search_for_redcaps_clock(redcap, trial):
    redcap.put("old", group="north")
    bridge = Bridge.of(trial)
    numbers = []

    def names(self, *, names=Bridge.names, **asked):
        if asked.get("since"):
            numbers.append(redcap.value("1", "rand_no"))
            if len(numbers) == 3:
                redcap.put("1", group="north", **READY)
                triggers.receive(bridge.connection, redcap.trigger_for("1", "enrollment"))
        return names(self, **asked)

    with mock.patch.object(Bridge, "names", names):
        work()

    assert numbers[:5] == ["", "", "", "1", "1"]


def test_a_sweep_finds_a_move_that_redcap_counts_as_no_change(redcap, trial, wait):
    save(redcap, "1", "baseline", sex="F")
    redcap.records["1"].group, redcap.records["1"].changed_at = "south", redcap.now() - timedelta(days=9)

    wait(hours=1)
    work()

    assert copy_of(trial, "1")[SITE] == "south"


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (failing(Reply(403, '{"error": "No"}')), "status 403"),
        (failing(Reply(500, "")), "status 500"),
        (failing(HTML), "a web page or other text"),
        (failing(Reply(200, "")), "a web page or other text"),
        (failing(Reply(200, '{"error": "Out of memory"}')), "REDCap refused"),
        (failing(Reply(200, '[{"record_id": "1"', {"Content-Length": "900"})), "broke off"),
        (failing(None), "could not be reached"),
    ],
)
def test_an_outage_changes_nothing_and_its_triggers_are_served_afterwards(redcap, trial, fault, said, wait):
    save(redcap, "1", "baseline", sex="F")
    redcap.fault = fault

    save(redcap, "1", user="night_nurse", **READY)

    assert said in connection().error
    assert (copy_of(trial, "1"), randomized(trial), list(worker.due())) == ({SITE: "north", "sex": "F"}, [], [])
    redcap.fault = None
    wait(seconds=2)
    work()
    assert (allocation("1").randomized_by, connection().error) == ("night_nurse (REDCap)", "")


def test_a_dropped_column_is_never_taken_for_a_blank(redcap, trial):
    enroll(redcap, "1")
    redcap.rename("1", "2")
    redcap.is_deidentified = True

    assert "left rand_status, when out of its answer" in support.command("sync_redcap", "trial")[1]
    redcap.is_deidentified, redcap.users_group = False, "north"
    assert "must be in no group" in support.command("sync_redcap", "trial")[1]
    assert (randomized(trial), copy_of(trial, "1")[SITE]) == (["1"], "north")


def test_a_field_deleted_in_redcap_is_named(redcap, trial, sign_in):
    work()
    del redcap.fields["sex"]

    enroll(redcap, "1")

    assert (
        "The design uses sex, which REDCap does not have"
        in sign_in(trial, "monitor").get("/projects/trial/redcap/").text
    )
    assert randomized(trial) == []


def test_a_missing_data_code_is_no_answer(redcap):
    redcap.settings["missing_data_codes"] = "UNK, Unknown | -999, Not asked"
    project = connected(redcap, modes=[support.mode(variables=["sex", "band"])])

    enroll(redcap, "1", sex="UNK", age="50")
    enroll(redcap, "2", age="-999")

    assert randomized(project) == []
    assert (
        "Sex has no answer" in redcap.value("1", "rand_status"),
        "Age has no answer" in redcap.value("2", "rand_status"),
    ) == (True, True)


def test_a_value_that_the_dictionary_here_does_not_allow_refuses_until_it_is_corrected(redcap, trial):
    save(redcap, "1", "baseline", sex="F")

    enroll(redcap, "1", sex="Male")
    assert (randomized(trial), "Sex has an answer that the design cannot" in redcap.value("1", "rand_status")) == (
        [],
        True,
    )
    redcap.put("1", sex="F")
    sync()
    assert randomized(trial) == ["1"]


def test_a_decimal_comma_and_a_value_out_of_range_are_read_as_redcap_holds_them(redcap):
    redcap.fields["weight"] = FieldSpec(
        "weight", "randomization", label="Weight", validation="number_comma_decimal", maximum="1"
    )
    project = connected(redcap, eligibility="[weight] > 1.1")

    enroll(redcap, "1", weight="1,250")

    assert (copy_of(project, "1")["weight"], randomized(project)) == ("1.250", ["1"])


def test_the_zeros_of_a_form_that_nobody_has_opened_are_not_answers(redcap):
    redcap.fields["risk"] = FieldSpec(
        "risk", "history", type="checkbox", label="Risks", choices_or_formula="1, Bleeding | 2, Asthma"
    )
    project = connected(redcap, eligibility='[risk(1)] = "0"')

    enroll(redcap, "1")
    assert (randomized(project), "Eligibility cannot be decided" in redcap.value("1", "rand_status")) == ([], True)
    save(redcap, "1", "history", history_complete="2")
    assert randomized(project) == ["1"]


def test_a_question_that_branching_hides_is_not_waited_for(redcap):
    redcap.fields["pregnant"] = FieldSpec(
        "pregnant", "randomization", type="yesno", label="Pregnant", branching='[cohort] = "adult"'
    )
    project = connected(redcap, eligibility='[pregnant] <> "1"')

    enroll(redcap, "child", cohort="child")
    enroll(redcap, "adult", cohort="adult")

    assert randomized(project) == ["child"]


def test_a_longitudinal_project_is_read_and_written_event_by_event(redcap):
    with StandIn(FIELDS, EVENTS, GROUPS) as redcap:
        project = connected(redcap, modes=[support.mode(variables=["screening_arm_1.sex"])])
        save(redcap, "1", "baseline", event="screening_arm_1", sex="M")
        enroll(redcap, "1", event="day_0_arm_1")

        assert allocation("1").used == {SITE: "north", "screening_arm_1.sex": "M"}
        assert "day_0_arm_1.sex" not in copy_of(project, "1")
        assert [(row["redcap_event_name"], row["rand_no"]) for row in redcap.written] == [("day_0_arm_1", "1")]

        redcap.put("2", "other_arm_2", "north", sex="F")
        sync()
        support.allocate(project, project.run.records.get(name="2"))
        sync()
        assert list(redcap.records["2"].events) == ["other_arm_2"]
    assert support.verification(project) is None


def test_a_new_group_becomes_a_site_but_a_renamed_one_never_does(redcap, trial):
    redcap.groups["east"] = "East Clinic"
    enroll(redcap, "1", group="east")
    assert (str(trial.run.records.get().site), randomized(trial)) == ("East Clinic", ["1"])

    redcap.groups = GROUPS | {"eastern": "Eastern Hospital"}
    redcap.put("1", group="eastern")
    enroll(redcap, "2", group="eastern")
    assert 'give the site here the name "Eastern Hospital"' in support.command("sync_redcap", "trial")[1]
    with configuring(trial, "tester"):
        trial.sites.filter(code="east").update(name="Eastern Hospital")
    sync()
    assert (allocation("2").site_code, trial.sites.count()) == ("east", 3)


def test_a_correction_after_randomization_is_copied_and_the_arm_stays(redcap, trial):
    enroll(redcap, "1")
    arm = allocation("1").arm

    save(redcap, "1", "baseline", "monitor_jo", sex="M")

    assert (copy_of(trial, "1")["sex"], allocation("1").arm, randomized(trial)) == ("M", arm, ["1"])
    assert support.entries(trial, "record_changed")[-1].actor == "monitor_jo (REDCap)"
    assert support.verification(trial) is None


def test_a_slow_reading_never_replaces_a_later_one(redcap, trial):
    save(redcap, "1", "baseline", sex="F")
    bridge = Bridge.of(trial)
    slow = copying.read(bridge, ["1"])
    save(redcap, "1", "baseline", sex="M")

    with writing(bridge.project) as project:
        copying.Copier(bridge, project, slow, ["1"]).copy({}, {})

    assert copy_of(trial, "1")["sex"] == "M"


def test_erased_identifiers_are_not_copied_again(redcap):
    project = connected(redcap, duplicate_fields=["initials"])
    enroll(redcap, "1", initials="Zebedee")
    support.member(project, "data_manager")

    erase_identifiers(support.signer(project, "data_manager"), project.run.records.get(), reason="Withdrew")
    save(redcap, "1", "baseline", sex="M")

    assert {key: copy_of(project, "1").get(key) for key in ("sex", "initials")} == {"sex": "M", "initials": None}
    assert not SealedValue.objects.filter(value="Zebedee").exists()
    assert support.verification(project) is None


def test_a_locked_trial_reads_nothing_but_still_sends_what_it_owes(redcap, trial, wait):
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    support.command("set_status", "trial", "locked", "--by", "asker", "--reason", "Done")
    redcap.locked = set()

    save(redcap, "1", "baseline", sex="M")
    enroll(redcap, "2")
    sync()

    assert (copy_of(trial, "1")["sex"], trial.run.records.count(), redcap.value("1", "rand_no")) == ("F", 1, "1")
    before = len(redcap.requests)
    wait(hours=2)
    work()
    assert len(redcap.requests) == before
