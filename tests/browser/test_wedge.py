from datetime import UTC, datetime, timedelta

import pytest

from benchmarks.server import Server
from tests import support
from tests.browser.test_schedules import DICTIONARY
from tests.clusters.web import rows
from tests.stores import QUICK_PASSWORDS

PROJECT = f"""
format = 1
slug = "wards"
title = "Early warning on the wards"
dictionary = "dictionary.csv"
time_zone = "UTC"
sites = [{", ".join(f'{{ code = "P{number}" }}' for number in range(12))}]

[randomization]
method = "cluster"
blinded = false
field = "arm"
"""
THREE_ARMS = 'modes = [{ arms = [{ code = "A", ratio = 2 }, { code = "P" }, { code = "L" }] }]\n'


@pytest.fixture
def server(make_store, tmp_path):
    """On an empty store."""
    with Server(make_store(tmp_path / "data", **QUICK_PASSWORDS)) as running:
        yield running
        assert running.log() == ""


def member(server, person, role, *site):
    name = "_".join([role, *site])
    flags = ["--role", role, *(["--site", *site] if site else []), "--password-stdin"]
    server.store.run("add_member", "wards", name, *flags, stdin=support.PASSWORD)
    return person(name, support.PASSWORD)


def draw(server, person, folder, design, name):
    (folder / "project.toml").write_text(PROJECT + design)
    (folder / "dictionary.csv").write_text(
        DICTIONARY.replace("P, Placebo", "P, Usual care | L, Low dose" if "modes" in design else "P, Usual care")
    )
    (folder / "wards.csv").write_bytes(support.as_csv(rows(0, 12)))
    server.store.run("import_project", folder / "project.toml")
    statistician = member(server, person, "statistician")
    statistician.go("/projects/wards/clusters/")
    statistician.page.get_by_label("Spreadsheet of clusters").set_input_files(folder / "wards.csv")
    statistician.press("Read the spreadsheet")
    statistician.page.locator("[name=kind_2]").select_option("stratum")
    statistician.page.locator("summary").nth(1).click()
    statistician.page.locator("[name=limit_1]").fill("3000")
    statistician.look(f"{name}-columns")
    statistician.press("Confirm the columns")
    statistician.look(f"{name}-plan")
    statistician.press("Score the allocations")
    statistician.page.get_by_role("heading", name="Pair check").wait_for(timeout=60_000)
    statistician.look(f"{name}-scored")
    for box in statistician.page.get_by_label("I accept this").all():
        box.check()
    statistician.press("Make the draw")
    return statistician


def randomize(nurse):
    nurse.go("/projects/wards/")
    nurse.follow("Add a record")
    for button in ("Add record", "Randomize", "Confirm and randomize"):
        nurse.press(button)
    return nurse.reads()


@pytest.mark.slow
def test_a_wedge_from_an_empty_store_to_what_each_site_is_told_and_given(person, server, tmp_path):
    statistician = draw(server, person, tmp_path, "wedge_steps = 4\n", "wedge")
    statistician.follow("Set the steps' dates")
    dates = [datetime.now(UTC).date() + timedelta(days) for days in (-20, 10, 60, 90)]
    for step, day in enumerate(dates, 1):
        statistician.page.get_by_label(f"Step {step} begins").fill(day.isoformat())
    statistician.press("Set the dates")
    assert "6 of the sites would learn their date at once" in statistician.reads()
    statistician.page.get_by_label("I mean these dates").check()
    statistician.look("wedge-dates", axe=True)
    statistician.press("Set the dates")
    statistician.look("wedge-overview")
    statistician.follow("Crossover dates")
    statistician.look("wedge-crossovers", axe=True)
    statistician.go("/projects/wards/clusters/blocks/1/report/")
    statistician.look("wedge-report", axe=True)
    sites = [
        row.splitlines()[1].split(", ")[0] for row in statistician.page.locator(".staircase tbody th").all_inner_texts()
    ]

    crossed, told, untold = (member(server, person, "site_staff", site) for site in sites[:3])
    assert "Active (A)" in randomize(crossed)
    assert all(
        words in randomize(told) for words in ("Usual care (P)", f"intervention on {dates[1].day} {dates[1]:%B}")
    )
    told.look("wedge-told")
    assert "intervention on" not in randomize(untold)
    untold.follow("Crossover")
    untold.look("wedge-untold")
    assert "still concealed" in untold.reads()
    assert "replayed, with the same result" in server.store.run("verify", "wards")


@pytest.mark.slow
def test_three_arms_from_an_empty_store_to_the_report_and_a_test(person, server, tmp_path):
    statistician = draw(server, person, tmp_path, THREE_ARMS, "arms")
    statistician.follow("Open the report")
    statistician.look("arms-report", axe=True)
    assert [len(each.locator("li").all()) for each in statistician.page.locator(".arms > div").all()] == [6, 3, 3]
    statistician.go("/projects/wards/clusters/test/")
    statistician.page.get_by_label("Spreadsheet of outcomes").set_input_files(tmp_path / "wards.csv")
    statistician.page.get_by_label("Heading of the id column").fill("practice")
    statistician.page.get_by_label("Heading of the outcome column").fill("size")
    statistician.look("arms-test")
    statistician.press("Run the test")
    statistician.page.get_by_text("Two-sided p").wait_for(timeout=60_000)
    statistician.look("arms-tested")
