import csv
import io

import pytest

from tests.reference import REFERENCE, ROOT, needs_reference
from tests.support import PASSWORD

ARMS = "A, Aspirin | P, Placebo | C, Clopidogrel"


def rows_of(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


def fill(admin, **values):
    """By the admin's own input names, since the rows of its tables have no labels."""
    for name, value in values.items():
        box = admin.page.locator(f'[name="{name.replace("__", "-")}"]')
        if box.evaluate("box => box.tagName") == "SELECT":
            box.select_option(value)
        elif isinstance(value, bool):
            box.set_checked(value)
        else:
            box.fill(value)


def fill_mode(admin, at, **values):
    fill(admin, **{f"modes__{at}__{name}": value for name, value in values.items()})


def add_row(admin, button):
    admin.page.get_by_role("button", name=button, exact=True).last.click()


def add_fields(admin, first, fields):
    for at, (name, label, kind, choices) in enumerate(fields, first):
        row = {"name": name, "label": label, "type": kind, "choices_or_formula": choices}
        fill(admin, **{f"fields__{at}__{key}": value for key, value in row.items()})


def step(admin, name):
    if "Set-up steps" not in admin.page.content():
        admin.follow("All set-up steps")
    admin.page.locator("table.steps").get_by_role("link", name=name).click()


def build_project(admin):
    admin.follow("Set up a project")
    admin.follow("Add an empty project")
    fill(admin, slug="stroke", title="Stroke trial", time_zone="Europe/London")
    admin.press("Save")
    admin.look("admin-project")

    step(admin, "Sites")
    admin.follow("Add site")
    fill(admin, code="north", name="North Clinic")
    admin.press("Save and add another")
    fill(admin, code="south", name="South Clinic")
    admin.press("Save")
    admin.look("admin-sites")

    step(admin, "Members")
    admin.follow("Add member")
    fill(admin, username="manager", password=PASSWORD, role="data_manager", all_sites=True)
    admin.press("Save and add another")
    fill(admin, username="nurse", password=PASSWORD, role="site_staff")
    admin.page.locator("#id_sites_from").select_option(label="North Clinic")
    admin.page.locator("#id_sites_add").click()
    admin.look("admin-member")
    admin.press("Save")

    step(admin, "Forms")
    admin.follow("baseline")
    questions = [
        ("cohort", "Cohort", "radio", "adult, Adult | child, Child"),
        ("sex", "Sex", "dropdown", "F, Female | M, Male"),
    ]
    add_fields(admin, 1, [*questions, ("smoker", "Smoker", "yesno", "")])
    admin.look("admin-form")
    admin.press("Save")
    admin.follow("Add form")
    fill(admin, name="randomization")
    add_fields(admin, 0, [("consent", "Consent given", "yesno", ""), ("arm", "Allocation", "radio", ARMS)])
    admin.press("Save")

    step(admin, "Events")
    admin.follow("Add event")
    fill(admin, name="day_0", label="Day 0")
    for form in ("baseline", "randomization"):
        admin.page.get_by_label(form).check()
    admin.press("Save")


def build_design(admin):
    step(admin, "Randomization design")
    fill(admin, field="day_0.arm", mode_field="day_0.cohort", eligibility="[consent] = 1")
    fill(admin, strata__0__reference="redcap_data_access_group")
    admin.press("Save")
    assert "List the arms" in admin.reads()
    admin.look("admin-design-unfinished")

    adults = {"value": "adult", "arms__0__code": "A", "arms__1__code": "P", "arms__2__code": "C"}
    add_row(admin, "Add an arm")
    add_row(admin, "Add a variable")
    fill_mode(admin, 0, **adults, variables__0__reference="day_0.sex", variables__1__reference="day_0.smoker")
    assert admin.page.locator("[name=modes-0-arms-1-label]").get_attribute("placeholder") == "Placebo"
    add_row(admin, "Add a mode")
    children = {"value": "child", "arms__0__code": "A", "arms__0__ratio": "2", "arms__1__code": "P"}
    fill_mode(admin, 1, **children, variables__0__reference="day_0.sex")
    fill(admin, preserve_ratio="False")
    admin.look("admin-modes")
    admin.press("Save")
    assert "share their counts, so they cannot both keep their ratio" in admin.reads()
    admin.look("admin-design-refused")
    fill(admin, strata__1__reference="day_0.cohort")
    admin.press("Save")
    assert "in force as version 1" in admin.reads()
    admin.page.get_by_text("in plain words").click()
    assert "Aspirin (A) and Placebo (P) in the ratio 2:1" in admin.reads()
    admin.look("admin-design")


def add_participant(nurse, cohort, sex):
    nurse.go("/projects/stroke/")
    nurse.follow("Add a record")
    nurse.press("Add record")
    nurse.choose("Cohort", cohort)
    nurse.page.get_by_label("Sex").select_option(label=sex)
    nurse.choose("finished", "Complete")
    nurse.press("Save")
    nurse.follow("Randomization")
    nurse.choose("Consent given", "Yes")


@pytest.mark.slow
def test_a_design_is_built_in_the_admin_used_by_site_staff_and_exported(person, server):
    admin = person("admin")
    build_project(admin)
    build_design(admin)

    nurse = person("nurse", PASSWORD)
    add_participant(nurse, "Adult", "Female")
    nurse.look("form-with-button")
    nurse.press("Randomize")
    nurse.look("refusal")
    nurse.follow("Go to Smoker")
    nurse.page.wait_for_function("() => document.activeElement.name === 'smoker'")
    nurse.choose("Smoker", "No")
    nurse.press("Save")
    nurse.follow("Randomize")
    nurse.look("confirm")
    nurse.page.get_by_role("button", name="Confirm and randomize").dblclick()
    nurse.page.get_by_role("heading", name="Participant 1 is randomized").wait_for()
    assert "Hidden, because the trial is blinded" in nurse.reads()
    nurse.look("result")

    fill(admin, on_submit="day_0.randomization")
    admin.press("Save")
    add_participant(nurse, "Child", "Male")
    nurse.choose("finished", "Complete")
    nurse.look("form-that-randomizes")
    nurse.press("Save, and randomize if Complete")
    assert "Participant 2 is randomized" in nurse.reads()

    manager = person("manager", PASSWORD)
    manager.follow("Stroke trial")
    manager.follow("Downloads")
    rows = rows_of(manager.download("Allocations Who"))
    assert [(row["record"], row["number"], row["source"], row["day_0.cohort"]) for row in rows] == [
        ("1", "1", "button", "adult"),
        ("2", "2", "submit", "child"),
    ]
    assert "allocation" not in rows[0]
    assert "2 replayed" in server.store.run("verify", "stroke")


def tab_to(someone, name):
    for _ in range(60):
        someone.page.keyboard.press("Tab")
        if someone.page.evaluate("document.activeElement.innerText || document.activeElement.name") == name:
            return
    raise AssertionError(f"The keyboard never reached {name}")


def enter(someone):
    with someone.page.expect_navigation():
        someone.page.keyboard.press("Enter")


def test_the_demo_by_keyboard(person):
    nurse = person("demo_site_staff")
    nurse.look("home")
    nurse.follow("ankle sprain")
    nurse.look("records")
    for name in ("134", "Randomize", "Confirm and randomize"):
        tab_to(nurse, name)
        enter(nurse)
    assert any(arm in nurse.reads() for arm in ("Brace (B)", "Tape (T)", "Cast (C)"))
    nurse.follow("Back to the record")
    nurse.look("record-open-label")

    nurse.go("/projects/demo-blinded/")
    nurse.follow("Baseline")
    nurse.look("form")
    tab_to(nurse, "age")
    nurse.page.keyboard.type("4o")
    enter(nurse)
    assert nurse.page.get_by_label("Age (required)").input_value() == "4o"
    nurse.look("form-error")


@needs_reference
@pytest.mark.slow
def test_a_real_trial_with_one_participant_randomized_in_the_browser(person, server):
    store, file = server.store, REFERENCE / "trials/indo_rct.csv"
    store.run("import_project", ROOT / "examples/indo/project.toml")
    store.run("import_records", "indo", file, "--site-column", "site", "--ignore-unknown-columns")
    store.run(
        "add_member", "indo", "nurse", "--role", "site_staff", "--site", "1_UM", "--password-stdin", stdin=PASSWORD
    )
    nurse = person("nurse", PASSWORD)

    nurse.go("/projects/indo/records/?q=1001")
    nurse.follow("Randomization")
    nurse.press("Randomize")
    nurse.press("Confirm and randomize")
    store.run("randomize", "indo", "--all")

    rows = rows_of(store.run("export_allocations", "indo").encode())
    assert [(row["source"], row["number"]) for row in rows] == [
        ("button", "1"),
        *(("batch", str(n)) for n in range(2, 603)),
    ]
    assert "602 replayed" in store.run("verify", "indo")
