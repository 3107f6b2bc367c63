from dataclasses import replace
from datetime import UTC, datetime
from unittest import mock

import pytest
from django.contrib.auth.models import User

from benchmarks.stand_in import Reply
from randomization.models import RedcapConnection
from tests import support
from tests.connector.support import (
    READY,
    allocation,
    connected,
    enroll,
    failing,
    fire,
    randomized,
    save,
    state,
    sync,
    work,
)
from trials.actions.conduct import restores
from trials.models import Letter

STATUS = "/projects/trial/redcap/"


def manager(project, *sites):
    user = support.member(project, "data_manager", *sites)
    User.objects.filter(pk=user.pk).update(email=f"{user.username}@example.org")


def reminders():
    return [(each.to, each.body) for each in Letter.objects.filter(subject__contains="REDCap needs").order_by("pk")]


def test_the_page_shows_the_last_contact_and_what_waits_and_why(redcap, trial, sign_in):
    monitor = sign_in(trial, "monitor")
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    enroll(redcap, "2", consent="0")
    redcap.put("3", group="north")
    fire(redcap, "3")
    RedcapConnection.objects.update(last_contact_at=datetime(2026, 5, 6, 7, 8, tzinfo=UTC))

    page = monitor.get(STATUS).text

    assert "6 May 2026, 07:08" in page
    assert "Waiting to be read</dt><dd>1 record" in page
    assert "Not yet written: Fake allocation, Randomization number, Randomization status, Randomized at." in page
    assert "the form is locked" in page
    assert "No worker is running" in page
    assert "do not meet the trial&#x27;s eligibility rule" in monitor.get(f"{STATUS}?show=refused").text


def test_a_result_that_no_worker_has_taken_up_is_counted(redcap, trial, sign_in):
    save(redcap, "1", "baseline", sex="F", consent="1")
    support.command("randomize", "trial", "1")

    assert "The results of 1 record" in sign_in(trial, "monitor").get(STATUS).text


def test_a_changed_arm_is_shown_left_alone_and_put_right_on_request(redcap, sign_in):
    project = connected(redcap, blinded=False)
    client = sign_in(project, "data_manager")
    enroll(redcap, "1")

    save(redcap, "1", "randomization", arm="C")
    assert "Allocation&quot; holds something else in REDCap than here." in client.get(STATUS).text
    assert redcap.value("1", "arm") == "C"

    client.post(STATUS, {"do": "write", "record": "1", "reason": "Typed over"})
    work()
    assert (redcap.value("1", "arm"), state("1").findings) == (allocation("1").arm, [])


def test_a_changed_value_is_shown_until_it_is_acknowledged_or_changed_back(redcap, trial, sign_in):
    client = sign_in(trial, "data_manager")
    enroll(redcap, "1")
    enroll(redcap, "2")
    for name in "12":
        save(redcap, name, "baseline", sex="M")
    assert client.get(STATUS).text.count("Sex&quot; has been changed since randomization used it.") == 2

    client.post(STATUS, {"do": "acknowledge", "record": "1", "reason": "A true correction"})
    save(redcap, "2", "baseline", sex="F")
    sync("--all")
    assert all(each in client.get(STATUS).text for each in ("Needs a person (0)", "Acknowledged (1)"))

    save(redcap, "1", "randomization", when="2020-01-01 00:00:00")
    assert state("1").open_findings == ["result_differs:when"]


@pytest.mark.parametrize(
    ("name", "change", "said", "stops"),
    [
        ("sex", {"choices_or_formula": "F, Female | M, Male | X, Other"}, "sex now has the choices", False),
        ("sex", {"choices_or_formula": "F, Male | M, Female"}, "sex now has the choices", True),
        ("sex", {"type": "dropdown"}, "sex is now of the type dropdown", False),
        ("sex", {"label": "Gender"}, "sex now has the label", False),
        ("sex", {"identifier": True}, "sex is now marked as an identifier", False),
        ("consent", {"branching": "[age] > 17"}, "consent now has the branching logic", True),
        ("band", {"choices_or_formula": "if([age] < 70, 1, 2)"}, "band now has the formula", True),
        ("arm", {"choices_or_formula": "A, Placebo | P, Aspirin"}, "arm now has the choices", True),
    ],
)
def test_a_changed_dictionary_is_shown_and_stops_randomizing_if_it_could_change_a_meaning(
    redcap, sign_in, name, change, said, stops
):
    project = connected(redcap, modes=[support.mode(variables=["sex", "band"])])
    redcap.fields[name] = replace(redcap.fields[name], **change)
    redcap.fields["comment"] = replace(redcap.fields["comment"], type="nonsense")
    redcap.put("1", group="north", age="50", **READY)

    support.command("sync_redcap", "trial")

    page = sign_in(project, "monitor").get(STATUS).text
    assert (said in page, "This stops randomizing." in page, "comment" in page) == (True, stops, False)
    assert randomized(project) == ([] if stops else ["1"])


def test_each_role_sees_and_decides_only_what_it_may(redcap, sign_in):
    redcap.put("in-the-north", group="north", **READY)
    redcap.put("in-the-south", group="south", **READY)
    project = connected(redcap)
    work()
    local, asked = (
        sign_in(project, "data_manager", "north"),
        {"do": "randomize", "record": "in-the-south", "reason": "x"},
    )

    assert ("in-the-north" in local.get(STATUS).text, "in-the-south" in local.get(STATUS).text) == (True, False)
    assert "not at your sites" in local.post(STATUS, asked).text
    assert "Give a reason" in local.post(STATUS, asked | {"record": "in-the-north", "reason": " "}).text
    assert "Tick at least one" in local.post(STATUS, {"do": "acknowledge", "reason": "x"}).text
    assert local.post(STATUS, {"do": "accept", "reason": "x"}).status_code == 403
    assert "in-the-" not in sign_in(project, "designer").get(STATUS).text
    assert [sign_in(project, role).post(STATUS, asked).status_code for role in ("monitor", "statistician")] == [403] * 2
    assert sign_in(project, "site_staff").get(STATUS).status_code == 403
    assert randomized(project) == []


def test_check_now_has_a_worker_read_everything_and_try_every_write(redcap, trial, sign_in):
    enroll(redcap, "gone")
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1", sex="M")
    del redcap.records["gone"]
    redcap.locked = set()

    sign_in(trial, "monitor").post(STATUS, {"do": "check"})
    work()

    assert (redcap.value("1", "rand_no"), state("gone").findings) == ("2", ["gone:"])


def test_data_managers_are_emailed_when_a_difference_stays_and_then_daily(redcap, trial, wait):
    for sites in ((), ["north"], ["south"]):
        manager(trial, *sites)
    enroll(redcap, "participant-1")
    save(redcap, "participant-1", "baseline", sex="M")

    for minutes, expected in [(59, 0), (2, 2), (120, 2), (22 * 60, 4)]:
        wait(minutes=minutes)
        work()
        assert len(reminders()) == expected

    assert {to for to, _ in reminders()} == {"data_manager@example.org", "data_manager_north@example.org"}
    assert all("or differ: 1." in body and "participant-1" not in body for _, body in reminders())


def test_a_trouble_that_passes_is_not_emailed_and_an_outage_that_stays_is(redcap, trial, wait, sign_in):
    manager(trial)
    for minutes, fault in [(1, Reply(500, "")), (30, None), (40, Reply(500, "")), (30, Reply(500, ""))]:
        redcap.fault = fault and failing(fault)
        wait(minutes=minutes)
        work()
    assert reminders() == []

    wait(minutes=31)
    work()

    assert ["REDCap cannot be read." in body for _, body in reminders()] == [True]
    page = sign_in(trial, "data_manager", username="other").get("/projects/trial/records/").text
    assert "The connection to REDCap needs attention." in page


def test_an_unexpected_error_is_shown_without_its_text_and_tried_again(redcap, trial, wait):
    with mock.patch("randomization.connector.sync.writing.write_some", side_effect=KeyError("Aspirin")):
        enroll(redcap, "1")
    assert RedcapConnection.objects.get().error.startswith("Trialdraw met an unexpected KeyError.")

    wait(seconds=2)
    work()
    assert redcap.value("1", "rand_no") == "1"


def test_nothing_is_written_or_randomized_until_a_restored_project_resumes(redcap, trial, sign_in):
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    redcap.locked, before = set(), len(redcap.written)
    restores.verify_and_pause("operator", datetime.now(UTC))

    enroll(redcap, "2")
    sync()

    client = sign_in(trial, "data_manager")
    assert (len(redcap.written), randomized(trial)) == (before, ["1"])
    assert "until the restored project resumes" in client.get(STATUS).text
    assert "A superuser connects REDCap again" in client.get("/projects/trial/status/restored/").text
    support.command("set_status", "trial", "live", "--by", "asker", "--reason", "Nothing was lost")
    sync()
    assert (redcap.value("1", "rand_no"), randomized(trial)) == ("1", ["1"])
