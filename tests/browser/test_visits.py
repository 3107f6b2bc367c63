"""A blinded drug trial in Chromium: set up from nothing, and the demo's titration and crossover."""

import csv
import re
from collections import Counter
from datetime import date

import pytest

from benchmarks.server import ROOT
from tests.browser.conftest import SIZES, Person
from tests.browser.test_emergency import find
from tests.support import PASSWORD


def kits_shown(nurse):
    return re.search(r"Kits? to give\s+([\d, ]+)", nurse.reads())[1].split(", ")


def open_participant(someone, slug, name):
    someone.go(f"/projects/{slug}/")
    find(someone, name)
    someone.follow(re.compile(f"^{name}$"))


def table(server, *command):
    return list(csv.DictReader(server.store.run(*command).splitlines()))


def check_every_kit(server, slug, called_for):
    """`called_for` gives a visit's treatment, type, number of kits and margin, from the record and its arm."""
    kits = {row["kit"]: row for row in table(server, "kits", slug, "export")}
    arms = {row["record"]: row["allocation"] for row in table(server, "export_allocations", slug, "--unblinded")}
    records = {row["record_id"]: row for row in table(server, "export_records", slug)}
    given = [row for row in table(server, "kits", slug, "accountability") if row["event"] == "given"]
    held = Counter((row["record"], row["visit"]) for row in given if kits[row["kit"]]["state"] == "given")
    assert len({row["kit"] for row in given}) == len(given)
    for row in given:
        kit = kits[row["kit"]]
        treatment, kit_type, count, margin = called_for(row["visit"], records[row["record"]], arms[row["record"]])
        assert (kit["arm"], kit["type"], held[row["record"], row["visit"]]) == (treatment, kit_type, count)
        assert (date.fromisoformat(kit["expires"]) - date.fromisoformat(row["given_on"])).days >= margin
    assert f"Kits given: {len(given):,}" in server.store.run("verify", slug)
    return Counter(visit for _, visit in held)


@pytest.mark.slow
def test_a_titrated_trial_of_200_people_over_four_visits(person, server):
    nurse, chemist = person("demo_site_staff"), person("demo_statistician")
    open_participant(nurse, "demo-titration", "299")
    nurse.look("visits-record", axe=True)
    for visit in ("week_2", "week_4", "week_8"):
        nurse.follow(f"Dispense {visit}")
        nurse.look("visits-confirm", axe=visit == "week_2")
        nurse.press("Confirm and dispense")
        kits = kits_shown(nurse)
        nurse.page.reload()
        assert kits_shown(nurse) == kits
        nurse.look("visits-dispensed")
        nurse.follow("Back to the record")
    nurse.follow(f"Replace kit {kits[0]}")
    nurse.page.get_by_label("Reason").fill("Dropped")
    nurse.press("Replace the kit")
    nurse.follow("Return kit")
    nurse.page.get_by_label("Units returned").fill("3")
    nurse.press("Save")
    nurse.follow("Unscheduled visit")
    nurse.look("visits-unscheduled")
    nurse.follow("Cancel")
    nurse.follow("Stop treatment")
    nurse.page.get_by_label("Reason").fill("Dizzy")
    nurse.press("Stop treatment")
    nurse.look("visits-stopped")
    nurse.follow("Accountability")
    nurse.look("visits-accountability-blinded", axe=True)
    assert not re.search("Study drug|Placebo", nurse.reads())

    chemist.go("/projects/demo-titration/kits/")
    chemist.follow("Resupply")
    chemist.look("visits-resupply", axe=True)
    chemist.press("Send to City Hospital")
    chemist.follow("Quarantine it")
    chemist.page.get_by_label("Reason").fill("The van was too warm")
    chemist.page.get_by_role("button", name="Quarantine shipment").click()
    chemist.page.get_by_role("heading", name="In quarantine").wait_for()
    chemist.look("visits-kits", axe=True)
    chemist.follow("Print sealed sheets")
    chemist.page.get_by_label("Site").select_option(label="City Hospital")
    chemist.page.get_by_label("Only these").fill(kits[0])
    chemist.press("Make the sheets")
    chemist.look("visits-sheets", axe=True)
    chemist.go(f"/projects/demo-titration/accountability/?q={kits[0]}")
    chemist.look("visits-accountability")

    later = ("week_2", "week_4", "week_8")
    server.store.run_all(*(["dispense", "demo-titration", name, visit] for visit in later for name in range(101, 301)))

    def called_for(visit, record, arm):
        count = 2 if visit == "week_8" and float(record["weight"]) >= 90 else 1
        dose = record.get(visit.replace("week", "dose"), "5")
        return arm, dose, count, 35 if visit in ("week_4", "week_8") else 21

    attended = check_every_kit(server, "demo-titration", called_for)
    assert attended == dict.fromkeys(["randomization", *later], 200)


def test_a_three_period_crossover(person, server):
    doctor = person("demo_investigator")
    open_participant(doctor, "demo-crossover", "125")
    doctor.follow(re.compile("^Randomize$"))
    doctor.press("Confirm and randomize")
    kits = kits_shown(doctor)
    for period in (2, 3):
        doctor.follow("Back to the record")
        doctor.follow(f"Dispense period_{period}")
        doctor.press("Confirm and dispense")
        kits += kits_shown(doctor)
    doctor.follow("Back to the record")
    doctor.follow("Emergency: break the code")
    doctor.page.get_by_label("Show").select_option(label=f"Period 2 alone: kit {kits[1]}")
    doctor.page.get_by_label("Reason").fill("Fell at night")
    doctor.page.get_by_label("Your password").fill(server.passwords["demo_investigator"])
    doctor.look("crossover-break", axe=True)
    doctor.press("Sign and show the arm")
    doctor.look("crossover-broken")

    second = next(row["arm"] for row in table(server, "kits", "demo-crossover", "export") if row["kit"] == kits[1])
    assert re.findall("High|Low|Placebo", doctor.reads()) == [second]
    server.store.run_all(
        *(["dispense", "demo-crossover", name, f"period_{at}"] for at in (2, 3) for name in range(101, 126))
    )
    names = {"H": "High", "L": "Low", "P": "Placebo"}
    attended = check_every_kit(
        server, "demo-crossover", lambda visit, _, arm: (names[arm[int(visit[-1]) - 1]], "", 1, 14)
    )
    assert attended == {"period_1": 25, "period_2": 25, "period_3": 25}


@pytest.mark.slow
def test_a_designer_lists_the_visits_and_a_pharmacist_supplies_them(chromium, start, migrated, tmp_path):
    folder = ROOT / "randomization/demo/titration"
    (tmp_path / "dictionary.csv").write_text((folder / "dictionary.csv").read_text())
    without_visits = re.sub(r"visits = \[\n.*?\n\]\n", "", (folder / "project.toml").read_text(), flags=re.DOTALL)
    (tmp_path / "project.toml").write_text(without_visits)
    with start(migrated) as server:
        server.store.run("import_project", tmp_path / "project.toml")
        for role in ("designer", "pharmacist"):
            server.store.run("add_member", "demo-titration", "both", "--role", role, "--password-stdin", stdin=PASSWORD)
        someone = Person(chromium.new_context(viewport=SIZES["desktop"]).new_page(), server)
        someone.go("/")
        someone.sign_in("both", PASSWORD)
        someone.go("/admin/randomization/design/1/change/")
        someone.page.get_by_role("button", name="Add a visit").click()
        for row, (name, kit_type) in enumerate([("start", "5"), ("week_2", "[dose_2]")]):
            for column, text in {"name": name, "type": kit_type, "min_days_left": "21"}.items():
                someone.page.locator(f"[name=visits-{row}-{column}]").fill(text)
        someone.look("visits-admin")
        someone.press("Save")
        assert "in force as version 2" in someone.reads()

        someone.go("/projects/demo-titration/kits/")
        for step in ("Generate kits", "Send kits"):
            someone.follow(step)
            someone.page.get_by_label("Type").select_option("5")
            for arm in ("Study drug", "Placebo"):
                someone.page.get_by_label(f"Kits of {arm}").fill("6")
            if step == "Send kits":
                someone.page.locator("[name=site]").select_option(label="City Hospital")
            someone.look(f"visits-{step.split()[0].lower()}")
            someone.press(step)
        assert "12 kits sent to City Hospital" in someone.reads()
        assert (someone.problems, server.log()) == ([], "")
