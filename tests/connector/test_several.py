"""A connected project with several randomizations."""

import json

import pytest
from django.test import Client

from randomization.connector import decisions
from randomization.models import Allocation
from tests import support
from tests.connector.support import DESIGN, READY, connect, enroll, save, state, sync, work
from tests.connector.test_moving import settings_file
from trials.dictionary.fields import FieldSpec

ARMS = "H, Heparin | N, None"
SECOND = {
    **{"method": "simple", "field": "second", "number_field": "second_no", "status_field": "second_status"},
    **{"blinded": False, "modes": [{"arms": [{"code": "H"}, {"code": "N"}]}]},
}
LATER = {"after": "main", "on_submit": "progress"}


@pytest.fixture
def two(redcap):
    """Makes a live, connected project whose main randomization is blinded and whose second is open."""
    for field in [
        FieldSpec("worse", "progress", type="yesno", label="Has got worse"),
        FieldSpec("second", "result_2", type="radio", label="Second allocation", choices_or_formula=ARMS),
        FieldSpec("second_no", "result_2", label="Second number"),
        FieldSpec("second_status", "result_2", label="Second status"),
    ]:
        redcap.fields[field.name] = field

    def make(*, is_connected=True, **second):
        document = {"sites": [{"code": "north"}], "randomization": support.DESIGN | DESIGN}
        document["randomizations"] = {"heparin": SECOND | second}
        project = support.go_live(support.load_project(document, redcap.fields.values())[0])
        assert not is_connected or connect(redcap)[1] is None
        project.refresh_from_db()
        return project

    return make


def made(name):
    return list(Allocation.objects.filter(record__name=name).order_by("pk").values_list("randomization", flat=True))


def test_one_save_makes_those_that_go_together_and_only_the_open_ones_arm_is_written(redcap, two):
    project = two(together_with="main")

    enroll(redcap, "1")

    (row,) = redcap.written
    assert made("1") == ["main", "heparin"]
    assert (row["rand_no"], row["second_no"], row["second_status"]) == ("1", "1", "Randomized: number 1.")
    assert (row["second"], "arm" in row) == (Allocation.objects.get(randomization="heparin").arm, False)
    assert (state("1").findings, support.verification(project)) == ([], None)


def test_somebody_ineligible_for_a_further_one_is_told_so_and_is_not_listed_as_refused(redcap, two):
    two(together_with="main", eligibility='[smoker] = "0"')

    enroll(redcap, "1", smoker="1")
    enroll(redcap, "1", smoker="0")

    assert (made("1"), state("1").is_refused) == (["main"], False)
    assert "randomized without this part of the trial" in redcap.value("1", "second_status")


def test_a_further_ones_refusal_refuses_all_and_is_written_to_each_status(redcap, two):
    two(together_with="main", eligibility='[smoker] = "0"')

    enroll(redcap, "1")
    enroll(redcap, "1")
    assert (made("1"), len(redcap.written)) == ([], 1)
    assert redcap.value("1", "rand_status") == redcap.value("1", "second_status")
    assert "heparin: Eligibility cannot be decided" in redcap.value("1", "rand_status")

    enroll(redcap, "1", smoker="0")
    assert (made("1"), state("1").refusals) == (["main", "heparin"], {})


def test_a_later_one_has_its_own_form_and_waits_for_the_earlier(redcap, two):
    two(**LATER, eligibility='[worse] = "1"')
    enroll(redcap, "1")
    save(redcap, "2", "progress", worse="1", progress_complete="2")
    assert (made("1"), made("2")) == (["main"], [])
    assert "This comes after the randomization main" in redcap.value("2", "second_status")

    save(redcap, "1", "progress", "doctor", worse="1", progress_complete="2")

    assert (made("1"), redcap.value("1", "second_no")) == (["main", "heparin"], "1")
    assert Allocation.objects.get(randomization="heparin").randomized_by == "doctor (REDCap)"


def test_an_import_that_completes_both_forms_makes_both_in_order(redcap, two):
    two(**LATER)
    redcap.put("1", group="north", **READY, progress_complete="2")

    sync()

    assert made("1") == ["main", "heparin"]


def test_a_later_one_may_balance_on_the_blinded_arm_which_is_never_taken_from_redcap(redcap, two):
    two(**LATER, method="minimization", modes=[support.mode("HN", variables=["arm"])], may_hint_at_blinded_arm=True)
    enroll(redcap, "1")

    save(redcap, "1", "progress", arm="C", progress_complete="2")

    assert (made("1"), state("1").findings) == (["main", "heparin"], [])
    assert not any("arm" in row for row in redcap.written)


def test_what_was_complete_before_connecting_is_held_for_each_alone(redcap, two):
    redcap.put("1", group="north", **READY)
    project = two(**LATER)
    work()

    decisions.randomize_listed(support.shell(project), ["1"], "Consented")
    save(redcap, "1", "progress", progress_complete="2")

    assert made("1") == ["main", "heparin"]


def test_a_renamed_record_that_holds_one_result_gets_no_other(redcap, two):
    two(on_submit="progress")
    enroll(redcap, "1")
    redcap.rename("1", "001")

    save(redcap, "001", "progress", progress_complete="2")

    assert made("001") == []


def test_the_link_leads_to_the_record_or_to_the_named_randomizations_button(redcap, two, sign_in):
    staff = sign_in(two(after="main"), "site_staff")
    enroll(redcap, "1")

    assert staff.get("/projects/trial/redcap/record/?record=1")["Location"].endswith(
        f"/records/{Allocation.objects.get().record_id}/"
    )
    assert (
        "Confirm and randomize"
        in staff.get("/projects/trial/randomizations/heparin/redcap/record/?record=1", follow=True).text
    )


def test_earlier_allocations_of_one_hold_up_only_that_one_until_they_are_taken_over(redcap, two):
    redcap.put("old", group="north", second="H")
    two(on_submit="progress")

    enroll(redcap, "1", progress_complete="2")
    assert made("1") == ["main"]

    assert (
        support.command("import_module_settings", "trial", "--with-allocations", "--randomization", "heparin")[1]
        is None
    )
    work()
    assert (made("old"), redcap.value("1", "second_no")) == (["heparin"], "2")


def test_the_modules_settings_can_become_a_named_randomization(two, tmp_path):
    project = two(is_connected=False)
    changes = {"rando-field": "second", "rando-code": [["H", "N"]], "rando-desc": [[]], "rando-submit-form": "progress"}
    (tmp_path / "s.zip").write_bytes(
        settings_file(changes | dict.fromkeys(["rando-date-field", "bogus-field", "diag-field"], ""))
    )

    assert (
        support.command("import_module_settings", "trial", tmp_path / "s.zip", "--randomization", "heparin")[1] is None
    )

    assert dict(project.designs.values_list("randomization", "method")) == {
        "main": "minimization",
        "heparin": "minimization",
    }
    assert project.designs.get(randomization="main").spec().field == "arm"


def test_another_system_asks_for_each_and_can_correct_what_only_the_later_one_reads(two):
    two(is_connected=False, after="main", eligibility='[worse] = "1"')
    headers = {"Authorization": f"Bearer {support.command('system_token', 'trial', 'Castor')[0].strip()}"}

    def call(**more):
        asked = {"record": "1", "site": "north", "by": "jo", **more}
        return Client().post("/api/randomize/", json.dumps(asked), "application/json", headers=headers).json()

    assert call(values={"sex": "F", "consent": "1"})["number"] == 1
    assert call(randomization="heparin", values={"worse": "0"})["failure"] == "not_eligible"
    assert call(randomization="heparin", values={"worse": "1"})["allocation"] in ("H", "N")
    assert made("1") == ["main", "heparin"]
