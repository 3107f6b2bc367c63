"""An emergency, with two blinded drugs."""

import pytest

from randomization.models import CodeBreak, Randomization
from tests import support
from tests.conduct.support import Trial
from tests.html import Page, submit, text
from tests.platform.support import COIN, allocate, arms, make_project
from trials.models import Letter

pytestmark = pytest.mark.django_db
SIGNED = {"reason": "A bleed", "password": support.PASSWORD}
OPEN_DIET = COIN | {"field": "third", "blinded": False, "modes": [support.mode("DU", variables=())]}


@pytest.fixture
def trial():
    trial = Trial(make_project(heparin=COIN, diet=OPEN_DIET))
    record = trial.randomize(1).record
    allocate(trial.project, "heparin", record)
    allocate(trial.project, "diet", record)
    return trial


def address(trial, name, record="1"):
    pk = trial.project.run.records.get(name=record).pk
    return f"/projects/{Randomization(trial.project, name).address}/records/{pk}/break-code/"


def revealed(trial, response):
    titles = {
        name: Randomization(trial.project, name).version().spec.arm_title(arms(trial.project, name)["1"])
        for name in ("main", "heparin")
    }
    return [name for name, title in titles.items() if title in text(response)]


def test_the_page_says_which_one_and_reveals_that_one_alone(trial):
    doctor = trial.client("investigator")
    page = doctor.get(address(trial, "main"))
    assert "Break the code (main) of participant 1?" in text(page)
    assert "This shows their arm in <strong>main: Aspirin or Placebo</strong>" in text(page)
    shown = submit(doctor, page, **SIGNED)
    assert revealed(trial, shown) == ["main"]
    assert "Treatment (main)" in text(shown)
    assert address(trial, "heparin") in Page(shown).links
    assert Letter.objects.filter(subject__contains="code broken for participant 1 (main)").exists()

    both = submit(doctor, doctor.get(address(trial, "heparin")), **SIGNED)
    assert revealed(trial, both) == ["main", "heparin"]
    assert "still blind" not in text(both)


def test_one_signature_can_break_both_and_each_is_recorded(trial):
    doctor = trial.client("investigator")
    page = doctor.get(address(trial, "heparin"))
    assert "Also show main: Aspirin or Placebo" in text(page)
    assert "Also show diet" not in text(page)
    assert revealed(trial, submit(doctor, page, **SIGNED, also=["main"])) == ["main", "heparin"]
    assert sorted(CodeBreak.objects.values_list("randomization", flat=True)) == ["heparin", "main"]
    assert support.verification(trial.project) is None
    colleague = trial.client(trial.at_site("investigator", "north"))
    assert revealed(trial, colleague.get(address(trial, "main"))) == []


def test_one_that_is_open_or_not_made_cannot_be_added(trial):
    trial.randomize(2)
    doctor = trial.client("investigator")
    assert "Also show" not in text(doctor.get(address(trial, "main", "2")))
    refused = doctor.post(address(trial, "main"), SIGNED | {"also": ["diet"]})
    assert "Nothing was done" in text(refused)
    assert "The trial (diet) is open-label" in text(doctor.get(address(trial, "diet")))
    assert not CodeBreak.objects.exists()
