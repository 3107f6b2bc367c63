"""A form that was opened before the result arrived is saved after it."""

import pytest

from tests import support
from tests.connector.support import READY, connected, enroll, randomized, save, state, stock, sync

BLANKS = dict.fromkeys(["rand_no", "when", "fake", "rand_status"], "")


def result(redcap, name="1"):
    return {field: redcap.value(name, field) for field in BLANKS}


def log_requests(redcap):
    return [each.asked["record"] for each in redcap.requests if each.asked["content"] == "log"]


@pytest.mark.parametrize("fires_trigger", [True, False])
@pytest.mark.parametrize("blanked", [BLANKS, {"when": ""}])
def test_a_result_that_a_save_blanked_is_written_again(redcap, trial, fires_trigger, blanked):
    enroll(redcap, "1")
    given = result(redcap)

    if fires_trigger:
        save(redcap, "1", **blanked)
    else:
        redcap.put("1", **blanked)
        sync()

    assert (result(redcap), given["rand_no"]) == (given, "1")
    assert (randomized(trial), state("1").findings, set(log_requests(redcap))) == (["1"], [], {"1"})
    assert len(support.entries(trial, "redcap_written")) == 2


def test_a_correction_in_that_save_is_copied_too(redcap, trial):
    enroll(redcap, "1")

    save(redcap, "1", sex="M", **BLANKS)

    assert (redcap.value("1", "rand_no"), support.held(trial.run.records.get())["sex"]) == ("1", "M")


@pytest.mark.parametrize(("earlier", "is_repaired"), [("K-OLD", True), ("K-OTHER", False)])
def test_an_earlier_kit_is_replaced_but_another_is_only_listed(redcap, earlier, is_repaired):
    stock(connected(redcap, kits=True, kit_field="kit"))
    redcap.put("1", kit=earlier)
    redcap.put("1", kit="")
    enroll(redcap, "1")
    given = redcap.value("1", "kit")

    save(redcap, "1", kit="K-OLD")

    assert redcap.value("1", "kit") == (given if is_repaired else "K-OLD")
    assert state("1").findings == ([] if is_repaired else ["result_differs:kit"])


@pytest.mark.parametrize("arrives_by", ["being made", "being renamed"])
def test_somebody_else_with_the_same_name_and_answers_never_gets_the_result(redcap, trial, arrives_by):
    enroll(redcap, "1")
    given = result(redcap)
    redcap.put("1", **BLANKS)
    del redcap.records["1"]

    if arrives_by == "being renamed":
        redcap.put("2", group="north", **READY)
        redcap.rename("2", "1")
    save(redcap, "1", **READY)

    assert (result(redcap), given["rand_no"]) == (BLANKS, "1")
    assert "replaced:main" in state("1").findings


@pytest.mark.parametrize("action", ["Delete record 1", "Merge records", "Rename record 1"])
def test_nothing_is_written_past_a_logged_change_of_record(redcap, trial, action):
    enroll(redcap, "1")
    redcap.log.append({"action": action, "details": "", "record": "1"})

    save(redcap, "1", **BLANKS)

    assert (result(redcap), "replaced:main" in state("1").findings) == (BLANKS, True)


@pytest.mark.parametrize("is_somebody_else", [False, True])
def test_a_repair_that_had_to_wait_goes_only_to_the_same_record(redcap, trial, is_somebody_else):
    enroll(redcap, "1")
    redcap.locked = {("1", "randomization")}
    save(redcap, "1", **BLANKS)
    assert state("1").owed
    redcap.locked = set()
    if is_somebody_else:
        del redcap.records["1"]
        redcap.put("1", group="north", **READY | {"sex": "M"})

    sync()

    assert (result(redcap) == BLANKS, "replaced:main" in state("1").findings) == (is_somebody_else,) * 2
    assert support.held(trial.run.records.get())["sex"] == "F"


def test_a_record_that_was_wiped_and_used_again_does_not_get_the_result(redcap, trial):
    enroll(redcap, "1")

    redcap.put("1", **BLANKS, **dict.fromkeys(READY, ""))
    save(redcap, "1", **READY)

    assert (result(redcap), "replaced:main" in state("1").findings) == (BLANKS, True)


def test_a_result_that_keeps_being_blanked_is_listed_after_three_repairs(redcap, trial):
    enroll(redcap, "1")

    for _ in range(6):
        save(redcap, "1", when="")

    assert (len(redcap.written), state("1").findings) == (1 + 3, ["result_differs:when"])


def test_a_changed_number_is_left_for_a_person(redcap, trial):
    enroll(redcap, "1")

    save(redcap, "1", rand_no="77", when="")

    assert (redcap.value("1", "rand_no"), redcap.value("1", "when")) == ("77", "")


def test_without_the_log_the_record_is_listed_and_the_log_is_asked_for_once(redcap, trial):
    redcap.privileges.remove("log")
    enroll(redcap, "1")

    save(redcap, "1", **BLANKS)
    sync()

    assert (result(redcap), log_requests(redcap)) == (BLANKS, ["1"])
    assert "replaced:main" in state("1").findings
