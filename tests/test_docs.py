"""The manual is short, its links lead somewhere, and it names every command."""

import re
from pathlib import Path

import pytest
from django.core.management import get_commands

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    broken = [
        (target, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]

    assert broken == []


def test_every_page_is_listed_in_an_index():
    listed = {target for page in PAGES if page.name == "README.md" for target, _ in links(page)}

    assert set(PAGES[1:]) - listed == set()


def test_every_command_is_documented():
    ours = {name for name, app in get_commands().items() if app.startswith(("trials", "randomization"))}

    assert ours - set(re.findall(r"`(\w+)", (ROOT / "docs/commands.md").read_text())) == set()


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in PAGES) < 24_000
