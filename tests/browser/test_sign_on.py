"""Single sign-on against a provider on another site: linking, a newcomer, a signature, and an outage."""

import pytest
from playwright.sync_api import expect

from tests.accounts.provider import NAME, Provider
from tests.browser.conftest import SIZES, Person
from tests.browser.test_emergency import HOME, find


@pytest.fixture
def provider():
    running = Provider()
    yield running
    running.stop()


@pytest.fixture
def server(start, provider):
    with start(**provider.environment) as running:
        yield running
        assert "Traceback" not in running.log()


def sign_in_at_the_provider(someone, subject, then):
    someone.page.get_by_label("Subject").fill(subject)
    someone.page.get_by_role("button", name="Authorize").click()
    expect(someone.page.get_by_text(then).first).to_be_visible()
    someone.page.wait_for_load_state()


def test_from_linking_an_account_to_a_code_break_with_the_provider_down(person, server, provider, chromium):
    doctor, password = person("demo_investigator"), server.passwords["demo_investigator"]
    provider.claims = {"preferred_username": "investigator@example.org"}
    doctor.follow("demo_investigator")
    doctor.follow("Link your account")
    doctor.look("sign-on-link")
    doctor.page.get_by_label("Your password").fill(password)
    doctor.press("Link my account")
    sign_in_at_the_provider(doctor, "id-1", then="From now on you sign in through")
    doctor.look("sign-on-account", axe=True)
    doctor.follow("Change your emergency password")
    doctor.look("sign-on-emergency-password")

    doctor.press("Sign out")
    doctor.go(f"{HOME}tokens/")
    doctor.look("sign-on-sign-in")
    doctor.follow(f"Sign in through {NAME}")
    sign_in_at_the_provider(doctor, "id-1", then="Make a token")
    doctor.page.get_by_label("What is it for?").fill("Weekly report")
    doctor.press("Make a token")
    sign_in_at_the_provider(doctor, "id-2", then="Somebody other than demo_investigator")
    doctor.look("sign-on-refused")
    doctor.press("Make a token")
    sign_in_at_the_provider(doctor, "id-1", then="Your new token")
    assert "Weekly report" in doctor.reads()

    newcomer = Person(chromium.new_context(viewport=SIZES["desktop"]).new_page(), server)
    provider.claims = {"family_name": "Nurse", "email": "new.nurse@example.org", "email_verified": True}
    newcomer.go("/sign-on/")
    sign_in_at_the_provider(newcomer, "id-2", then="Your first sign-in")
    newcomer.look("sign-on-newcomer")
    newcomer.press("Make my account")
    assert "to add you, as new-nurse-" in newcomer.reads()
    assert not newcomer.problems

    provider.stop()
    doctor.press("Sign out")
    doctor.follow(f"Sign in through {NAME}")
    expect(doctor.page.get_by_text(f"There is no answer from {NAME}")).to_be_visible()
    doctor.sign_in("demo_investigator", password)
    doctor.go(HOME)
    find(doctor, "117")
    doctor.follow("117")
    doctor.look("sign-on-emergency-record")
    doctor.follow("Emergency: break the code")
    doctor.look("sign-on-emergency-break")
    doctor.page.get_by_label("Reason").fill("Major bleeding")
    doctor.page.get_by_label("Your emergency password").fill(password)
    doctor.press("Sign and show the arm")
    expect(doctor.page.get_by_role("link", name="Hide it")).to_be_visible()
