"""From an empty store, each role's part in a trial that stays in REDCap."""

import json
import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from benchmarks.stand_in import TOKEN, StandIn
from tests.connector.support import FIELDS, GROUPS, READY
from tests.connector.test_moving import settings_file
from tests.reference import ROOT
from tests.support import PASSWORD

STATUS = "/projects/aspirin/redcap/"


@pytest.fixture
def server(start, migrated):
    with start(migrated) as running:
        yield running
        assert running.log() == ""


@pytest.fixture
def redcap():
    with StandIn(FIELDS, groups=GROUPS) as stand_in:
        for num, arm in enumerate("APP", 1):
            earlier = {"arm": arm, "when": f"2026-01-0{num} 09:30:00", "working": json.dumps({"num": num})}
            stand_in.put(f"10{num}", group="north", **READY, **earlier)
        stand_in.put("104", group="south", **READY)
        yield stand_in


def reload_until(someone, words):
    """A worker is doing it."""
    for _ in range(300):
        if words in someone.reads():
            return
        someone.page.wait_for_timeout(200)
        someone.page.reload()
    pytest.fail(f"The page never said: {words}")


@pytest.mark.slow
def test_a_trial_moves_from_the_module_and_stays_in_redcap(person, server, redcap):
    admin = person("admin")
    link = _connect(admin, redcap)
    _import_the_settings(admin)
    roles = {"manager": ["data_manager"], "stat": ["statistician"], "nurse": ["site_staff", "--site", "north"]}
    for name, role in roles.items():
        server.store.run("add_member", "aspirin", name, "--role", *role, "--password-stdin", stdin=PASSWORD)
    server.store.run("set_status", "aspirin", "live", "--by", "admin", "--approved-by", "stat", "--reason", "Ready")
    _take_over(person("stat", PASSWORD))

    redcap.save("105", "enrollment", group="north", **READY)
    assert redcap.wait_for("105", "rand_no") == "4"
    _press_the_button(person("nurse", PASSWORD), redcap, link)
    _decide(person("manager", PASSWORD), redcap)


def _connect(admin, redcap):
    admin.go("/admin/trials/project/")
    admin.follow("Connect to REDCap")
    admin.page.get_by_label("short name").fill("aspirin")
    admin.page.get_by_label("REDCap's API").fill(redcap.url)
    admin.page.get_by_label("API token").fill("0" * 32)
    admin.press("Connect")
    admin.look("connector-wrong-token", axe=True)
    admin.page.get_by_label("API token").fill(TOKEN)
    admin.press("Connect")
    admin.look("connector-connected", axe=True)
    redcap.trigger_url, link = admin.page.locator("code").all_inner_texts()
    return re.sub(r"^http://[^/]+", "", link)


def _import_the_settings(designer):
    designer.go(STATUS)
    designer.look("connector-no-design")
    designer.follow("Move from the minimization module")
    content = settings_file({"rando-logic": "[consent] = '1'", "rando-manual-roles": "Manager"})
    designer.page.get_by_label("The module's settings").set_input_files(
        {"name": "s.zip", "mimeType": "application/zip", "buffer": content}
    )
    designer.page.get_by_label("Number field").select_option("rand_no")
    designer.page.get_by_label("Status field").select_option("rand_status")
    designer.look("connector-settings", axe=True)
    designer.press("Preview")
    designer.look("connector-settings-preview", axe=True)
    designer.press("Import the settings")


def _take_over(statistician):
    statistician.go(STATUS)
    reload_until(statistician, "Nobody can be randomized")
    statistician.look("connector-before-taking-over")
    statistician.follow("Move from the minimization module")
    statistician.page.get_by_label("Time zone").select_option("Europe/London")
    statistician.press("Preview")
    statistician.look("connector-allocations-preview", axe=True)
    statistician.press("Take over into live run 2")
    assert "The allocations are taken over." in statistician.reads()


def _press_the_button(nurse, redcap, link):
    redcap.put("106", group="north", consent="1")
    nurse.go(link.replace("[record-name]", "106"))
    assert "Sex has no answer." in nurse.reads()
    nurse.look("connector-refused", axe=True)
    redcap.put("106", sex="M")
    nurse.follow("check again")
    nurse.look("connector-confirm")
    nurse.press("Confirm and randomize")
    assert redcap.wait_for("106", "rand_no") == "5"
    nurse.follow("Back to the record")
    nurse.look("connector-record")
    nurse.go("/projects/aspirin/records/")
    nurse.look("connector-records")


def _decide(manager, redcap):
    redcap.save("105", "randomization", rand_no="", when="2026-01-01 00:00:00")
    redcap.save("106", "baseline", sex="F")
    manager.go("/projects/aspirin/records/")
    manager.page.get_by_role("link", name="REDCap", exact=True).click()
    reload_until(manager, "Needs a person (3)")
    manager.look("connector-status", axe=True)
    manager.page.get_by_label("Record 104").check()
    manager.page.get_by_label("Reason").fill("Consented on the day of the move")
    manager.page.get_by_label("Reason").press("Enter")
    expect(manager.page.get_by_label("Record 104")).to_be_checked()
    manager.press("Randomize")
    assert redcap.wait_for("104", "rand_no") == "6"
    manager.page.get_by_label("Record 105").check()
    manager.page.get_by_label("Reason").fill("Typed over by mistake")
    manager.press("Write again")
    assert redcap.wait_for("105", "rand_no") == "4"
    redcap.fields["sex"] = replace(redcap.fields["sex"], choices_or_formula="F, Woman | M, Man")
    manager.press("Check now")
    reload_until(manager, "The dictionaries differ")
    manager.look("connector-dictionary", axe=True)


@pytest.mark.slow
def test_a_data_manager_makes_a_token_for_another_system(person, server):
    server.store.run("import_project", ROOT / "examples/indo/project.toml")
    server.store.run("add_member", "indo", "manager", "--role", "data_manager", "--password-stdin", stdin=PASSWORD)
    manager = person("manager", PASSWORD)
    manager.go("/projects/indo/tokens/")
    manager.follow("Tokens for other systems")
    manager.page.get_by_label("The system's name").fill("Castor")
    manager.page.get_by_label("Your password").fill(PASSWORD)
    manager.press("Make a token")

    assert re.search(r"trialdraw_\w{64}", manager.reads())
    manager.look("connector-system-token", axe=True)
