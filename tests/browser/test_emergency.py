"""An investigator with a kit in their hand, on a phone; then what the site and the pharmacy see."""

import re

from playwright.sync_api import expect

from tests.browser.conftest import SIZES

HOME = "/projects/demo-blocks/"


def find(someone, query):
    box = someone.page.get_by_role("searchbox", name="Find a participant")
    box.fill(query)
    with someone.page.expect_navigation():
        box.press("Enter")


def test_from_a_kit_to_a_broken_code_and_a_withdrawal(person, server):
    nurse, doctor, chemist = (person(f"demo_{role}") for role in ("site_staff", "investigator", "pharmacist"))
    nurse.go(HOME)
    find(nurse, "17")
    assert "Exact match: Randomization number 17" in nurse.reads()
    nurse.look("find-number", axe=True)
    nurse.follow("117")
    kit = re.search(r"Kit to give\s+(\S+)", nurse.reads())[1]
    nurse.follow("Replace the kit")
    nurse.page.get_by_label("Reason").fill("Dropped")
    nurse.press("Replace the kit")
    nurse.go("/projects/demo-blinded/")
    find(nurse, "101")
    nurse.follow("101")
    nurse.follow("Baseline")
    nurse.page.locator("[name=age]").fill("17")
    nurse.page.get_by_label("Reason for any change").fill("Misread the notes")
    nurse.press("Save")
    assert "would not have been eligible" in nurse.reads()
    nurse.look("find-corrected", axe=True)

    doctor.go(f"{HOME}reports/")
    doctor.page.set_viewport_size(SIZES["phone"])
    find(doctor, kit)
    assert f"Exact match: Earlier kit {kit}" in doctor.reads()
    doctor.follow("117")
    expect(doctor.page.get_by_role("link", name="Emergency: break the code")).to_be_in_viewport(ratio=1)
    doctor.follow("Emergency: break the code")
    assert kit in doctor.page.get_by_role("region", name="Check these against the box").inner_text()
    doctor.look("find-break-code", axe=True)
    doctor.page.get_by_label("Reason").fill("Major bleeding")
    doctor.page.get_by_label("Your password").fill(server.passwords["demo_investigator"])
    doctor.press("Sign and show the arm")
    doctor.look("find-code-broken")
    doctor.follow("Hide it")
    doctor.follow("Record a withdrawal of consent")
    doctor.page.get_by_label("Reason").fill("No longer wants to take part")
    doctor.look("find-withdraw")
    doctor.press("Record the withdrawal")
    doctor.look("find-story", axe=True)
    find(doctor, "11")
    doctor.look("find-withdrawn-in-list")

    chemist.go(f"{HOME}kits/")
    find(chemist, kit)
    assert all(words in chemist.reads() for words in ("117", "Earlier kit", "Consent withdrawn", "Code broken"))
    chemist.look("find-pharmacist", axe=True)
    find(chemist, "no such kit")
    chemist.look("find-nobody")
