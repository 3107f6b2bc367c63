"""The demo's platform trial, as those who set it up, recruit to it and analyze it meet it."""

import pytest

from tests.browser.test_minimization import fill_mode

HOME = "/projects/demo-platform/"


@pytest.mark.slow
def test_an_arm_gets_a_rule_and_is_left_out_and_compared_accordingly(person):
    admin = person("admin")
    admin.go("/admin/trials/project/")
    admin.follow("platform")
    admin.follow("Randomization design")
    assert admin.page.locator("[name=control]").input_value() == "UC"
    fill_mode(admin, 0, arms__2__available_if='[steroids] = "0" and [support] >')
    admin.press("Save")
    assert "Nothing was saved" in admin.reads()
    fill_mode(admin, 0, arms__2__available_if='[steroids] = "0" and [support] > 0')
    admin.look("available-admin")
    admin.press("Save")
    admin.page.get_by_text("in plain words").first.click()
    assert "Dexamethasone (DX) is available only if Need for steroids is No and Breathing support is" in admin.reads()
    admin.look("available-design")

    nurse = person("demo_site_staff")
    nurse.go(HOME + "records/?q=281")
    nurse.follow("281")
    nurse.follow("Admission")
    for question, answer in [("Interacting medication", "Yes"), ("Need for steroids", "Yes"), ("Long QT", "Yes")]:
        nurse.choose(question, answer)
    nurse.press("Save")
    nurse.look("available-waiting")
    nurse.follow("Randomize")
    assert "Fewer than two arms are available" in nurse.reads()
    nurse.look("available-refused", axe=True)
    nurse.follow("Change Long QT interval")
    nurse.choose("Long QT", "No")
    nurse.press("Save")
    nurse.follow("Randomize")
    nurse.look("available-confirm")
    nurse.press("Confirm and randomize")
    nurse.follow("Back to the record")
    assert "Available arms: Usual care (UC), Azithromycin (AZ)" in nurse.page.content()
    nurse.look("available-record")

    statistician = person("demo_statistician")
    statistician.go(HOME + "reports/")
    statistician.follow("Make a data cut")
    statistician.press("Make the cut")
    assert "Could have had both Hydroxychloroquine (HC) and Usual care (UC)" in statistician.reads()
    statistician.look("available-closed-report")
    statistician.go(HOME + "planning/simulate/")
    statistician.page.get_by_label("Trials to simulate").fill("100")
    statistician.look("available-simulate")
    statistician.press("Simulate")
    statistician.page.get_by_role("heading", name="Each comparison").wait_for()
    statistician.look("available-simulation", axe=True)
