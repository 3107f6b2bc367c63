"""Chromium against the real server.

Set TRIALDRAW_SCREENSHOTS to a folder to keep a picture of each step, and TRIALDRAW_AXE to run axe-core on each.
"""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from benchmarks.server import Server
from tests.stores import QUICK_PASSWORDS

# Only a failing test waits this long, and a busy machine can stall for many seconds.
PATIENCE_MS = 60_000
SIZES = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 375, "height": 720}}
# The first is the same engine with no window around it, and takes much less time.
CHROMIUMS = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# Colored fringes on letters would make the manual's pictures much larger.
GRAY_TEXT = "--disable-lcd-text"
# Preloading would put a style into the page, against its content security policy.
AXE_OPTIONS = {"resultTypes": ["violations"], "preload": 0}
REPORT_VIOLATIONS = """document.addEventListener("securitypolicyviolation", (event) =>
    console.error(`Policy violation: ${event.violatedDirective}, ${event.blockedURI}, on ${event.documentURI}`))"""


def is_djangos_own(violation):
    """The admin's tables of rows begin with an empty header, and the script of its two-box chooser labels an icon."""
    is_the_icon = all("search-label-icon" in node["html"] for node in violation["nodes"])
    return violation["id"] == "empty-table-header" or (violation["id"] == "aria-prohibited-attr" and is_the_icon)


class Line:
    """Lets a test hold or break requests. Make it before the page loads: Chromium can slip past a newer route."""

    def __init__(self, page, pattern):
        self._handle = None
        page.route(pattern, lambda route: self._handle(route) if self._handle else route.continue_())

    @contextmanager
    def handled_by(self, handle):
        self._handle = handle
        yield
        self._handle = None


class Person:
    """One signed-in browser window."""

    def __init__(self, page, server):
        self.page, self.server, self.problems = page, server, []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("response", lambda response: response.status >= 400 and self.problems.append(response.url))
        page.add_init_script(REPORT_VIOLATIONS)
        page.on("console", lambda said: said.text.startswith("Policy violation") and self.problems.append(said.text))

    def sign_in(self, username, password):
        self.page.get_by_label("Username").fill(username)
        self.page.get_by_label("Password").fill(password)
        self.press("Sign in")

    def change_password(self, old, new):
        for name, text in {"old_password": old, "new_password1": new, "new_password2": new}.items():
            self.page.locator(f"[name={name}]").fill(text)
        self.press("Change password")

    def go(self, path):
        self.page.goto(self.server.url + path)

    def follow(self, name):
        self.page.get_by_role("link", name=name).first.click()
        self.page.wait_for_load_state()

    def press(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=name, exact=True).first.click()

    def choose(self, question, answer):
        self.page.get_by_role("group", name=question).get_by_label(answer, exact=True).check()

    def download(self, name):
        with self.page.expect_download() as download:
            self.page.get_by_role("link", name=name).first.click()
        return Path(download.value.path()).read_bytes()

    def reads(self):
        return self.page.locator("body").inner_text()

    def look(self, name, axe=False):
        """No page may need sideways scrolling on a phone. axe-core is slow, so it runs only where it is asked for."""
        folder = os.environ.get("TRIALDRAW_SCREENSHOTS")
        for size in ("phone", "desktop"):
            self.page.set_viewport_size(SIZES[size])
            if folder:
                self.page.screenshot(path=Path(folder) / f"{name}-{size}.png", full_page=True)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= SIZES[size]["width"], (name, size)
            if axe or os.environ.get("TRIALDRAW_AXE"):
                self.problems += [
                    f"{name}, {size}: {each['id']} at {each['nodes'][0]['html'][:150]}"
                    for each in Axe().run(self.page, options=AXE_OPTIONS).response["violations"]
                    if not ("/admin/" in self.page.url and is_djangos_own(each))
                ]


@pytest.fixture
def chromium():
    names = [os.environ.get("TRIALDRAW_CHROMIUM", ""), *CHROMIUMS]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not on the PATH, and TRIALDRAW_CHROMIUM does not name it")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*QUIET, GRAY_TEXT])
        yield browser
        browser.close()


@pytest.fixture
def start(chromium, make_store, demo, tmp_path):
    """Starts the app on a new store: start(copy_of, **settings). That of the demo, unless another is given."""

    def started(copy_of=demo.store, **settings):
        server = Server(make_store(tmp_path / "data", copy_of, **QUICK_PASSWORDS, **settings))
        server.passwords = server.passwords or demo.passwords
        return server

    return started


@pytest.fixture
def server(start):
    with start() as running:
        yield running
        assert running.log() == ""


@pytest.fixture
def person(chromium, server):
    people = []

    def sign_in(username, password=None):
        someone = Person(chromium.new_context(viewport=SIZES["desktop"]).new_page(), server)
        someone.go("/")
        someone.sign_in(username, password or server.passwords[username])
        if someone.page.url.endswith("/password/"):
            # It was set in the admin. Changing it back spares each test from keeping track of a second one.
            someone.look("first-password")
            someone.change_password(password, password[::-1])
            someone.go("/password/")
            someone.change_password(password[::-1], password)
        people.append(someone)
        return someone

    yield sign_in
    problems = [problem for someone in people for problem in someone.problems]
    assert not problems, "\n".join(problems)
