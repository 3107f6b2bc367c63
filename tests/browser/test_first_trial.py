"""Follows docs/first-trial.md word for word: every sentence of every numbered step is carried out.

To make its pictures again, run this with TRIALDRAW_MANUAL_PICTURES=1.
"""

import csv
import io
import os
import re
import shlex
from pathlib import Path

import pytest

from benchmarks.server import Server
from tests.browser.conftest import SIZES, Person
from tests.stores import QUICK_PASSWORDS

ROOT = Path(__file__).resolve().parents[2]
TUTORIAL = (ROOT / "docs/first-trial.md").read_text()
PICTURE_WIDTH = 780
BOLD, TYPED = r"\*\*([^*]+)\*\*", "`([^`]+)`"


def block(language):
    return re.search(f"```{language}\n(.*?)\n```", TUTORIAL, re.DOTALL)[1]


def steps():
    """Each numbered step with its indented lines, as one line."""
    return [" ".join(step.split()) for step in re.findall(r"^\d+\. (.+(?:\n+ .+)*)", TUTORIAL, re.MULTILINE)]


class Reader(Person):
    """Somebody who does exactly what a sentence says."""

    def take(self, step):
        sentences = {
            r"Open the address that it printed\.": lambda: self.go("/"),
            rf"Sign in as {TYPED}, with the password that it printed\.": self._sign_in,
            rf"Choose {BOLD}\.": self._choose,
            rf"Type {TYPED} in {BOLD}\.": lambda text, label: self._boxes(label).fill(text),
            rf"Type {TYPED} and {TYPED} in {BOLD}, one on each line\.": self._type_lines,
            rf"Untick {BOLD}\.": lambda label: self._boxes(label).uncheck(),
            rf"Pick {BOLD} for {BOLD}\.": self._pick,
            r'You see "([^"]+)"\.': self._see,
            rf"Download {BOLD}\.": self._download,
            r"!\[[^]]+\]\(([^)]+)\)": self._picture,
        }
        while step:
            known = [(found, act) for pattern, act in sentences.items() if (found := re.match(pattern, step))]
            assert known, f"The test cannot follow this: {step}"
            found, act = known[0]
            act(*found.groups())
            step = step[found.end() :].lstrip()

    def _sign_in(self, username):
        self.sign_in(username, self.server.passwords[username])

    def _boxes(self, label):
        return self.page.get_by_label(re.compile(rf"^\s*{re.escape(label)}[:*]?\s*$")).and_(
            self.page.locator("input, textarea, select")
        )

    def _choose(self, name):
        whole = re.compile(rf"^\W*{re.escape(name)}$", re.IGNORECASE)
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=whole).or_(self.page.get_by_role("link", name=whole)).click()
        self.look(f"tutorial-{name.lower().replace(' ', '-')}")

    def _type_lines(self, first, second, label):
        boxes = self._boxes(label).all()
        for box, text in zip(boxes, [first, second] if len(boxes) > 1 else [f"{first}\n{second}"], strict=True):
            box.fill(text)

    def _pick(self, answer, question):
        if self._boxes(question).count():
            self._boxes(question).select_option(label=answer)
        else:
            self.choose(question, answer)

    def _see(self, words):
        assert words in self.reads()

    def _download(self, name):
        self.file = self.download(re.compile(f"^{name} ")).decode("utf-8-sig")

    def _picture(self, path):
        if os.environ.get("TRIALDRAW_MANUAL_PICTURES"):
            self.page.set_viewport_size({"width": PICTURE_WIDTH, "height": 400})
            self.page.locator("#content").screenshot(path=ROOT / "docs" / path)
            self.page.set_viewport_size(SIZES["desktop"])


@pytest.fixture
def server(make_store, tmp_path):
    """What the tutorial's command starts once it has installed, on an empty data folder."""
    program, *arguments = shlex.split(block("sh"))
    assert (program, f"{block('sh')} " in (ROOT / "README.md").read_text()) == ("scripts/start", True)
    with Server(make_store(tmp_path / "data", **QUICK_PASSWORDS), *arguments) as running:
        yield running
        assert running.log() == ""


def test_the_tutorial_leads_from_an_empty_store_to_an_exported_allocation(chromium, server):
    reader = Reader(chromium.new_context(viewport=SIZES["desktop"]).new_page(), server)

    for step in steps():
        reader.take(step)

    (promised,), (exported,) = (csv.DictReader(io.StringIO(each)) for each in (block("csv"), reader.file))
    assert {name: exported[name] for name in promised} in (promised, promised | {"allocation": "P"})
    assert reader.problems == []
    assert "1 replayed" in server.store.run("verify", "my-first-trial")
