"""From an empty store: a designer adds a second blinded drug, and each role then meets both."""

import pytest

from benchmarks.server import Server
from tests.browser.test_minimization import add_fields, fill, fill_mode, rows_of, step
from tests.stores import QUICK_PASSWORDS
from tests.support import PASSWORD

HOME = "/projects/stroke/"


@pytest.fixture
def server(make_store, tmp_path):
    with Server(make_store(tmp_path / "data", **QUICK_PASSWORDS)) as running:
        yield running
        assert "Traceback" not in running.log()


def add_heparin(admin):
    step(admin, "Randomization design")
    admin.look("named-main-design")
    admin.follow("Add another randomization")
    fill(admin, randomization="heparin", method="simple", field="heparin", together_with="main")
    fill_mode(admin, 0, arms__0__code="H", arms__1__code="N")
    admin.look("named-add")
    admin.press("Save")
    assert "The design passes its checks" in admin.reads()


@pytest.mark.slow
def test_a_second_randomization_is_added_removed_added_again_and_used(person, server):
    admin = person("admin")
    admin.follow("Set-up")
    admin.follow("New trial")
    fill(admin, title="Stroke", method="simple", sites="North", arms__0__name="Aspirin", arms__1__name="Placebo")
    admin.press("Make the trial")
    admin.go("/admin/trials/project/")
    admin.page.locator("#result_list tbody a").click()
    step(admin, "Forms")
    admin.follow("Add form")
    fill(admin, name="second_drug")
    add_fields(admin, 0, [("heparin", "Heparin", "radio", "H, Heparin | N, Saline")])
    admin.press("Save")

    add_heparin(admin)
    admin.look("named-design")
    admin.follow("Delete")
    admin.look("named-remove")
    admin.press("Yes, I\u2019m sure")
    assert "The randomization heparin is removed" in admin.reads()
    add_heparin(admin)
    admin.follow("All set-up steps")
    admin.look("named-steps")
    for name, role in {"doctor": "investigator", "counter": "statistician", "manager": "data_manager"}.items():
        step(admin, "Members")
        admin.follow("Add member")
        fill(admin, username=name, password=PASSWORD, role=role, all_sites=True)
        admin.press("Save")

    doctor = person("doctor", PASSWORD)
    doctor.go(HOME)
    doctor.follow("Add a record")
    doctor.press("Add record")
    doctor.go(f"{HOME}records/1/")
    doctor.page.get_by_role("link", name="Randomize", exact=True).first.click()
    doctor.press("Confirm and randomize")
    doctor.go(f"{HOME}records/1/")
    doctor.look("named-record", axe=True)
    doctor.follow("Emergency: break the code")
    doctor.look("named-break-code", axe=True)
    fill(doctor, reason="Major bleeding", password=PASSWORD)
    doctor.press("Sign and show the arm")
    doctor.look("named-one-broken", axe=True)
    doctor.follow("Break the code of heparin")
    fill(doctor, reason="Major bleeding", password=PASSWORD)
    doctor.press("Sign and show the arm")
    assert all(f"Treatment ({name})" in doctor.reads() for name in ("main", "heparin"))
    doctor.look("named-both-broken")

    statistician = person("counter", PASSWORD)
    statistician.go(f"{HOME}allocations/")
    statistician.follow("heparin")
    statistician.look("named-allocations", axe=True)
    statistician.follow("Design")
    assert statistician.page.title() == "TEST · Design (heparin) · Stroke"
    statistician.look("named-design-in-words")
    statistician.follow("Reports")
    statistician.look("named-reports")

    manager = person("manager", PASSWORD)
    manager.go(f"{HOME}downloads/")
    manager.look("named-downloads")
    (row,) = rows_of(manager.download("Participants"))
    assert (row["main_number"], row["heparin_number"], "heparin_allocation" in row) == ("1", "1", False)
    manager.go(f"{HOME}audit/")
    manager.look("named-audit")
