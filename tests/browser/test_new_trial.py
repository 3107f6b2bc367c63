import pytest

from tests.browser.test_minimization import add_row, fill, step
from tests.support import PASSWORD


@pytest.fixture
def server(start):
    """Its log holds the console's mail."""
    with start() as running:
        yield running
        assert "Traceback" not in running.log()


@pytest.mark.slow
def test_a_new_trial_with_a_list_is_tested_taken_live_amended_and_locked(person, server):
    admin = person("admin")
    admin.look("home-of-admin")
    admin.follow("Set-up")
    admin.look("admin-index")
    admin.follow("New trial")
    add_row(admin, "Add an arm")
    fill(admin, title="Dose", method="list", sites="North", arms__0__name="Low", arms__1__name="High")
    fill(admin, arms__2__name="Placebo", factors__0__name="Sex", factors__0__levels="Female")
    admin.press("Make the trial")
    admin.look("new-trial-refused")
    fill(admin, factors__0__levels="Female, Male")
    admin.press("Make the trial")
    admin.look("new-trial-with-a-list")

    admin.follow("Generate a test schedule")
    admin.press("Continue")
    admin.press("Generate the dummy schedule")
    admin.page.get_by_role("heading", name="Files").wait_for(timeout=120_000)
    admin.press("Put it in force")
    admin.page.get_by_text("is in force, as the first").wait_for()
    admin.follow("Records")
    admin.follow("Add a record")
    admin.press("Add record")
    admin.choose("Sex", "Male")
    admin.press("Save")
    admin.follow("Randomization")
    admin.press("Randomize")
    admin.press("Confirm and randomize")
    assert "Participant 1 is randomized" in admin.reads()

    admin.go("/admin/trials/project/?q=Dose")
    admin.look("admin-projects")
    admin.page.locator("#result_list").get_by_role("link", name="Dose", exact=True).click()
    steps = admin.page.url
    step(admin, "Members")
    for role in ("Site staff", "Data manager", "Statistician"):
        admin.page.locator("#result_list").get_by_role("row", name=role).get_by_role("link").click()
        admin.follow("Delete")
        admin.press("Yes, I\u2019m sure")
    admin.follow("Add member")
    fill(admin, username="chief", password=PASSWORD, name="Chief Investigator", email="chief@example.org")
    fill(admin, role="investigator", all_sites=True)
    admin.look("admin-new-member")
    admin.press("Save")
    admin.look("admin-members")
    signed = ("--by", "admin", "--reason", "As planned")
    server.store.run("set_status", "dose", "live", *signed, "--approved-by", "chief")

    step(admin, "Randomization design")
    fill(admin, target="90")
    admin.press("Save")
    admin.look("admin-live-draft")
    admin.follow("Ask for approval")
    fill(admin, reason="Protocol 2", password=server.passwords["admin"])
    admin.press("Sign and ask for approval")
    admin.page.goto(steps)
    step(admin, "Randomization design")
    fill(admin, target="80")
    admin.press("Save")
    admin.follow("See request")
    assert "The draft has changed since" in admin.reads()
    admin.look("request-stale")
    admin.follow("Withdraw it")
    fill(admin, reason="The target is 80")
    admin.press("Withdraw")
    admin.look("request-withdrawn")

    server.store.run("set_status", "dose", "locked", *signed)
    admin.page.goto(steps)
    admin.look("admin-locked")
    step(admin, "Randomization design")
    assert admin.page.get_by_label("Recruitment target", exact=True).is_disabled()
    admin.look("admin-locked-design")
