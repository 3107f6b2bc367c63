"""The superusers' page, with a stand-in for the command. The browser's test runs the real one."""

import subprocess

import pytest
from django.contrib.auth.models import User
from django.test import Client

from randomization.validation import kept_reports
from randomization.validation.checks import REQUIREMENTS
from randomization.validation.report import make_report, report_files
from randomization.validation.requirement import Result, compare

PAGE = "/admin/validation/"


@pytest.fixture
def superuser(db, settings, tmp_path):
    settings.DATA_DIR = tmp_path
    client = Client()
    client.force_login(User.objects.create_superuser("root"))
    return client


@pytest.fixture
def started(monkeypatch):
    """Each process, with its arguments. It lives until its input is closed, and says one thing."""
    processes = []

    def start_module(arguments, environment, **options):
        script = ["sh", "-c", "echo The disk is full.; read line"]
        processes.append((subprocess.Popen(script, **options | {"stdin": subprocess.PIPE}), arguments))
        return processes[-1][0]

    monkeypatch.setattr(kept_reports, "start_module", start_module)
    return processes


def finish(process):
    process.stdin.close()
    process.wait()


def test_one_runs_at_a_time_and_its_report_can_be_downloaded(superuser, started, tmp_path):
    assert "is running" in superuser.post(PAGE, follow=True).text
    assert "running already" in superuser.post(PAGE, follow=True).text
    ((process, arguments),) = started
    assert "--started-by=root" in arguments
    folder = tmp_path / arguments[2].removeprefix("--out=")
    folder.mkdir()
    files = report_files(make_report({each.number: Result([compare("", 1, 1)]) for each in REQUIREMENTS}, "root"))
    for name, content in files.items():
        (folder / name).write_bytes(content)
    finish(process)

    assert f"{len(REQUIREMENTS)} passed" in superuser.get(PAGE).text
    assert superuser.get(PAGE, {"file": f"{folder.name}/validation.html"}).getvalue() == files["validation.html"]
    assert superuser.get(PAGE, {"file": f"{folder.name}/../lock"}).status_code == 404


def test_one_that_ends_without_a_report_says_why(superuser, started):
    superuser.post(PAGE)
    finish(started[0][0])

    page = superuser.get(PAGE).text

    assert "It ended without a report. The disk is full." in page
    assert "Validate now" in page


def test_a_designer_cannot_use_it(project, sign_in, started):
    designer = sign_in(project, "designer")

    assert (designer.get(PAGE).status_code, designer.post(PAGE).status_code, started) == (403, 403, [])
    assert PAGE not in designer.get("/admin/").text
