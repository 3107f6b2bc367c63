"""The command line speaks of Trialdraw, and every page names the release."""

import re

import pytest
from django.contrib.auth.models import User
from django.core.management import get_commands
from django.template.loader import render_to_string

from benchmarks.server import Store
from tests import support
from tests.html import text
from trials import __version__

RELEASE = f"Trialdraw {__version__}"


@pytest.mark.parametrize("asked", [["--version"], ["version"], ["verify", "--version"]])
def test_the_version_is_ours(tmp_path, asked):
    assert Store(tmp_path / "data").run(*asked) == f"{RELEASE}\n"


@pytest.mark.parametrize("asked", [[], ["--help"], ["-h"], ["help"]])
def test_help_lists_our_commands_with_a_line_each_and_makes_no_store(tmp_path, asked):
    said = Store(tmp_path / "data").run(*asked)

    ours = [name for name, app in get_commands().items() if app.startswith(("trials", "randomization"))]
    assert sorted(re.findall(r"^  (\w+)  +\w.+$", said, re.MULTILINE)) == sorted([*ours, "check"])
    assert "\nRunning a trial\n  set_status" in said
    assert not (tmp_path / "data").exists()


def test_a_commands_help_has_its_own_options_only(tmp_path):
    said = Store(tmp_path / "data").run("help", "verify")

    assert "--head" in said
    assert "--pythonpath" not in said


@pytest.mark.django_db
def test_every_kind_of_page_names_the_release(client):
    assert RELEASE in text(client.get("/sign-in/"))
    assert RELEASE in render_to_string("500.html")
    support.admit_together(support.make_project(), {"designer": "designer"})
    client.force_login(User.objects.get(username="designer"))
    for path in ("/", "/projects/trial/", "/admin/", "/admin/trials/project/", "/no-such-page/"):
        assert RELEASE in text(client.get(path, follow=True)), path
