import re
from dataclasses import replace
from unittest import mock

import pytest
from django.test import Client

from benchmarks.stand_in import Reply
from randomization.allocation import batch
from randomization.connector import connecting, decisions
from tests import support
from tests.connector.support import (
    DESIGN,
    FIELDS,
    READY,
    allocation,
    committed,
    connect,
    connected,
    enroll,
    failing,
    fire,
    go_live,
    make_project,
    randomized,
    save,
    state,
    sync,
    work,
)
from tests.html import Page
from trials.access import Access
from trials.actions.people import tokens
from trials.errors import Refusal

STATUS = "/projects/trial/redcap/"


def link(name, **more):
    return f"{STATUS}record/?record={name}" + "".join(f"&{key}={value}" for key, value in more.items())


def confirm(client, page, **more):
    form = next(each for each in Page(page).forms if "confirmed" in each.data)
    return client.post(page.request["PATH_INFO"], form.data | more, follow=True)


def set_status(status):
    assert support.command("set_status", "trial", status, "--by", "asker", "--reason", "As agreed")[1] is None


def test_completing_the_form_randomizes_through_the_one_action(redcap, trial):
    enroll(redcap, "101")

    assert randomized(trial) == ["101"]
    assert (allocation("101").source, allocation("101").randomized_by) == ("submit", "nurse (REDCap)")
    assert support.verification(trial) is None


@pytest.mark.parametrize("status", ["0", "1"])
def test_a_form_that_is_not_complete_randomizes_nobody(redcap, trial, status):
    enroll(redcap, "1", enrollment_complete=status)

    assert (randomized(trial), redcap.written) == ([], [])


def test_at_any_status_it_takes_a_save_of_that_form(redcap):
    project = connected(redcap, on_submit_status="any")

    save(redcap, "1", "baseline", sex="F", consent="1")
    assert randomized(project) == []
    save(redcap, "1", "enrollment")
    assert randomized(project) == ["1"]


def test_a_design_with_a_button_never_randomizes_by_itself(redcap):
    project = connected(redcap, on_submit="")

    enroll(redcap, "1")
    sync()

    assert randomized(project) == []


def test_repeated_triggers_give_one_allocation_or_one_refusal(redcap, trial):
    enroll(redcap, "yes")
    enroll(redcap, "no", consent="0")
    writes = len(redcap.written)

    for name in ("yes", "no") * 3:
        fire(redcap, name)
        work()
    sync("--all")

    assert (randomized(trial), len(support.entries(trial, "randomization_refused"))) == (["yes"], 1)
    assert len(redcap.written) == writes


def test_a_refused_record_is_tried_again_when_its_answers_change(redcap, trial):
    enroll(redcap, "1", sex="")

    redcap.put("1", sex="M")
    sync()

    assert (randomized(trial), redcap.value("1", "rand_status")) == (["1"], "Randomized: number 1.")


def test_resuming_a_paused_trial_randomizes_nobody_until_the_form_is_saved_again(redcap, trial):
    set_status("paused")
    enroll(redcap, "1")
    assert "The trial is paused. Save the form to try again." in redcap.value("1", "rand_status")

    set_status("live")
    sync("--all")
    assert randomized(trial) == []
    save(redcap, "1")
    assert randomized(trial) == ["1"]


def test_the_link_from_redcap_leads_to_the_button_for_a_record_not_yet_copied(redcap, sign_in):
    project = connected(redcap, on_submit="")
    staff = sign_in(project, "site_staff", "north")
    redcap.put("a b&c", group="north", **READY)

    result = confirm(staff, staff.get(link("a+b%26c", pid=212), follow=True))
    work()

    assert "is randomized" in result.text
    assert (allocation("a b&c").source, allocation("a b&c").randomized_by) == ("button", "site_staff_north")
    assert redcap.value("a b&c", "rand_no") == "1"


def test_the_link_opens_nothing_at_another_site_or_from_another_project(redcap, trial, sign_in):
    staff = sign_in(trial, "site_staff", "north")
    redcap.put("1", group="south", sex="F")
    redcap.put("2", group="north", sex="F")

    assert "REDCap has no record 1 at your sites" in staff.get(link("1")).text
    assert "REDCap has no record 9 at your sites" in staff.get(link("9")).text
    assert "another REDCap project" in staff.get(link("2", pid=213)).text
    assert Client().get(link("2"))["Location"].startswith("/sign-in/")


def test_the_button_reads_afresh_both_to_show_and_to_confirm(redcap, trial, sign_in):
    staff = sign_in(trial, "site_staff")
    save(redcap, "1", "baseline", sex="F", consent="0")
    redcap.put("1", consent="1")

    shown = staff.get(link("1"), follow=True)
    assert "Confirm and randomize" in shown.text
    redcap.put("1", sex="M")
    again = confirm(staff, shown)
    assert ("changed while you were checking" in again.text, randomized(trial)) == (True, [])
    confirm(staff, again)
    assert allocation("1").used["sex"] == "M"


def by_button(project, sign_in):
    staff = sign_in(project, "site_staff")
    return staff.post(f"{project.run.records.get(name='1').url(project)}randomize/", {"confirmed": ""}).text


def by_command(project, sign_in):
    return " ".join(filter(None, support.command("randomize", "trial", "1")))


def by_api(project, sign_in):
    token = tokens.issue(project, support.member(project, "site_staff"), "tester")
    return Client().post("/api/", {"token": token, "content": "record", "action": "randomize", "record": "1"}).text


def by_batch_job(project, sign_in):
    with mock.patch.object(batch, "AT_ONCE", 0):
        job = batch.run_batch(
            Access.of(support.member(project, "data_manager"), project), project.run.records.get(name="1").pk
        )
    support.run_jobs()
    job.refresh_from_db()
    return job.result_json + job.failure_json


@pytest.mark.parametrize("way", [by_button, by_command, by_api, by_batch_job])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda redcap: redcap.put("1", consent="0"), "not_eligible|eligibility rule"),
        (lambda redcap: redcap.put("1", rand_no="7"), "randomized_in_redcap|already holds a result"),
        (lambda redcap: redcap.records.clear(), "not_in_redcap|deleted or renamed"),
        (lambda redcap: setattr(redcap, "fault", failing(Reply(500, ""))), "out of date"),
    ],
)
def test_every_way_of_randomizing_reads_afresh_and_refuses_alike(redcap, trial, sign_in, way, change, said):
    save(redcap, "1", "baseline", sex="F", consent="1")
    change(redcap)

    assert re.search(said, way(trial, sign_in))
    assert randomized(trial) == []


def test_a_likely_duplicate_is_told_so_and_can_be_confirmed_by_the_button(redcap, sign_in):
    project = connected(redcap, duplicate_fields=["initials"])
    enroll(redcap, "1", initials="AB")
    enroll(redcap, "2", initials="AB")
    assert "If this is a different person, confirm that in Trialdraw." in redcap.value("2", "rand_status")

    staff = sign_in(project, "site_staff")
    confirm(staff, staff.get(link("2"), follow=True), another_person="on")
    work()

    assert redcap.value("2", "rand_no") == "2"


def test_a_record_complete_before_connecting_is_listed_and_never_randomized_unasked(redcap, sign_in):
    redcap.put("before", group="north", **READY)
    redcap.put("begun", group="north", sex="F")
    project = connected(redcap)
    redcap.put("after", group="north", **READY)
    sync()
    assert (randomized(project), redcap.value("before", "rand_status")) == (["after"], "")

    save(redcap, "before", sex="M")
    save(redcap, "before", enrollment_complete="1")
    enroll(redcap, "before")
    enroll(redcap, "begun")

    assert randomized(project) == ["after", "begun"]
    assert "ask the data manager" in redcap.value("before", "rand_status")
    assert "unless a person asks" in sign_in(project, "data_manager").get(STATUS).text


def test_a_data_manager_randomizes_some_of_those_listed_and_leaves_the_others(redcap, sign_in):
    for name in "123":
        redcap.put(name, group="north", **READY)
    project = connected(redcap)
    manager = sign_in(project, "data_manager")
    work()

    manager.post(STATUS, {"do": "randomize", "record": ["3", "1"], "reason": "Consented yesterday"})
    manager.post(STATUS, {"do": "acknowledge", "record": ["2"], "reason": "A practice record"})
    sync("--all")

    assert (randomized(project), allocation("1").randomized_by, redcap.value("3", "rand_no")) == (
        ["1", "3"],
        "data_manager",
        "2",
    )
    assert "Needs a person (0)" in manager.get(STATUS).text
    assert [each.record for each in support.entries(project, "redcap_decided")] == ["3", "1", "2"]
    assert support.verification(project) is None


def test_all_earlier_records_can_be_left_out_at_once_and_a_batch_then_passes_over_them(redcap, sign_in):
    for name in range(60):
        redcap.put(str(name), group="north", **READY)
    redcap.put("renamed", group="north", **READY, rand_no="7")
    redcap.put("begun", group="north", sex="F", consent="1")
    project = connected(redcap)
    work()

    page = sign_in(project, "data_manager").post(STATUS, {"do": "leave_out", "reason": "The pilot"}, follow=True).text
    support.command("randomize", "trial", "--all")

    assert all(each in page for each in ("Needs a person (1)", "Acknowledged (60)"))
    assert randomized(project) == ["begun"]


def test_only_a_listed_record_can_be_randomized_from_the_list(redcap, trial):
    save(redcap, "1", "baseline", sex="F", consent="1")

    with pytest.raises(Refusal, match="not waiting to be randomized"):
        decisions.randomize_listed(support.shell(trial), ["1"], "Why not")


def test_records_complete_before_going_live_are_listed_and_a_test_result_blocks(redcap):
    project = connected(redcap, live=False)
    enroll(redcap, "tested")
    enroll(redcap, "refused", consent="0")
    assert redcap.value("tested", "rand_status") == "TEST, not real. Randomized: number 1."

    go_live(redcap, project)
    redcap.put("real", group="north", **READY)
    enroll(redcap, "refused")
    enroll(redcap, "tested")
    sync()

    assert randomized(project) == ["real"]
    assert (state("tested").findings, state("refused").findings) == (["holds_result:main"], ["held:main"])


def test_if_redcap_is_down_at_going_live_whatever_is_complete_when_it_returns_is_listed(redcap):
    project = make_project(redcap)
    connect(redcap)
    project.refresh_from_db()
    redcap.fault = failing(Reply(500, ""))
    with committed():
        support.go_live(project)
    redcap.put("1", group="north", **READY)
    redcap.fault = None

    sync()

    assert (randomized(project), state("1").findings) == ([], ["held:main"])


def test_a_design_that_begins_to_randomize_on_saving_leaves_earlier_saves_alone(redcap):
    project = connected(redcap, on_submit="")
    enroll(redcap, "1")
    make_project(redcap)
    amend = ["amend_design", "trial", "--by", "asker", "--approved-by", "approver", "--reason", "Fewer clicks"]
    assert support.command(*amend, "--counts", "carry-on")[1] is None

    work()
    enroll(redcap, "2")
    sync("--all")

    assert randomized(project) == ["2"]


def test_an_amendment_that_reads_another_field_randomizes_nobody_who_was_refused(redcap, trial):
    set_status("paused")
    enroll(redcap, "1", age="50")
    enroll(redcap, "2", age="60")
    set_status("live")
    make_project(redcap, eligibility='[consent] = "1" and [age] > 17')
    amend = ["amend_design", "trial", "--by", "asker", "--approved-by", "approver", "--reason", "Adults only"]
    assert support.command(*amend, "--counts", "carry-on")[1] is None

    sync("--all")
    assert randomized(trial) == []

    redcap.put("2", age="61")
    sync()
    assert randomized(trial) == ["2"]


@pytest.mark.parametrize("connects_again", [False, True])
def test_earlier_records_that_the_tokens_group_hid_are_left_to_a_person(redcap, connects_again):
    redcap.settings["in_production"] = 0
    redcap.privileges.discard("dag")
    redcap.users_group = "north"
    redcap.put("1", group="north", sex="F")
    redcap.put("2", group="south", **READY | {"sex": "M"})
    connect(redcap)
    with committed():
        project = support.load_project({"randomization": support.DESIGN | DESIGN | {"strata": []}}, FIELDS)[0]
    sync()

    redcap.users_group = ""
    if connects_again:
        redcap.privileges.add("dag")
        connect(redcap)
    sync("--all")
    enroll(redcap, "3")

    assert (randomized(project), state("2").findings) == (["3"], ["held:main"])


def test_a_renamed_record_that_was_left_to_a_person_still_is(redcap):
    redcap.put("1", group="north", **READY)
    project = connected(redcap)
    work()

    redcap.rename("1", "001")
    redcap.put("2", group="north", **READY | {"sex": "M"})
    sync()

    assert (randomized(project), state("001").findings) == (["2"], ["held:main"])


def test_a_project_that_is_not_in_production_serves_only_a_test_run(redcap):
    project = connected(redcap, live=False)
    enroll(redcap, "1")
    assert randomized(project) == ["1"]

    with pytest.raises(Refusal, match="not in production"):
        support.go_live(project)
    redcap.settings["in_production"] = 1
    assert support.go_live(project).run.is_live


def test_a_test_run_gives_and_writes_nothing_in_a_project_in_production(redcap, sign_in):
    project = make_project(redcap)
    _, warnings = connecting.connect("trial", redcap.url, redcap.token, actor="tester")
    project.refresh_from_db()

    enroll(redcap, "1")

    assert "redcap_unfit" in support.command("randomize", "trial", "1")[0]
    work()
    assert (randomized(project), redcap.written) == ([], [])
    assert "until you go live" in str(warnings)
    assert "but this is a test run" in sign_in(project, "designer").get(STATUS).text
    go_live(redcap, project)
    work()
    assert (randomized(project), state("1").findings) == ([], ["held:main"])


def test_a_test_result_that_waits_is_not_written_once_redcap_is_in_production(redcap):
    project = connected(redcap, live=False)
    redcap.locked = {("1", "randomization")}
    enroll(redcap, "1")
    redcap.settings["in_production"], redcap.locked = 1, set()

    assert "Nobody can be randomized" in support.command("sync_redcap", "trial")[1]

    assert (randomized(project), redcap.value("1", "rand_no")) == (["1"], "")


@pytest.mark.parametrize(("setting", "wrong"), [("in_production", 0), ("randomization_enabled", 1)])
def test_a_change_in_redcaps_settings_holds_up_randomizing_until_it_is_undone(redcap, trial, wait, setting, wrong):
    work()
    redcap.settings[setting] = wrong
    wait(seconds=11)

    enroll(redcap, "1")

    assert (randomized(trial), "tried again by itself" in redcap.value("1", "rand_status")) == ([], True)
    assert "Nobody can be randomized" in support.command("sync_redcap", "trial")[1]
    redcap.settings[setting] = 1 - wrong
    sync()
    assert redcap.value("1", "rand_no") == "1"


def test_codes_that_redcap_has_relabeled_stop_randomizing_until_a_data_manager_accepts_them(
    redcap, trial, wait, sign_in
):
    work()
    redcap.fields["sex"] = replace(redcap.fields["sex"], choices_or_formula="F, Woman | M, Man")
    wait(seconds=11)
    enroll(redcap, "1")
    manager = sign_in(trial, "data_manager")
    form = next(each for each in Page(manager.get(STATUS)).forms if "difference" in each.data)
    assert (randomized(trial), form.data["difference"]) == (
        [],
        'In REDCap, sex now has the choices "F, Woman | M, Man".',
    )

    manager.post(STATUS, form.data | {"do": "accept", "reason": "Only reworded"})
    work()
    assert randomized(trial) == ["1"]

    redcap.fields["sex"] = replace(redcap.fields["sex"], choices_or_formula="F, Man | M, Woman")
    wait(seconds=11)
    enroll(redcap, "2")
    assert randomized(trial) == ["1"]


def test_a_design_set_up_after_connecting_takes_effect(redcap):
    redcap.settings["in_production"] = 0
    redcap.put("before", group="north", **READY)
    assert connect(redcap)[1] is None
    work()

    with committed():
        project = make_project(redcap)
    redcap.put("after", group="north", **READY)
    sync()

    assert randomized(project) == ["after"]


def test_a_lists_own_factors_are_copied(redcap, tmp_path):
    project = connected(redcap, live=False, method="list", modes=[support.mode(variables=())], strata=[])
    (tmp_path / "table.csv").write_text(
        "arm,cohort\n" + "".join(f"{arm},{each}\n" for each in ("adult", "child") for arm in "APPAPAAP")
    )
    assert (
        support.command("activate_list", "trial", tmp_path / "table.csv", "--accept-warnings", "--reason", "Small")[1]
        is None
    )

    enroll(redcap, "1", cohort="child")

    assert (randomized(project), allocation("1").used) == (["1"], {"cohort": "child"})


def test_what_decides_an_arms_availability_is_copied_and_a_refusal_says_why(redcap):
    arms = [{"code": "P"}, {"code": "A", "available_if": '[smoker] = "0"'}]
    project = connected(redcap, control="P", modes=[{"arms": arms, "variables": ["sex"]}])

    enroll(redcap, "1", smoker="1")
    enroll(redcap, "2", smoker="0")

    assert (randomized(project), "Aspirin (A)" in redcap.value("1", "rand_status")) == (["2"], True)
