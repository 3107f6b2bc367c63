"""Lists under their labels, and lists for a site that joins late."""

import csv
import io
import json
import re

import pytest

from randomization.models import Schedule
from tests import support
from tests.html import Page, submit, text
from tests.lists.support import enroll, list_project
from tests.lists.test_schedule_pages import BASE, draft, file_of, generate, put_in_force
from trials.actions.set_up.configuration import configuring

pytestmark = pytest.mark.django_db
LISTS = "/projects/trial/lists/"


def from_short_form(client, factors, **answers):
    asked = {"factors": factors, "block_sizes": "2, 4", "length": 12, "run_type": "dummy"} | answers
    generate(client, submit(client, client.get(BASE + "short-form/"), **asked))
    put_in_force(client, 1)


def places(client, number):
    return list(csv.DictReader(io.StringIO(file_of(client, number, "schedule.csv").decode("utf-8-sig"))))


def titles(client, query=""):
    return re.findall(r'/lists/\d+/">([^<]+)</a>', text(client.get(LISTS + query)))


@pytest.fixture
def project():
    return list_project(modes=[support.mode(variables=[])])


@pytest.mark.parametrize("run_type", ["dummy", "live"])
def test_a_new_site_gets_its_lists_with_no_spreadsheet_and_earlier_places_stay(project, sign_in, run_type):
    statistician = sign_in(project, "statistician")
    if run_type == "live":
        support.go_live(project)
    from_short_form(statistician, [support.SITE, "sex"], run_type=run_type)
    assert "Every site and choice has its lists" in text(statistician.get(BASE + "1/extend/"))
    first = enroll(project, 3, sex="F")
    with configuring(project, "tester"):
        project.sites.create(code="east", name="East Hospital")
    assert enroll(project, site="east", sex="F") == "-"
    assert BASE + "1/extend/" in Page(statistician.get(LISTS)).links
    assert "Site: East Hospital" in text(statistician.get(BASE + "1/extend/"))

    as_offered = Page(statistician.get(BASE + "1/extend/")).forms[-2].data
    generate(statistician, statistician.post(BASE + "1/extend/", as_offered, follow=True), reason="A new site")
    put_in_force(statistician, 2)

    before, after = places(statistician, 1), places(statistician, 2)
    assert (after[: len(before)], len(after)) == (before, len(before) + 24)
    assert "-" not in enroll(project, 2, site="east", sex="M")
    arms = "".join(each["treatment"] for each in before if each["stratum"] == "north-F")
    assert first + enroll(project, 9, sex="F") == arms
    assert support.verification(project) is None


def test_a_level_that_has_its_lists_or_strata_with_no_pattern_add_nothing(project, sign_in):
    statistician = sign_in(project, "statistician")
    from_short_form(statistician, [support.SITE])
    generate(statistician, draft(statistician))

    for number, level in ((1, [support.SITE, "north"]), (2, ["sex", "X"])):
        page = statistician.post(f"{BASE}{number}/extend/", {"step": "levels", "levels": json.dumps(level)})
        assert "no site or choice to add" in text(page)
    assert Schedule.objects.count() == 2


def test_lists_have_their_labels_and_their_fields_order(project, sign_in):
    statistician = sign_in(project, "statistician")
    from_short_form(statistician, [], other_factors="smoker: 0, 1\nsite: south, North Clinic")

    expected = [f"Site: {site}, Smoker: {level}" for site in ("North Clinic", "south") for level in ("Yes", "No")]
    assert titles(statistician) == expected
    assert titles(statistician, "?q=north+clinic") == expected[:2]
    assert "<h1>Site: south, Smoker: No</h1>" in text(statistician.get(LISTS + "1/"))
    assert "Smoker: Yes, Site: North Clinic" in text(statistician.get(BASE + "1/"))
