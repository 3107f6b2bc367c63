"""Dispensing for a trial that is kept in REDCap."""

import json

import pytest

from randomization.kits.replacing import replace_kit
from randomization.models import Kit
from tests import support
from tests.connector.support import HTML, connected, enroll, failing, state, stock, sync, work
from tests.html import submit, text

pytestmark = pytest.mark.django_db
VISITS = [
    {"name": "start", "min_days_left": 7},
    {"name": "week_4", "kits": "if([age] > 60, 1, 2)", "min_days_left": 7, "kit_field": "comment"},
]


@pytest.fixture
def project(redcap):
    project = connected(redcap, kits=True, kit_field="kit", visits=VISITS)
    stock(project)
    enroll(redcap, "1", age="70")
    return project


def dispense():
    out, refusal = support.command("dispense", "trial", "1", "week_4", "--json")
    return refusal or json.loads(out)["kits"]


def test_a_visit_reads_the_record_afresh_and_its_kits_are_written_back(redcap, project, sign_in):
    nurse, record = sign_in(project, "site_staff"), project.run.records.get()
    redcap.put("1", "", "north", age="50")
    assert nurse.get("/projects/trial/redcap/record/?record=1")["Location"] == record.url(project)
    asked = nurse.get(f"{record.url(project)}dispense/week_4/")
    assert "2 kits" in text(asked)

    submit(nurse, asked)
    work()

    assert redcap.value("1", "kit") == Kit.objects.get(state="given", visit="").number
    kits = dispense()
    assert redcap.value("1", "comment") == ", ".join(kits)
    new = replace_kit(support.shell(project), record, current=kits[0], reason="Wet")
    sync()
    assert redcap.value("1", "comment") == ", ".join(sorted([new, kits[1]]))
    assert state("1").findings == []


def test_nothing_new_is_dispensed_while_redcap_is_down_but_kits_are_told_again(redcap, project):
    redcap.fault = failing(HTML)
    assert "Nobody is given kits on values that may be out of date" in dispense()
    redcap.fault = None
    kits = dispense()

    redcap.fault = failing(HTML)
    assert dispense() == kits


def test_nothing_is_dispensed_to_a_record_that_redcap_has_lost(redcap, project):
    redcap.rename("1", "2")

    assert "deleted or renamed in REDCap" in dispense()


def test_an_answer_that_cannot_be_read_gives_no_kit(redcap, project):
    redcap.put("1", "", "north", age="old")

    assert "Age has" in dispense()
