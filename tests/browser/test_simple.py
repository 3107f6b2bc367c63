import pytest

from tests.browser.test_minimization import add_participant, build_project, fill, fill_mode, step
from tests.support import PASSWORD


@pytest.mark.slow
def test_simple_randomization_is_set_up_in_the_admin_used_and_explained(person):
    admin = person("admin")
    build_project(admin)
    step(admin, "Members")
    admin.follow("Add member")
    fill(admin, username="counter", password=PASSWORD, role="statistician", all_sites=True)
    admin.press("Save")

    step(admin, "Randomization design")
    fill(admin, method="simple", field="day_0.arm", strata__0__reference="day_0.sex")
    assert not admin.page.locator("[name=random_factor]").is_visible()
    admin.press("Save")
    assert "Simple randomization needs its arms" in admin.reads()
    assert not admin.page.get_by_role("button", name="Add a variable").is_visible()
    fill_mode(admin, 0, arms__0__code="A", arms__0__ratio="2", arms__1__code="P")
    admin.press("Save")
    admin.page.get_by_text("in plain words").click()
    assert "in the ratio 2:1, by simple randomization" in admin.reads()
    admin.look("simple-design")

    nurse = person("nurse", PASSWORD)
    add_participant(nurse, "Adult", "Female")
    nurse.press("Randomize")
    nurse.press("Confirm and randomize")
    assert "is randomized" in nurse.reads()

    statistician = person("counter", PASSWORD)
    statistician.go("/projects/stroke/allocations/1/")
    assert "Aspirin (A): chance 66.7%" in statistician.reads()
    statistician.look("simple-diagnostics")
