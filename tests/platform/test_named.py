"""Each named randomization has its own design, blinding, numbers, secret and state."""

import pytest

from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.design import amendments
from randomization.models import Randomization
from tests import support
from tests.conduct.support import Trial
from tests.html import text
from tests.platform.support import COIN, allocate, arms, make_project
from tests.redcap.support import answer, refusal, token_for
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
MINIMIZED = {"field": "second", "modes": [support.mode("HN", variables=["smoker"])]}


def enrolled(project, count):
    rows = [
        {"record_id": at, support.SITE: "north", "sex": "FM"[at % 2], "smoker": int(at % 3 > 0)} for at in range(count)
    ]
    support.import_rows(project, rows)
    return list(project.run.records.order_by("pk"))


def test_each_has_its_own_numbers_secret_and_counts():
    project = make_project(heparin=MINIMIZED)
    records = enrolled(project, 12)
    assert [each.number for each in allocate(project, "main", *records)] == list(range(1, 13))
    assert [each.number for each in allocate(project, "heparin", *records[:5:-1])] == list(range(1, 7))
    support.put(project, "11", sex="F", smoker="0")
    main, heparin = Randomization(project), Randomization(project, "heparin")
    assert main.secret().key != heparin.secret().key
    assert (set(arms(project, "main").values()), set(arms(project, "heparin").values())) == (set("AP"), set("HN"))
    assert set(heparin.counts.values_list("arm", flat=True)) <= {"H", "N", ""}
    assert support.verification(project) is None


def test_nobody_is_randomized_twice_in_one_of_them():
    project = make_project(heparin=COIN)
    (record,) = enrolled(project, 1)
    outcomes = [allocate(project, name, record)[0] for name in ("heparin", "heparin", "main")]
    assert [each.failure and each.failure.code for each in outcomes] == [None, "already_randomized", None]


def test_commands_take_its_name():
    project = make_project(heparin=COIN | {"blinded": False})
    enrolled(project, 3)
    assert support.command("randomize", "trial", "--all", "--randomization", "heparin")[1] is None
    assert support.exported("export_allocations", "trial") == []
    rows = support.exported("export_allocations", "trial", "--randomization", "heparin")
    assert {row["record"]: row["allocation"] for row in rows} == arms(project, "heparin")
    error = support.command("export_allocations", "trial", "--randomization", "hep")[1]
    assert error == 'trial has no randomization "hep". It has: main, heparin.'


def test_an_open_one_shows_its_arm_beside_a_blinded_one():
    trial = Trial(make_project(heparin=COIN | {"blinded": False}))
    record = trial.randomize(1).record
    allocate(trial.project, "heparin", record)
    shown = text(trial.client("site_staff").get(record.url(trial.project)))
    assert {"H": "Heparin (H)", "N": "No heparin (N)"}[arms(trial.project, "heparin")["1"]] in shown
    assert "Aspirin" not in shown
    assert "Placebo" not in shown


def test_a_code_break_and_a_flag_concern_one_alone():
    trial = Trial(make_project(heparin=COIN))
    record = trial.randomize(1).record
    allocate(trial.project, "heparin", record)
    break_code(trial.signer("investigator").about("heparin"), record, reason="A bleed")
    flag_in_error(trial.access("investigator").about("heparin"), record, reason="Was on warfarin")
    investigator = trial.client("investigator")
    page = f"records/{record.pk}/break-code/"
    assert "eparin (" in text(investigator.get(trial.url(f"randomizations/heparin/{page}")))
    assert "Sign and show the arm" in text(investigator.get(trial.url(page)))
    (main,) = support.exported("export_allocations", "trial")
    (heparin,) = support.exported("export_allocations", "trial", "--randomization", "heparin")
    assert (main["status"], "code_broken_at" in main) == ("valid", False)
    assert (heparin["status"], "code_broken_at" in heparin) == ("in_error", True)
    assert support.verification(trial.project) is None


def test_one_that_is_added_to_a_live_trial_waits_for_approval():
    trial = Trial(make_project())
    record = trial.randomize(1).record
    make_project(heparin=COIN)
    with pytest.raises(Refusal, match=r"\(heparin\) has no randomization design yet"):
        allocate(trial.project, "heparin", record)
    asked = amendments.propose(trial.signer("designer").about("heparin"), restart_counts=False, reason="Protocol 2")
    assert asked.title == "Add the randomization heparin"
    trial.approve(asked)
    assert allocate(trial.project, "heparin", record)[0].number == 1
    assert support.verification(trial.project) is None


@pytest.mark.parametrize("name", ["main", "Heparin", "two words", "x" * 41])
def test_a_name_that_cannot_stand_in_an_address_is_refused(name):
    with pytest.raises(Refusal, match=f"randomizations.{name} (is written|must be named)"):
        support.load_project({"randomizations": {name: COIN}})


def test_the_api_takes_no_number_that_removing_a_draft_would_shift():
    trial = Trial(make_project())
    trial.put("1")
    make_project(heparin=COIN, diet=COIN | {"field": "third", "modes": [support.mode("DU", variables=())]})
    trial.approve(amendments.propose(trial.signer("designer").about("diet"), restart_counts=False, reason="Protocol 2"))
    token = token_for(trial.project, "site_staff", username="script")
    assert "heparin is only a draft" in refusal(token, action="randomize", record="1", randomization_id="3")
    assert answer(token, action="randomize", record="1", randomization_id="diet", format="json")["number"] == 1
