"""A double-blind trial with kits, from set-up to archive, all in the browser."""

import io
import re
import zipfile
from datetime import UTC, datetime

import pytest

from tests.browser.test_minimization import add_fields, fill, fill_mode, rows_of, step
from tests.conduct.support import inspect
from tests.support import PASSWORD

ARMS = {"A": "Aspirin", "P": "Placebo"}
TEAM = {
    "nurse": "site_staff",
    "doctor": "investigator",
    "chemist": "pharmacist",
    "manager": "data_manager",
    "analyst": "statistician",
}
HOME = "/projects/stroke/"


@pytest.fixture
def server(start):
    """Its log holds the console's mail."""
    with start() as running:
        yield running
        assert "Traceback" not in running.log()


def set_up(admin):
    admin.follow("Set up a project")
    admin.follow("Add an empty project")
    fill(admin, slug="stroke", title="Stroke trial", time_zone="UTC")
    admin.press("Save")
    step(admin, "Sites")
    admin.follow("Add site")
    fill(admin, code="north", name="North Clinic")
    admin.press("Save")
    step(admin, "Members")
    admin.follow("Add member")
    for username, role in TEAM.items():
        fill(admin, username=username, password=PASSWORD, role=role, all_sites=True)
        admin.press("Save and add another")
    admin.go("/admin/trials/project/")
    admin.follow("Stroke trial")
    step(admin, "Forms")
    admin.follow("baseline")
    choices = " | ".join(f"{code}, {label}" for code, label in ARMS.items())
    fields = [("initials", "Initials", "text", ""), ("sex", "Sex", "radio", "F, Female | M, Male")]
    add_fields(admin, 1, [*fields, ("arm", "Allocation", "radio", choices)])
    fill(admin, fields__1__identifier=True)
    admin.press("Save")
    step(admin, "Randomization design")
    admin.page.get_by_text("Fields that find duplicates").click()
    fill(admin, field="arm", kits=True, target="6", duplicate_fields__0__reference="initials")
    admin.look("trial-design")
    fill_mode(admin, 0, arms__0__code="A", arms__1__code="P", variables__0__reference="sex")
    admin.press("Save")


def sign(person, button, reason=None):
    if reason:
        person.page.get_by_label("Reason").fill(reason)
    person.page.get_by_label("Your password").fill(PASSWORD)
    person.press(button)


def tab(person, name):
    person.go(HOME)
    person.page.get_by_role("navigation", name="Project").get_by_role("link", name=name, exact=True).click()
    person.page.wait_for_load_state()


def approve(person, picture):
    person.go(HOME)
    person.follow("Review it")
    person.look(picture)
    sign(person, "Sign and approve")
    assert "it has been carried out" in person.reads()


def open_record(person, name):
    tab(person, "Records")
    person.page.get_by_role("link", name=name, exact=True).click()
    person.page.wait_for_load_state()


def enter(nurse, name, initials, sex):
    tab(nurse, "Records")
    nurse.follow("Add")
    nurse.page.locator("[name=name]").fill(name)
    nurse.page.locator("main form button").click()
    nurse.page.get_by_label("Initials").fill(initials)
    nurse.choose("Sex", sex)
    nurse.press("Randomize")


def go_live(analyst, doctor):
    tab(analyst, "Status")
    assert "Test mode." in analyst.reads()
    analyst.look("trial-status")
    analyst.follow("Go live")
    analyst.look("trial-go-live")
    sign(analyst, "Sign and ask for approval", "Ethics approval received")
    approve(doctor, "trial-approve-go-live")
    assert "Test mode." not in doctor.reads()


def supply(chemist):
    tab(chemist, "Kits")
    chemist.look("trial-no-kits")
    chemist.follow("Generate kits")
    fill(chemist, arm_0="20", arm_1="20", lot="L1", expires=f"{datetime.now(UTC).year + 2}-01-31")
    chemist.press("Generate kits")
    chemist.follow("Send kits")
    chemist.page.get_by_label("To", exact=False).first.select_option(label="North Clinic")
    fill(chemist, arm_0="6", arm_1="6")
    chemist.look("trial-send-kits")
    chemist.press("Send kits")
    chemist.look("trial-packing-list")
    chemist.follow("Back to the kits")
    chemist.look("trial-kits-on-the-way")
    chemist.page.get_by_role("button", name="They have arrived").click()
    chemist.page.get_by_text("in stock at North Clinic").wait_for()
    return rows_of(chemist.download("Download the kit list"))


def recruit(nurse):
    for name, initials, sex in (("2", "CD", "Male"), ("3", "EF", "Female")):
        enter(nurse, name, initials, sex)
        nurse.press("Confirm and randomize")
    assert "Kit to give" in nurse.reads()
    nurse.look("trial-result")
    enter(nurse, "4", "e.f.", "Female")
    assert "may already be in the trial" in nurse.reads()
    nurse.look("trial-duplicate")
    nurse.page.get_by_label("this is a different person").check()
    nurse.press("Confirm and randomize")


def put_things_right(nurse, doctor):
    open_record(nurse, "2")
    nurse.follow("Baseline")
    nurse.choose("Sex", "Female")
    nurse.page.get_by_label("Reason for any change").fill("Ticked the wrong box")
    nurse.press("Save")
    open_record(nurse, "2")
    nurse.follow("Replace the kit")
    nurse.page.get_by_label("Reason").fill("Dropped")
    nurse.press("Replace the kit")
    assert "Randomized as Male; now Female" in nurse.reads()
    nurse.look("trial-corrected")

    open_record(doctor, "4")
    doctor.follow("Flag as randomized in error")
    doctor.page.get_by_label("Reason").fill("The same person after all")
    doctor.press("Flag as randomized in error")
    doctor.follow("erase identifiers")
    doctor.look("trial-erase")
    sign(doctor, "Sign and erase", "Consent withdrawn")
    doctor.look("trial-in-error")


def test_a_whole_trial_from_set_up_to_archive(person, server, tmp_path):
    admin = person("admin")
    set_up(admin)
    nurse, doctor, chemist, manager, analyst = (person(name, PASSWORD) for name in TEAM)
    doctor.go("/account/")
    fill(doctor, email="doctor@example.org", password=PASSWORD)
    doctor.page.locator("main form button").first.click()
    go_live(analyst, doctor)

    enter(nurse, "1", "AB", "Female")
    assert "No kit can be given" in nurse.reads()
    nurse.look("trial-no-kit")
    kits = supply(chemist)
    recruit(nurse)
    put_things_right(nurse, doctor)

    tab(chemist, "Kits")
    spare = next(row for row in rows_of(chemist.download("Download the kit list")) if row["state"] == "in_stock")
    open_record(manager, "1")
    manager.follow("Enter a manual allocation")
    fill(manager, at=f"{datetime.now(UTC):%Y-%m-%dT%H:%M}", kit=spare["kit"])
    manager.look("trial-manual")
    sign(manager, "Sign and ask for approval", "The network was down")
    approve(doctor, "trial-approve-manual")

    open_record(doctor, "1")
    doctor.follow("Emergency: break the code")
    doctor.look("trial-break-code")
    sign(doctor, "Sign and show the arm", "Major bleeding")
    assert ARMS[spare["arm"]] in doctor.reads()
    doctor.look("trial-code-broken")

    admin.go(f"{HOME}design/")
    admin.follow("Change it")
    fill(admin, target="4", random_factor="S", random_percent="20")
    admin.press("Save")
    tab(analyst, "Design")
    analyst.follow("See the differences")
    analyst.page.get_by_label("Carry on").check()
    analyst.look("trial-amend")
    sign(analyst, "Sign and ask for approval", "Protocol version 2")
    approve(doctor, "trial-approve-amendment")
    enter(nurse, "5", "GH", "Male")
    nurse.press("Confirm and randomize")
    enter(nurse, "6", "IJ", "Male")
    assert "target has been met" in nurse.reads()

    tab(chemist, "Allocations")
    chemist.look("trial-allocations")
    tab(chemist, "Kits")
    chemist.look("trial-kits")
    tab(analyst, "Reports")
    analyst.follow("Make a data cut")
    analyst.press("Make the cut")
    analyst.look("trial-closed-report")
    tab(doctor, "Reports")
    assert "4 of 4" in doctor.reads()
    doctor.look("trial-dashboard")
    doctor.follow("Open report")
    doctor.look("trial-open-report")

    mailed = re.findall(r"^[0-9a-f]{64}$", server.log(), re.MULTILINE)[-1]
    assert "code broken for participant 1" in server.log()
    assert not re.search("|".join(ARMS.values()), server.log())
    tab(manager, "Audit trail")
    manager.look("trial-audit")
    manager.follow("Verify")
    fill(manager, head=mailed)
    manager.page.locator("main form button").click()
    manager.page.get_by_text("nothing up to it has been rewritten").wait_for()
    manager.look("trial-verified")

    tab(doctor, "Status")
    doctor.follow("Lock")
    sign(doctor, "Sign and lock", "All queries are closed")
    tab(manager, "Downloads")
    assert "allocation" not in rows_of(manager.download("Who was randomized"))[0]
    tab(analyst, "Status")
    analyst.follow("Release the codes")
    sign(analyst, "Sign and release", "The plan of analysis is signed")
    with zipfile.ZipFile(io.BytesIO(analyst.download("Download the archive"))) as archive:
        archive.extractall(tmp_path / "archive")
    analyst.look("trial-archive")

    arm_of_kit = {row["kit"]: row["arm"] for row in kits}
    released = rows_of(manager.download("Who was randomized"))
    assert [row["allocation"] for row in released] == [arm_of_kit[row["kit"]] for row in released]
    assert "4 worked out again; 1 manual" in inspect(tmp_path / "archive", "--head", mailed)
