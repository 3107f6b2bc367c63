"""The pages under Planning, and their jobs."""

import json
from unittest import mock

import pytest
from django.contrib.auth.models import User

from randomization.lists import schedules
from randomization.methods.schedules import short_form_workbook
from tests import support
from tests.html import Page, submit, text, upload
from tests.planning.support import as_json, enroll, planned
from trials.access import Access
from trials.dictionary.fields import FieldSpec
from trials.models import FilePiece, Job, Run

pytestmark = pytest.mark.django_db
HOME = "/projects/trial/planning/"
WORKBOOK = short_form_workbook("AP", block_sizes=[4], length=8, factors={"site": ["North Clinic", "south"]})


def finished(client, page, **changes):
    """The report's address."""
    waiting = submit(client, client.get(HOME + page), **changes)
    assert "Cancel the job" in text(waiting)
    support.run_jobs()
    return waiting.request["PATH_INFO"]


def report(client, url):
    return json.loads(client.get(url + "report.json").getvalue())


def test_one_click_compares_a_design_and_every_file_downloads(sign_in):
    designer = sign_in(planned(), "designer")

    url = finished(designer, "simulate/")

    page = designer.get(url)
    assert text(page).count("<svg") == 3
    assert report(designer, url) == as_json("simulate", "trial", "--participants", 200, "--compare", "--sweep")
    assert "1:1 by simple randomization" in text(designer.get(url + "?design=2"))
    files = [designer.get(link) for link in Page(page).links if link.startswith(url) and "adopt" not in link]
    assert [len(each.getvalue()) for each in files] == [int(each["Content-Length"]) for each in files]
    assert len(files) == 7
    assert url in Page(designer.get(HOME)).links
    assert url in Page(designer.get(Job.objects.get().url)).links
    assert designer.get(url + "plan.json").status_code == 404


def test_a_simulation_in_parts_gives_the_same_report(sign_in):
    designer, asked = sign_in(planned(), "designer"), {"participants": 10, "trials": 5_200, "sweep": ""}
    whole = finished(designer, "simulate/", **asked)

    with mock.patch("randomization.planning.simulating._ALLOCATIONS_PER_PART", 80_000):
        in_parts = finished(designer, "simulate/", **asked)

    assert Job.objects.filter(kind="simulate_part").count() == 2
    assert report(designer, in_parts) == report(designer, whole)


def test_an_uploaded_sample_is_not_kept_and_peoples_text_stays_text(sign_in):
    fields = [*support.FIELDS, FieldSpec("ward", "baseline", label="Ward")]
    designer = sign_in(support.make_project(fields=fields, modes=[support.mode(variables=["ward"])]), "designer")

    url = finished(designer, "simulate/", sample=upload("f.csv", b"ward\n<script>\n=1+1\n"), trials=10)

    assert "Ward: &lt;script&gt;" in text(designer.get(url))
    assert b"ward,'=1+1," in designer.get(url + "by_level.csv").getvalue()
    assert not FilePiece.objects.filter(attempt=FilePiece.INPUT).exists()


def test_a_refusal_keeps_the_form_and_starts_nothing(sign_in):
    statistician = sign_in(planned(), "statistician")
    cases = [
        ("simulate/", {"trials": 10**7}, "trials must be from 1"),
        ("simulate/", {"versus": "<b>"}, "The design &quot;&lt;b&gt;&quot; cannot"),
        ("simulate/", {"sample": upload("f.csv", b"\0\1\2")}, "f.csv"),
        ("assess/", {}, "Choose a file"),
        ("assess/", {"workbook": upload("w.xlsx", b"text")}, "cannot be assessed"),
        ("rerandomize/", {"outcome": "score"}, "Nobody has been randomized"),
    ]
    for page, changes, said in cases:
        response = submit(statistician, statistician.get(HOME + page), **changes)
        assert (response.status_code, said in text(response)) == (200, True), said
    assert not Job.objects.exists()


def test_a_live_projects_draft_can_be_tried_beside_the_design_in_force(sign_in):
    project = planned()
    Run.objects.update(kind="live")
    planned(random_percent=40)
    designer = sign_in(project, "designer")

    found = report(designer, finished(designer, "simulate/?design=draft", others="current", sweep="", trials=50))

    draft, in_force = (each["figures"]["correct_guess_share"]["mean"] for each in found["designs"][:2])
    assert found["name"] == "The draft design"
    assert draft < 0.6 < 0.7 < in_force


def test_whatever_comes_from_a_schedule_is_for_statisticians_only(sign_in):
    project = planned(method="list", modes=[])
    statistician, designer = sign_in(project, "statistician"), sign_in(project, "designer")
    schedules.create_draft(
        Access.of(User.objects.get(username="statistician"), project), {"w.xlsx": WORKBOOK}, live=False
    )

    assessed, simulated = finished(statistician, "assess/"), finished(statistician, "simulate/", participants=12)
    uploaded = finished(statistician, "assess/", workbook=upload("w.xlsx", WORKBOOK))

    assert all(said in text(statistician.get(assessed)) for said in ("70.8%", "only 36 distinct schedules", "<svg"))
    assert list(report(statistician, simulated)["frequencies"][support.SITE]) == ["north", "south"]
    for url in (assessed, simulated, uploaded):
        assert [designer.get(url + file).status_code for file in ("", "report.json")] == [404, 404]
    assert "only a statistician can simulate" in text(designer.get(HOME + "simulate/"))
    assert "schedule" not in Page(designer.get(HOME + "assess/")).main_form.data
    assert "70.8%" in text(designer.get(finished(designer, "assess/", workbook=upload("w.xlsx", WORKBOOK))))


def test_only_statisticians_rerandomize_and_each_download_is_audited(sign_in):
    project = planned()
    enroll(project, 20)
    statistician, designer = sign_in(project, "statistician"), sign_in(project, "designer")

    url = finished(statistician, "rerandomize/", outcome="healed", draws=300)

    found = as_json("rerandomize", "trial", "--outcome", "healed", "--draws", 300)
    assert report(statistician, url) == found
    assert f"{found['p_value']:.4f}" in text(statistician.get(url))
    assert statistician.get(url + "redrawn_allocations.csv").getvalue().count(b"\n") == 21
    assert support.entries(project, "exported")[-1].details["what"].startswith("redrawn_allocations.csv")
    assert [designer.get(each).status_code for each in (HOME + "rerandomize/", url)] == [403, 404]
    assert sign_in(project, "data_manager").get(HOME).status_code == 403
