"""Randomizations that are made together, as in a factorial trial."""

import json
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.urls import reverse

from randomization.models import Allocation
from tests import support
from tests.connector.test_systems import call, issue
from tests.html import submit
from tests.platform.support import COIN, allocate, arms, make_project, words
from tests.redcap.support import answer, refusal, token_for
from tests.support import put
from trials.models import AuditEntry
from trials.models.mail import Letter

pytestmark = pytest.mark.django_db
HEPARIN = COIN | {"together_with": "main", "blinded": False}
FOR_NONSMOKERS = HEPARIN | {"eligibility": '[smoker] = "0"'}
DIET = {"method": "simple", "field": "third", "together_with": "heparin", "modes": [support.mode("DU", variables=())]}


def made(record):
    return sorted(record.allocations.values_list("randomization", flat=True))


@pytest.mark.parametrize("asked", ["main", "heparin", "diet"])
def test_any_of_its_names_makes_the_whole_factorial_at_one_time(asked):
    project = make_project(heparin=HEPARIN, diet=DIET)
    record = put(project, "1", sex="F")

    (outcome,) = allocate(project, asked, record)

    assert sorted(outcome.made) == made(record) == ["diet", "heparin", "main"]
    assert len({each.randomized_at for each in record.allocations.all()}) == 1
    assert {allocate(project, name, record)[0].failure.code for name in outcome.made} == {"already_randomized"}
    assert support.verification(project) is None


def test_somebody_ineligible_for_a_further_one_gets_the_others_and_never_joins_it():
    project = make_project(heparin=FOR_NONSMOKERS, diet=DIET)
    record = put(project, "1", sex="F", smoker="1")

    assert allocate(project, "heparin", record)[0].failure.code == "not_eligible"
    assert made(record) == []
    assert allocate(project, "main", record)[0].left_out == ("heparin",)
    put(project, "1", smoker="0")

    assert allocate(project, "heparin", record)[0].failure.code == "left_out"
    assert made(record) == ["diet", "main"]
    assert support.verification(project) is None


@pytest.mark.parametrize("asked", ["main", "heparin"])
@pytest.mark.parametrize(
    ("main", "further", "code", "because_of"),
    [
        ({}, {"eligibility": '[smoker] = "0"'}, "not_eligible", "heparin"),  # Unknown, since it is not answered.
        ({}, {"strata": ["smoker"]}, "strata_value_missing", "heparin"),
        ({}, {"kits": True}, "no_kit", "heparin"),
        ({}, {"method": "list"}, "list_exhausted", "heparin"),
        ({}, {"site_targets": {"north": 0}}, "target_met", "heparin"),
        ({"eligibility": '[sex] = "M"'}, {}, "not_eligible", "main"),
    ],
)
def test_any_other_refusal_refuses_them_all(asked, main, further, code, because_of):
    project = make_project(main, heparin=HEPARIN | further)

    (outcome,) = allocate(project, asked, put(project, "1", "north", sex="F"))

    assert (outcome.failure.code, outcome.failure.randomization) == (code, because_of)
    assert not Allocation.objects.exists()
    assert not project.run.counts.exists()


def test_a_crash_stores_neither():
    project = make_project(heparin=HEPARIN)
    record = put(project, "1", sex="F")

    with mock.patch("trials.audit.chain.append", side_effect=OSError), pytest.raises(OSError, match=r"^$"):
        allocate(project, "main", record)

    assert not Allocation.objects.exists()


def test_two_coins_made_together_agree_about_half_the_time():
    coin = {"method": "simple", "modes": [support.mode("AP", variables=())], "random_factor": "none"}
    project = make_project(coin, heparin=HEPARIN)
    support.import_rows(project, [{"record_id": number} for number in range(1000)])

    support.allocate_all(project)

    first, second = arms(project, "main"), arms(project, "heparin")
    assert len(first) == len(second) == 1000
    assert 440 < sum((first[name] == "A") == (second[name] == "H") for name in first) < 560
    assert support.verification(project) is None


def test_site_staff_get_one_button_one_confirmation_one_result_and_one_email(sign_in):
    project = make_project(heparin=HEPARIN, diet=DIET)
    nurse, record = sign_in(project, "site_staff", username="nurse"), put(project, "1", "north", sex="F")
    User.objects.update(email="nurse@example.org")
    url = reverse("randomize", args=["trial", record.pk])
    for address in (record.url(project), record.form_url(project, "", "randomization")):
        assert nurse.get(address).content.decode().count(">Randomize<") == 1
    assert nurse.get(reverse("randomize", args=["trial/randomizations/diet", record.pk])).url == url

    with mock.patch("trials.mail.deliver"):
        asked = nurse.get(url)
        result = words(submit(nurse, asked))

    assert "Diet and Heparin. Check these answers" in words(asked)
    assert result.count("Randomization number") == 3
    assert result.count("Hidden, because the trial is blinded") == 2
    assert f"({arms(project, 'heparin')['1']})" in result
    (letter,) = Letter.objects.filter(subject__contains="randomized")
    assert "participant 1 randomized (main, diet, heparin)" in letter.subject


def test_the_page_says_beforehand_what_they_are_left_out_of(sign_in):
    project = make_project(heparin=FOR_NONSMOKERS)
    nurse, record = sign_in(project, "site_staff"), put(project, "1", "north", sex="F", smoker="1")

    asked = nurse.get(reverse("randomize", args=["trial", record.pk]))

    assert "Not eligible for Heparin. They will be left out" in words(asked)
    assert "was left out of this part" in words(submit(nurse, asked))
    assert "was left out of this part" in words(nurse.get(record.url(project)))


def test_a_change_that_only_the_further_one_reads_must_be_confirmed_again(sign_in):
    project = make_project(heparin=FOR_NONSMOKERS)
    nurse, record = sign_in(project, "site_staff"), put(project, "1", "north", sex="F", smoker="0")
    asked = nurse.get(reverse("randomize", args=["trial", record.pk]))
    put(project, "1", smoker="1")

    assert "changed while you were checking" in words(submit(nurse, asked))
    assert made(record) == []


def test_the_page_names_the_further_one_that_refuses(sign_in):
    project = make_project(heparin=HEPARIN | {"kits": True})
    record = put(project, "1", "north", sex="F")

    asked = sign_in(project, "site_staff").get(reverse("randomize", args=["trial", record.pk]))

    assert "For Heparin: No kit can be given" in words(asked)


def test_a_further_ones_warning_of_a_duplicate_can_be_overruled(sign_in):
    project = make_project(heparin=HEPARIN | {"duplicate_fields": ["sex"]})
    allocate(project, "main", put(project, "1", "north", sex="F"))
    nurse, record = sign_in(project, "site_staff"), put(project, "2", "north", sex="F")

    asked = nurse.get(reverse("randomize", args=["trial", record.pk]))
    submit(nurse, asked, another_person="on")

    assert "the same as those of participant 1" in words(asked)
    assert made(record) == ["heparin", "main"]


def test_one_submission_makes_them_all(sign_in):
    project = make_project({"on_submit": "randomization", "on_submit_status": "any"}, heparin=HEPARIN)
    nurse, record = sign_in(project, "site_staff"), put(project, "1", "north", sex="F")

    result = submit(nurse, nurse.get(record.form_url(project, "", "randomization")))

    assert words(result).count("Randomization number") == 2
    assert {each.source for each in record.allocations.all()} == {"submit"}


def test_the_command_tells_of_each():
    project = make_project(heparin=FOR_NONSMOKERS)
    for name, smoker in enumerate("0101", 1):
        put(project, str(name), sex="F", smoker=smoker)

    said, lines = (support.command("randomize", "trial", *more)[0] for more in (["1", "2"], ["--all", "--json"]))

    assert said.splitlines() == [
        "1: randomized, main number 1; heparin number 1",
        "2: randomized, main number 2; not eligible for heparin",
    ]
    assert list(map(json.loads, lines.splitlines())) == [
        {"record": "3", "number": 3, "heparin.number": 2},
        {"record": "4", "number": 4, "left_out": "heparin"},
    ]


def test_a_batch_counts_those_left_out(sign_in):
    project = make_project(heparin=FOR_NONSMOKERS)
    for name, smoker in enumerate("010"):
        put(project, str(name), sex="F", smoker=smoker)
    manager = sign_in(project, "data_manager")

    tally = words(submit(manager, manager.get(reverse("batch", args=["trial"]))))

    assert "3 randomized, 0 refused. 1 of those randomized was left out of heparin" in tally


@pytest.mark.parametrize("randomization_id", ["2", "heparin"])
def test_the_api_takes_redcaps_id_and_answers_with_its_keys(randomization_id):
    project = make_project(heparin=HEPARIN)
    token, record = token_for(project, "site_staff"), put(project, "7", "north", sex="F")
    asked = {"action": "randomize", "record": "7", "returnAlt": "true"}

    second, again = (answer(token, **asked, randomization_id=randomization_id) for _ in range(2))
    first = answer(token, **asked, randomization_id="1")

    arm, at = arms(project, "heparin")["7"], first["randomized_at"]
    common = {"record": "7", "number": 1, "randomized_at": at}
    redcaps = {"randomization_id": 2, "target_field": arm, "target_field_alt": "1"}
    assert second == again == common | redcaps | {"allocation": arm, "main.number": 1, "main.allocation": ""}
    redcaps = {"randomization_id": 1, "target_field": "1", "target_field_alt": "*"}
    assert first == common | redcaps | {"allocation": "", "heparin.number": 1, "heparin.allocation": arm}
    assert made(record) == ["heparin", "main"]
    assert not AuditEntry.objects.filter(kind="randomization_refused").exists()


def test_the_api_says_what_was_left_out_and_which_ids_there_are():
    project = make_project(heparin=FOR_NONSMOKERS)
    token, _ = token_for(project, "site_staff"), put(project, "7", "north", sex="F", smoker="1")

    assert "send 1 or main; 2 or heparin" in refusal(token, action="randomize", record="7", randomization_id="3")
    assert [answer(token, action="randomize", record="7")["left_out"] for _ in range(2)] == ["heparin"] * 2
    assert "(left_out)" in refusal(token, action="randomize", record="7", randomization_id="2")


def test_another_system_makes_them_all_with_one_call_and_may_repeat_it():
    project = make_project(heparin=FOR_NONSMOKERS)
    token, asked = issue(), {"randomization": "heparin", "values": {"sex": "F", "smoker": "0"}}

    first, again = (call(token, **asked).json() for _ in range(2))

    assert first == again
    assert (first["allocation"], first["main.number"]) == (arms(project, "heparin")["101"], 1)
