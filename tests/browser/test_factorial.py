"""A nurse randomizes in a factorial trial, and later once more. A statistician enters both by hand."""

import shutil

import pytest

from benchmarks.server import Server
from tests.reference import ROOT
from tests.stores import QUICK_PASSWORDS
from tests.support import PASSWORD

RESCUE = """
[randomizations.rescue]
method = "simple"
blinded = false
field = "rescue"
after = "main"
eligibility = '[aspirin] <> "" and [id14] = "0"'
modes = [{ arms = [{ code = "E" }, { code = "U" }] }]
"""
RESCUE_FIELD = 'rescue,follow_up,,radio,Rehabilitation,"E, Early | U, Usual",,,,,,,,,,,,\n'
RECORDS = """row,redcap_data_access_group,age,sex,rdelay,rconsc,ratrial,stype,id14
1,leeds,70,F,5,F,N,TACS,0
2,leeds,81,M,9,U,N,LACS,
3,leeds,64,M,2,,N,PACS,
"""
HOME = "/projects/ist-factorial/"


@pytest.fixture
def server(make_store, tmp_path):
    folder = shutil.copytree(ROOT / "examples/ist-factorial", tmp_path / "trial")
    design = (folder / "project.toml").read_text()
    design = design.replace('together_with = "main"', 'together_with = "main"\neligibility = \'[rconsc] <> "U"\'')
    (folder / "project.toml").write_text(design + RESCUE)
    (folder / "dictionary.csv").write_text((folder / "dictionary.csv").read_text() + RESCUE_FIELD)
    (folder / "records.csv").write_text(RECORDS)
    store = make_store(tmp_path / "data", **QUICK_PASSWORDS)
    store.run("migrate")
    store.run_all(
        ["import_project", folder / "project.toml"], ["import_records", "ist-factorial", folder / "records.csv"]
    )
    for role in ("site_staff", "statistician"):
        store.run("add_member", "ist-factorial", role, "--role", role, "--password-stdin", stdin=PASSWORD)
    with Server(store) as running:
        yield running
        assert "Traceback" not in running.log()


@pytest.mark.slow
def test_one_press_makes_both_and_a_later_one_follows(person, server):
    nurse = person("site_staff", PASSWORD)
    nurse.go(f"{HOME}records/1/")
    assert nurse.page.get_by_role("link", name="Randomize", exact=True).count() == 1
    nurse.look("factorial-record")
    nurse.page.get_by_role("link", name="Randomize", exact=True).click()
    assert "This randomizes them for Aspirin and Heparin." in nurse.reads()
    nurse.look("factorial-confirm", axe=True)
    nurse.press("Confirm and randomize")
    assert nurse.reads().count("Randomization number") == 2
    nurse.look("factorial-result", axe=True)

    nurse.follow("Back to the record")
    nurse.look("factorial-record-after")
    nurse.page.get_by_role("link", name="Randomize", exact=True).click()
    nurse.look("factorial-later-confirm")
    nurse.press("Confirm and randomize")
    assert "Rehabilitation" in nurse.reads()

    nurse.go(f"{HOME}records/2/randomize/")
    assert "Not eligible for Heparin." in nurse.reads()
    nurse.look("factorial-left-out")
    nurse.press("Confirm and randomize")
    assert "was left out of this part" in nurse.reads()
    nurse.look("factorial-left-out-result")

    statistician = person("statistician", PASSWORD)
    statistician.go(f"{HOME}records/3/")
    statistician.follow("Enter a manual allocation")
    assert "Heparin: arm" in statistician.reads()
    statistician.look("factorial-manual", axe=True)
