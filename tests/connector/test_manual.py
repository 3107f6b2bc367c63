"""The steps of docs/connector.md, as they are written there."""

import io
import json
import re
import shlex
import tomllib
from unittest import mock

from django.test import Client

from tests import support
from tests.connector.support import FIELDS, READY, committed, enroll, randomized, sync
from tests.connector.test_moving import settings_file
from tests.reference import ROOT
from trials.models import Project

MANUAL = (ROOT / "docs/connector.md").read_text()
CONNECT, SETTINGS, PREVIEW, MOVE = re.findall(r"^trialdraw (.+)", MANUAL, re.MULTILINE)


def block(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


def run(line, redcap):
    words = shlex.split(line.replace("https://redcap.example.org/api/", redcap.url).removesuffix(" < token.txt"))
    with mock.patch("sys.stdin", io.StringIO(redcap.token)), committed():
        out, error = support.command(*words)
    assert error is None
    return out


def test_setting_up(redcap, sign_in, settings):
    redcap.settings["in_production"] = 0
    settings.BASE_URL = "https://trialdraw.example.org"
    trigger, link = re.findall(r"https://trialdraw.example.org(\S+)", run(CONNECT, redcap))
    with committed():
        design = tomllib.loads(block("toml"))["randomization"] | {"modes": [support.mode()]}
        project = support.load_project({"randomization": design}, FIELDS)[0]
    redcap.put("1", group="north", **READY)
    redcap.put("2", group="north", sex="M")

    assert Client().post(trigger, redcap.trigger_for("1", "enrollment")).status_code == 200
    sync()

    assert redcap.value("1", "rand_no") == "1"
    assert f'<a href="https://trialdraw.example.org{link}">' in MANUAL
    assert (
        "Confirm and randomize"
        in sign_in(project, "site_staff").get(link.replace("[record-name]", "2"), follow=True).text
    )


def test_moving(redcap, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "settings.zip").write_bytes(settings_file())
    redcap.put("1", group="north", **READY, arm="A", when="2026-01-05 09:00:00")
    run(CONNECT, redcap)
    support.admit_together(Project.objects.get(), {"asker": "designer", "approver": "designer"})

    for line in (SETTINGS, PREVIEW, MOVE):
        run(line, redcap)
    enroll(redcap, "2")

    assert (randomized(Project.objects.get()), redcap.value("2", "rand_status")) == (
        ["1", "2"],
        "Randomized: number 2.",
    )


def test_another_systems_call(db):
    support.make_project(eligibility="[age] >= 18")
    token = support.command(*re.search(r"`trialdraw (system_token .*?)`", MANUAL)[1].split())[0].strip()
    request_line, header, _, body = block("http").replace("TOKEN", token).splitlines()

    response = Client().post(
        request_line.split()[1], json.loads(body), "application/json", headers=dict([header.split(": ")])
    )

    assert response.json()["number"] == 1
    assert support.entries(Project.objects.get(), "randomized")[0].actor == "jbloggs (Castor)"
