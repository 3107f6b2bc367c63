"""Site staff are refused, are told what to fix, and get there without the manual."""

import pytest
from playwright.sync_api import expect

DICTIONARY = """\
Variable / Field Name,Form Name,Field Type,Field Label,"Choices, Calculations, OR Slider Labels",\
Text Validation Type OR Show Slider Number,Branching Logic (Show field only if...)
record_id,screening,text,Participant number,,,
age,screening,text,Age,,integer,
sex,screening,radio,Sex,"F, Female | M, Male",,
pregnant,screening,yesno,Is she pregnant?,,,[sex] = 'F'
egfr,labs,text,eGFR,,number,
initials,entry,text,Initials,,,
consent,entry,yesno,Has written consent been given?,,,
arm,entry,radio,Allocation,"A, Aspirin | P, Placebo",,
"""
PROJECT = """
format = 1
slug = "stroke"
title = "Stroke"
dictionary = "dictionary.csv"
sites = [{ code = "north", name = "North Clinic" }]

[randomization]
method = "minimization"
field = "arm"
eligibility = "[age] >= 18 and [pregnant] <> 1 and [consent] = 1 and ([age] < 75 or [egfr] >= 30)"
on_submit = "entry"
duplicate_fields = ["initials", "age"]
modes = [{ variables = ["sex"], arms = [{ code = "A" }, { code = "P" }] }]
"""


def test_a_refused_participant_is_put_right_and_randomized(person, server, tmp_path):
    (tmp_path / "dictionary.csv").write_text(DICTIONARY)
    (tmp_path / "project.toml").write_text(PROJECT)
    server.store.run("import_project", tmp_path / "project.toml")
    server.store.run("add_member", "stroke", "demo_site_staff", "--role", "site_staff")
    nurse = person("demo_site_staff")
    nurse.go("/projects/stroke/")
    nurse.follow("Add a record")
    nurse.press("Add record")
    nurse.page.get_by_label("Age").fill("17")
    nurse.choose("Sex", "Male")
    nurse.press("Save")

    nurse.follow("Entry")
    assert "The earlier form Labs has not been started" in nurse.reads()
    unchecked = nurse.page.get_by_text("Without an answer to Initials")
    expect(unchecked).to_be_visible()
    nurse.look("form-that-randomizes")
    nurse.page.get_by_label("Initials").fill("AB")
    expect(unchecked).to_be_hidden()
    nurse.choose("finished", "Complete")
    nurse.press("Save, and randomize if Complete")
    assert "save Entry again, as Complete" in nurse.reads()
    nurse.look("checklist", axe=True)

    nurse.follow("Change Age")
    nurse.page.wait_for_function("() => document.activeElement.name === 'age'")
    nurse.page.get_by_label("Age").fill("71")
    nurse.press("Save")
    nurse.follow("Entry")
    nurse.choose("consent", "Yes")
    nurse.press("Save, and randomize if Complete")
    assert "Participant 1 is randomized" in nurse.reads()

    nurse.go("/projects/stroke/")
    nurse.follow("Add a record")
    nurse.page.get_by_label("Participant number").fill("001")
    nurse.press("Add record")
    nurse.look("lookalike-name")
    nurse.page.get_by_label("001 is a different participant").check()
    nurse.press("Add record")
    assert "Record 001 has been added" in nurse.reads()


def test_a_reload_makes_no_second_token(person, server):
    manager = person("demo_data_manager")
    manager.go("/projects/demo-blinded/tokens/")
    manager.page.get_by_label("What is it for?").fill("Nightly export")
    manager.page.get_by_label("Your password").fill(server.passwords["demo_data_manager"])
    manager.press("Make a token")

    manager.page.reload()

    assert "No second token was made" in manager.reads()
    assert manager.reads().count("Nightly export") == 1
    manager.look("token-reloaded")


@pytest.mark.slow
def test_a_stale_mishap_page_leads_back(person):
    statistician = person("demo_statistician")
    statistician.go("/projects/demo-open/records/?show=Randomized")
    record = statistician.page.locator("a.record-name").first.get_attribute("href")

    statistician.go(f"{record}manual/")

    statistician.look("stale-mishap")
    assert statistician.page.locator("main button").count() == 0
    statistician.follow("Back")
    assert statistician.page.url.endswith(record)
    admin = person("admin")
    admin.go("/admin/")
    admin.look("admin-release")
