import json
from dataclasses import replace
from datetime import UTC, datetime
from unittest import mock

import pytest

from benchmarks.stand_in import Reply
from randomization.connector import client, decisions
from randomization.methods.draws import uniform
from randomization.models import Kit
from tests import support
from tests.blinding.crawler import undone
from tests.blinding.worlds import mirrored
from tests.connector.support import (
    HTML,
    READY,
    allocation,
    connect,
    connected,
    enroll,
    failing,
    make_project,
    randomized,
    save,
    state,
    stock,
    sync,
    work,
)
from trials.errors import Refusal

RESULTS = {"record_id", "rand_no", "when", "fake", "rand_status"}


def test_a_blinded_trial_writes_the_number_time_kit_and_fake_but_never_the_arm_or_diagnostics(redcap):
    project = connected(redcap, kits=True, kit_field="kit")
    stock(project)

    enroll(redcap, "1")

    made = allocation("1")
    assert redcap.written == [
        {
            "record_id": "1",
            "rand_no": "1",
            "when": f"{made.randomized_at:%Y-%m-%d %H:%M:%S}",
            "kit": Kit.objects.get(record=made.record).number,
            "fake": made.fake_arm,
            "rand_status": "Randomized: number 1.",
        }
    ]
    assert support.entries(project, "redcap_written")[0].details == {
        "fields": ["fake", "kit", "rand_no", "rand_status", "when"]
    }


def test_an_open_label_trial_writes_the_arm_but_no_diagnostics(redcap):
    connected(redcap, blinded=False)

    enroll(redcap, "1")

    assert redcap.value("1", "arm") == allocation("1").arm
    assert redcap.written[0].keys() == RESULTS | {"arm"}


def test_only_the_fields_that_the_design_has_are_written(redcap):
    connected(redcap, fake_field="", time_field="", status_field="")

    enroll(redcap, "1")
    enroll(redcap, "2", consent="0")

    assert redcap.written == [{"record_id": "1", "rand_no": "1"}]


def test_releasing_the_codes_sends_no_arm(redcap, trial):
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    support.member(trial, "statistician")
    support.command("set_status", "trial", "locked", "--by", "asker", "--reason", "Done")
    assert support.command("release_codes", "trial", "--by", "statistician", "--reason", "Done")[1] is None
    redcap.locked = set()

    sync()

    assert redcap.value("1", "rand_no") == "1"
    assert all(row.keys() == RESULTS for row in redcap.written)


@pytest.mark.parametrize(
    ("validation", "written"),
    [
        ("date_dmy", "2026-05-07"),
        ("datetime_mdy", "2026-05-07 08:30"),
        ("datetime_seconds_ymd", "2026-05-07 08:30:15"),
        ("", "2026-05-07 08:30:15"),
        ("time", "08:30"),
    ],
)
def test_the_time_is_the_sites_and_a_date_only_field_gets_a_date(redcap, validation, written):
    redcap.fields["when"] = replace(redcap.fields["when"], validation=validation)
    connected(redcap)

    with mock.patch("django.utils.timezone.now", return_value=datetime(2026, 5, 6, 23, 30, 15, tzinfo=UTC)):
        enroll(redcap, "1", group="south")

    assert (redcap.value("1", "when"), state("1").findings) == (written, [])


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"consent": "0"}, "The answers do not meet the trial's eligibility rule."),
        ({"sex": ""}, "Sex has no answer."),
        ({"group": ""}, "The record is at no site"),
    ],
)
def test_a_refusal_is_written_in_plain_words(redcap, trial, values, said):
    enroll(redcap, "1", **values)

    assert redcap.value("1", "rand_status").startswith("Not randomized (20")
    assert said in redcap.value("1", "rand_status")
    assert redcap.written[0].keys() == {"record_id", "rand_status"}


def test_a_refusal_can_put_the_form_back_to_incomplete_each_time(redcap):
    project = connected(redcap, reset_on_refusal=True)

    for _ in range(2):
        enroll(redcap, "1", consent="0")
        assert redcap.value("1", "enrollment_complete") == "0"
    enroll(redcap, "1")

    assert (randomized(project), redcap.value("1", "enrollment_complete")) == (["1"], "2")


def test_a_replacement_kit_is_written(redcap, sign_in):
    project = connected(redcap, kits=True, kit_field="kit")
    stock(project)
    enroll(redcap, "1")
    first, url = redcap.value("1", "kit"), f"{project.run.records.get().url(project)}replace-kit/"

    sign_in(project, "site_staff").post(url, {"current": first, "reason": "Dropped"})
    work()

    assert first != redcap.value("1", "kit") == Kit.objects.get(state="given").number


def test_an_allocation_by_the_command_is_written_too(redcap, trial):
    save(redcap, "1", "baseline", sex="F", consent="1")

    support.command("randomize", "trial", "1")
    work()

    assert redcap.value("1", "rand_no") == "1"


def test_a_lost_answer_causes_neither_a_second_allocation_nor_a_second_write(redcap, trial, wait):
    redcap.fault = lambda asked, answer: (answer() and None) if "data" in asked else answer()
    enroll(redcap, "1")
    assert state("1").write_attempts == 1
    redcap.fault = None

    wait(seconds=5)
    enroll(redcap, "1")

    assert (randomized(trial), len(redcap.written), state("1").owed, state("1").findings) == (["1"], 1, [], [])


@pytest.mark.parametrize(
    "fault",
    [
        failing(Reply(403, "ERROR: No"), only_writes=True),
        failing(Reply(500, ""), only_writes=True),
        failing(HTML, only_writes=True),
        failing(Reply(200, '{"count": 0}'), only_writes=True),
        "hang",
    ],
)
def test_a_write_is_tried_through_a_days_outage_until_it_succeeds(redcap, trial, wait, monkeypatch, fault):
    def hang(asked, answer):
        if "data" not in asked:
            return answer()
        return redcap.closing.wait() and None

    def impatient(self, rows, write=client.Client.write):
        with mock.patch.object(client, "ANSWER_SECONDS", 0.05):
            write(self, rows)

    redcap.fault = hang if fault == "hang" else fault
    with mock.patch.object(client.Client, "write", impatient if fault == "hang" else client.Client.write):
        enroll(redcap, "1")
        for _ in range(4):
            wait(hours=6)
            enroll(redcap, "1")
        assert "tried again" in support.command("sync_redcap", "trial")[1]
    assert (redcap.value("1", "rand_no"), state("1").write_attempts) == ("", 6)
    redcap.fault = None

    wait(minutes=10)
    work()

    assert (randomized(trial), redcap.value("1", "rand_no"), state("1").trouble_since) == (["1"], "1", None)


def test_a_locked_form_holds_up_only_its_own_record_and_its_error_is_not_kept(redcap, sign_in, caplog):
    project = connected(redcap, blinded=False)
    redcap.locked = {("2", "randomization")}
    for name in "123":
        redcap.put(name, group="north", **READY)

    assert "2: Not yet written" in sync()

    assert [redcap.value(name, "rand_no") for name in "123"] == ["1", "", "3"]
    assert state("2").write_error == "REDCap refused to write to records: the form is locked."
    assert "the form is locked" in sign_in(project, "data_manager").get("/projects/trial/redcap/").text
    assert '"arm"' not in caplog.text
    enroll(redcap, "2")
    redcap.locked = set()
    sync()
    assert (randomized(project), redcap.value("2", "rand_no")) == (["1", "2", "3"], "2")


def test_a_deleted_record_is_never_brought_back(redcap, trial):
    redcap.locked = {("1", "randomization"), ("refused", "randomization")}
    enroll(redcap, "1")
    enroll(redcap, "refused", consent="0")
    redcap.records.clear()
    redcap.locked = set()

    sync()

    assert (redcap.records, state("1").findings) == ({}, ["gone:"])
    with pytest.raises(Refusal, match="never created there"):
        decisions.write_again(support.shell(trial), ["1"], "Please")


def test_a_record_deleted_between_reading_and_randomizing_is_not_brought_back(redcap, trial):
    def delete_once_read(asked, answer):
        reply = answer()
        if asked.get("records[0]") == "1":
            redcap.records.clear()
        return reply

    work()
    redcap.fault = delete_once_read
    enroll(redcap, "1")

    assert (randomized(trial), redcap.records) == (["1"], {})


def just_before_the_write(redcap, happen):
    def fault(asked, answer):
        if "data" in asked:
            redcap.fault = None
            happen()
        return answer()

    work()
    redcap.fault = fault


def test_a_record_deleted_as_its_result_is_written_keeps_its_values_here_and_is_listed(redcap, trial):
    just_before_the_write(redcap, redcap.records.clear)

    enroll(redcap, "1")
    sync("--all")

    record = trial.run.records.get()
    assert (support.held(record)["sex"], record.site.code) == ("F", "north")
    assert (redcap.value("1", "sex"), state("1").findings) == ("", ["gone:", "recreated:"])
    redcap.records.clear()
    sync("--all")
    assert (redcap.records, state("1").findings) == ({}, ["gone:"])


def test_a_record_renamed_as_its_result_is_written_is_not_randomized_again(redcap, trial):
    just_before_the_write(redcap, lambda: redcap.rename("1", "001"))

    enroll(redcap, "1")
    enroll(redcap, "001")
    sync("--all")

    assert (randomized(trial), state("001").findings) == (["1"], ["renamed:1"])


def test_a_renamed_record_that_holds_its_number_is_not_randomized_again(redcap, trial):
    enroll(redcap, "1")
    redcap.rename("1", "001")

    enroll(redcap, "001")
    sync("--all")
    assert (state("1").findings, state("001").findings) == (["gone:"], ["holds_result:main"])
    assert (list(redcap.records), redcap.value("001", "rand_status")) == (["001"], "Randomized: number 1.")

    enroll(redcap, "001", rand_no="", when="", fake="", rand_status="")
    assert randomized(trial) == ["1"]


@pytest.mark.parametrize("design", [{}, {"number_field": "", "status_field": "", "time_field": "", "fake_field": ""}])
def test_a_record_renamed_before_it_holds_a_number_is_not_randomized_again(redcap, design):
    project = connected(redcap, **design)
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    redcap.rename("1", "001")

    enroll(redcap, "001")
    enroll(redcap, "2", sex="M")
    sync()

    assert (randomized(project), state("001").findings) == (["1", "2"], ["renamed:1"])
    assert "likely_renamed" in support.command("randomize", "trial", "001")[0]
    assert "1" not in redcap.records


@pytest.mark.parametrize("deletion_is_noticed", [True, False])
@pytest.mark.parametrize("on_submit", ["enrollment", ""])
def test_a_record_renamed_to_a_deleted_ones_name_is_not_randomized_again(redcap, on_submit, deletion_is_noticed):
    project = connected(redcap, on_submit=on_submit)
    save(redcap, "1", sex="F")
    redcap.locked = {("2", "randomization")}
    enroll(redcap, "2")
    support.command("randomize", "trial", "2")
    del redcap.records["1"]
    if deletion_is_noticed:
        sync("--all")

    redcap.rename("2", "1")
    sync()
    support.command("randomize", "trial", "1")

    assert (randomized(project), state("1").findings) == (["2"], ["renamed:2"])


def test_a_number_that_is_also_a_missing_data_code_is_still_a_result(redcap):
    redcap.settings["missing_data_codes"] = "1, Not asked | UNK, Unknown"
    project = connected(redcap, time_field="", fake_field="", status_field="", eligibility="")
    enroll(redcap, "1", rand_no="UNK")
    sync("--all")
    assert (redcap.value("1", "rand_no"), state("1").findings) == ("1", [])

    redcap.rename("1", "001")
    enroll(redcap, "001", sex="M")

    assert randomized(project) == ["1"]


def test_somebody_who_only_looks_like_a_deleted_record_can_be_randomized_once_that_is_checked(redcap, trial):
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    enroll(redcap, "2")
    del redcap.records["1"]
    enroll(redcap, "3")
    assert randomized(trial) == ["1", "2"]

    decisions.acknowledge(support.shell(trial), ["3"], "Another person")
    work()
    assert (randomized(trial), state("3").open_findings) == (["1", "2"], ["held:main"])
    decisions.randomize_listed(support.shell(trial), ["3"], "Another person")
    assert randomized(trial) == ["1", "2", "3"]


@pytest.mark.parametrize("was_written", [True, False])
def test_a_new_participant_who_gets_a_deleted_ones_name_never_gets_their_result(redcap, trial, was_written):
    redcap.locked = set() if was_written else {("1", "randomization")}
    enroll(redcap, "1")
    del redcap.records["1"]
    redcap.locked = set()
    if not was_written:
        sync()

    enroll(redcap, "1", sex="M")
    sync()

    assert (redcap.value("1", "rand_no"), support.held(trial.run.records.get())["sex"]) == ("", "F")
    assert "replaced:main" in state("1").findings


def test_another_number_in_redcap_is_never_overwritten_unasked(redcap, trial):
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    redcap.put("1", rand_no="77")
    redcap.locked = set()

    sync()

    assert (redcap.value("1", "rand_no"), redcap.value("1", "when")) == ("77", "")
    assert "result_differs:rand_no" in state("1").findings


def test_an_allocation_made_before_connecting_is_written_only_when_a_person_asks(redcap):
    redcap.settings["in_production"] = 0
    project = make_project(redcap)
    support.allocate(project, support.put(project, "1", **READY))
    redcap.put("1", group="north", **READY)
    connect(redcap)
    sync()
    assert (redcap.written, "replaced:main" in state("1").findings) == ([], True)

    decisions.write_again(support.shell(project), ["1"], "The same person")
    work()

    assert (redcap.value("1", "rand_no"), state("1").findings) == ("1", [])


def test_what_redcap_is_sent_in_a_blinded_trial_does_not_depend_on_the_arm(redcap):
    sent, arms = [], []
    for draw in (uniform, mirrored):
        redcap.records.clear()
        with undone(), support.known_secret(), mock.patch("randomization.minimization.engine.uniform", draw):
            with mock.patch("django.utils.timezone.now", return_value=datetime(2026, 5, 6, tzinfo=UTC)):
                project = connected(redcap)
                redcap.requests.clear()
                for name in "1234":
                    enroll(redcap, name)
                    save(redcap, name, "randomization", arm="A")
                sent.append((json.dumps(redcap.written), [state(name).findings for name in "1234"]))
            arms.append(list(project.run.allocations.order_by("number").values_list("arm", flat=True)))

    assert all(one != other for one, other in zip(*arms, strict=True))
    assert sent[0] == sent[1]
