"""The command line speaks of Trialdraw, and every page names the release."""

import re

import pytest
from django.contrib.auth.models import User
from django.core.management import get_commands
from django.template.loader import render_to_string

from benchmarks.server import Store
from tests import support
from tests.html import text
from tests.production.support import refusal
from trials import __version__
from trials.management.refused import why_refused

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


def test_of_other_peoples_commands_only_harmless_ones_and_the_shell_run():
    others = {name for name, app in get_commands().items() if not app.startswith(("trials", "randomization"))}

    assert {name for name in others if not why_refused(name)} == {
        *("axes_list_attempts", "check", "clearsessions", "collectstatic", "compilemessages", "createcachetable"),
        *("diffsettings", "findstatic", "inspectdb", "makemessages", "makemigrations", "optimizemigration"),
        *("sendtestemail", "shell", "showmigrations", "sqlflush", "sqlmigrate", "sqlsequencereset"),
        *("squashmigrations", "startapp", "startproject", "test"),
    }


@pytest.mark.parametrize(
    ("command", "ours"), [(["flush", "--noinput"], "Start testing afresh"), (["axes_reset_username", "a"], "unlock")]
)
def test_a_refused_command_names_ours_and_touches_no_store(tmp_path, command, ours):
    assert ours in refusal(Store(tmp_path / "data"), *command)
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("arguments", [["randomization", "zero"], ["trials", "0002"], ["--fake"]])
def test_migrate_neither_goes_back_nor_pretends(committing_db, arguments):
    assert "restore a backup" in support.command("migrate", *arguments)[1]
