import pytest

from tests.browser.test_minimization import fill
from tests.platform.same_arm import FIELDS
from tests.support import PASSWORD, SITE
from trials.dictionary.file import write_dictionary

PROJECT = """format = 1
slug = "seizures"
title = "Seizure trial"
dictionary = "d.csv"
sites = [{ code = "north", name = "North Clinic" }]
[randomization]
method = "simple"
field = "arm"
strata = ["cohort"]
same_arm_as = "twin_of"
modes = [{ arms = [{ code = "A" }, { code = "P" }, { code = "C" }] }]
"""
ROLES = {"stat1": "statistician", "stat2": "statistician", "doctor": "investigator", "nurse": "site_staff"}


@pytest.fixture
def seizures(server, tmp_path):
    (tmp_path / "d.csv").write_text(write_dictionary(FIELDS))
    (tmp_path / "project.toml").write_text(PROJECT)
    (tmp_path / "r.csv").write_text(f"record_id,{SITE},cohort\n101,north,child\n102,north,child\n")
    server.store.run("import_project", tmp_path / "project.toml")
    for name, role in ROLES.items():
        server.store.run("add_member", "seizures", name, "--role", role, "--password-stdin", stdin=PASSWORD)
    server.store.run_all(["import_records", "seizures", tmp_path / "r.csv"], ["randomize", "seizures", "101"])


@pytest.mark.slow
def test_chances_are_set_and_approved_and_a_twin_shares_an_arm(seizures, person):
    statistician, doctor = person("stat1", PASSWORD), person("doctor", PASSWORD)

    def upload(content):
        file = {"name": "chances.csv", "mimeType": "text/csv", "buffer": content}
        statistician.page.get_by_label("File of chances").set_input_files(file)
        fill(statistician, reason="Aspirin leads at interim 1", password=PASSWORD)
        statistician.press("Sign and ask for approval")

    statistician.go("/projects/seizures/chances/")
    statistician.look("chances-none")
    statistician.follow("Set new chances")
    upload(b"cohort,A,P,C\nadult,56,18,26\nchild,0.5,0.4,0\n")
    assert "add up to 0.9" in statistician.reads()
    statistician.look("chances-refused", axe=True)
    upload(b"cohort,A,P,C\nadult,0.56,0.18,0.26\nchild,0.5,0.5,0\n")
    assert "Aspirin (A)\xa056%" in statistician.reads()
    statistician.look("chances-request")

    doctor.go("/projects/seizures/status/")
    doctor.follow("Set new chances")
    assert ("56" in doctor.page.locator("main ul").inner_text(), "Aspirin" in doctor.reads()) == (False, False)
    doctor.look("chances-approver")
    fill(doctor, password=PASSWORD)
    doctor.press("Sign and approve")
    statistician.go("/projects/seizures/chances/")
    assert "Table 1 is in force" in statistician.reads()
    statistician.look("chances-in-force", axe=True)

    nurse = person("nurse", PASSWORD)
    nurse.go("/projects/seizures/records/?q=102")
    nurse.follow("102")
    nurse.follow("Randomize")
    nurse.page.get_by_role("row", name="Twin of").get_by_role("link").click()
    nurse.page.get_by_label("Twin of").fill("11")
    nurse.press("Save")
    record = nurse.page.url
    nurse.follow("Randomize")
    assert "names nobody who is already randomized" in nurse.reads()
    nurse.look("twin-refused")
    nurse.follow("Go to Twin of")
    nurse.page.get_by_label("Twin of").fill("101")
    nurse.press("Save")
    nurse.follow("Randomize")
    assert "the same arm as participant 101" in nurse.reads()
    nurse.look("twin-confirm", axe=True)
    nurse.press("Confirm and randomize")
    nurse.look("twin-result")

    doctor.page.goto(record)
    doctor.follow("Emergency: break the code")
    assert "The arm of participant 101 is the same." in doctor.reads()
    doctor.look("twin-code-break")
