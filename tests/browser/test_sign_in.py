import re
from base64 import b32decode
from urllib.parse import urlsplit

import pytest
from django.contrib.sessions.backends.db import SessionStore
from django_otp.oath import totp
from playwright.sync_api import expect

from tests.accounts.support import NEW_PASSWORD
from tests.browser.conftest import Line, Person

# The page asks whether it is signed in, and hears the answer only at deliverLate().
HOLD_BACK_AN_ANSWER = """async () => {
    const real = window.fetch;
    const text = await (await real("/sign-in/status/")).text();
    window.fetch = () => new Promise((resolve) => (window.deliverLate = () => resolve({ text: () => text })));
    window.dispatchEvent(new Event("focus"));
    window.fetch = real;
}"""


def fill(someone, **boxes):
    for name, text in boxes.items():
        someone.page.locator(f"[name={name}]").fill(text)


def test_an_account_from_second_factor_through_lockout_to_reset(chromium, start):
    with start(TRIALDRAW_BASE_URL="http://localhost") as server:
        name, password = "demo_designer", server.passwords["demo_designer"]
        someone = Person(chromium.new_page(), server)
        someone.go("/")
        someone.look("sign-in")
        someone.sign_in(name, password)
        someone.follow(name)
        fill(someone, email="designer@example.org", password=password)
        someone.press("Save")
        someone.look("account")

        someone.go("/admin/trials/project/1/change/")
        someone.page.get_by_label("Require a second factor").check()
        someone.press("Save")
        assert "requires a second factor" in someone.reads()
        someone.look("second-factor-required")
        fill(someone, password=password)
        someone.press("Set up an app")
        someone.look("second-factor-scan")
        key = b32decode(someone.page.locator("code").inner_text().replace(" ", ""))
        fill(someone, code=f"{totp(key):06}")
        someone.press("Finish")
        someone.look("recovery-codes")
        codes = someone.page.get_by_role("listitem").all_inner_texts()
        someone.go("/account/second-factor/")
        someone.look("second-factor")
        someone.press("Sign out")

        for _ in range(5):
            someone.sign_in(name, "wrong")
        someone.look("locked-out")
        someone.follow("reset your password")
        fill(someone, email="designer@example.org")
        someone.look("forgotten")
        someone.press("Send the link")
        someone.look("forgotten-asked")
        someone.go(re.search(r"http://localhost(/password/reset/\S+)", server.log())[1])
        fill(someone, new_password1=NEW_PASSWORD, new_password2=NEW_PASSWORD)
        someone.look("reset")
        someone.press("Change password")
        someone.sign_in(name, NEW_PASSWORD)
        someone.look("sign-in-code")
        fill(someone, code=codes[0])
        someone.press("Continue")
        someone.go("/admin/trials/project/1/change/")

        assert "Set-up steps" in someone.page.content()
        assert [urlsplit(url).path for url in someone.problems] == ["/sign-in/"]  # The lockout's own status.


def test_a_password_is_reset_on_a_server_started_as_the_readme_says(chromium, start):
    with start() as server:
        someone = Person(chromium.new_page(), server)
        someone.go("/")
        someone.follow("Forgotten your password?")
        someone.page.get_by_label("Username or email address").fill("admin")
        someone.look("forgotten-by-name")
        someone.press("Send the link")
        assert "printed in the terminal" in someone.reads()
        someone.look("forgotten-printed")
        someone.go(re.search(rf"{re.escape(server.url)}(/password/reset/\S+)", server.log())[1])
        fill(someone, new_password1=NEW_PASSWORD, new_password2=NEW_PASSWORD)
        someone.press("Change password")
        someone.sign_in("admin", NEW_PASSWORD)

        assert "Sign out" in someone.reads()


def let_time_pass(someone, settings, minutes):
    """On the server, by making its last note of activity older, and then in the browser."""
    store = someone.server.store
    settings.SECRET_KEY = (store.folder / "secret_key").read_text()
    ((stored,),) = store.query("SELECT session_data FROM django_session")
    session = SessionStore().decode(stored)
    session["active_at"] -= minutes * 60
    store.query("UPDATE django_session SET session_data = %s", SessionStore().encode(session))
    someone.page.clock.fast_forward(minutes * 60_000)


def test_typed_answers_outlast_the_idle_timeout_unseen(person, server, settings):
    nurse = person("demo_site_staff")
    page = nurse.page
    page.clock.install()
    line = Line(page, "**/sign-in/status/")
    nurse.go("/projects/demo-blinded/")
    nurse.follow("Add a record")
    nurse.press("Add record")
    age = page.locator("[name=age]")
    age.fill("47")

    let_time_pass(nurse, settings, 20)
    with page.expect_response("**/sign-in/status/"):
        age.press("End")
    let_time_pass(nurse, settings, 29)
    expect(page.get_by_role("dialog")).to_contain_text("Are you still there?")
    nurse.look("idle-warning")
    with (
        line.handled_by(lambda route: route.abort()),
        page.expect_event("requestfailed", lambda request: "x-unattended" not in request.headers),
    ):
        page.keyboard.press("Escape")
    assert page.get_by_role("dialog").is_visible()
    page.get_by_role("button", name="Stay signed in").click()
    expect(page.get_by_role("dialog")).to_be_hidden()

    page.evaluate(HOLD_BACK_AN_ANSWER)
    let_time_pass(nurse, settings, 31)
    expect(page.get_by_role("dialog")).to_contain_text("You have been signed out")
    page.evaluate("deliverLate()")
    assert age.is_hidden()
    page.keyboard.press("Escape")
    expect(age).to_be_hidden()
    nurse.look("idle-ended")
    with page.expect_popup() as opened:
        page.get_by_role("button", name="Sign in again").click()
    other_tab = Person(opened.value, server)
    for name, is_shown in (("demo_monitor", False), ("demo_site_staff", True)):
        other_tab.go("/sign-in/")
        other_tab.sign_in(name, server.passwords[name])
        with page.expect_response("**/sign-in/status/") as asked:
            page.evaluate("window.dispatchEvent(new Event('focus'))")
        asked.value.finished()
        expect(age).to_be_visible(visible=is_shown)

    nurse.press("Save")
    assert "47" in server.store.run("export_records", "demo-blinded").splitlines()[-1].split(",")


@pytest.mark.slow
def test_no_page_that_links_lead_to_breaks_the_content_security_policy(person):
    """The `person` fixture fails on any violation, here and in every other browser test."""
    seen = set()
    for name in ("admin", "demo_statistician", "demo_data_manager", "demo_site_staff"):
        someone, queue = person(name), ["/"]
        for path in queue:
            someone.go(path)
            for link in someone.page.locator("a[href]").evaluate_all("links => links.map(link => link.href)"):
                target = link.removeprefix(someone.server.url).partition("#")[0]
                kind = re.sub(r"\d+|(?<=^/projects/)[^/]+|(?<=/forms/)[^/]+|\?.*", "", target)
                is_file = re.search(r"\.\w+$|/export/", kind)
                # A superuser is no member, so has no project pages.
                if target.startswith("/a" if name == "admin" else "/") and not is_file and kind not in seen:
                    seen.add(kind)
                    queue.append(target)
        seen.discard("/projects//")  # Each role finds other pages from there.
    assert {"/admin/auth/user//change/", "/admin/trials/member/add/", "/projects//audit/"} <= seen

    with someone.page.expect_console_message(lambda message: "Policy violation" in message.text):
        someone.page.evaluate("document.body.setAttribute('style', 'color: red')")
    assert len(someone.problems) == 1
    someone.problems.clear()
