"""The admin's page New trial."""

import pytest
from django.contrib.auth.models import User

from randomization.models import Randomization
from tests import support
from tests.html import Page, submit, text
from trials.actions.conduct.life_cycle import readiness
from trials.models import AuditEntry, Project, schema_of

pytestmark = pytest.mark.django_db
PAGE = "/admin/randomization/design/new-trial/"
ANSWERS = {
    "title": "Stroke trial",
    "sites": "North Clinic\r\n\r\nSouth Clinic",
    "arms-0-name": "Aspirin",
    "arms-1-name": "Placebo",
    "factors-0-name": "Sex",
    "factors-0-levels": "Female, Male",
    "factors-1-name": "Smoker?",
    "factors-1-levels": "Yes,No",
}


def make(client, **changes):
    changes = {name.replace("__", "-"): value for name, value in changes.items()}
    return submit(client, client.get(PAGE), **ANSWERS | changes)


def made():
    project = Project.objects.latest("pk")
    return project, Randomization(project).version().spec, schema_of(project)


def test_one_save_makes_a_trial_in_which_its_maker_can_randomize(admin_client):
    assert PAGE in Page(admin_client.get("/")).links

    page = make(admin_client, time_zone="Europe/London")

    project, design, schema = made()
    assert (project.slug, project.time_zone) == ("stroke-trial", "Europe/London")
    assert list(project.sites.values_list("code", flat=True)) == ["north_clinic", "south_clinic"]
    assert {name: field.choices for name, field in schema.fields.items()} == {
        "record_id": {},
        "sex": {"F": "Female", "M": "Male"},
        "smoker": {"1": "Yes", "0": "No"},
        "arm": {"A": "Aspirin", "P": "Placebo"},
        "randomized_at": {},
        "fake_arm": {"A": "Aspirin", "P": "Placebo"},
    }
    assert (design.blinded, design.filled_fields) == (True, ["arm", "fake_arm", "randomized_at"])
    assert (design.variables, design.settings.random_factor) == ([support.SITE, "sex", "smoker"], "R")

    (adding,) = [link for link in Page(page).links if link.startswith("/projects/") and "records" in link]
    form = submit(admin_client, admin_client.get(adding), site=project.sites.first().pk)
    submit(admin_client, form, sex="F", smoker="0")
    record = project.run.records.get()
    result = submit(admin_client, admin_client.get(f"{record.url(project)}randomize/"))
    assert ("Participant 1 is randomized" in text(result), "Aspirin" in text(result)) == (True, False)
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("method", "strata", "needs_a_statistician"),
    [("simple", 3, False), ("list", 3, True), ("cluster", 0, True), ("minimization", 0, False)],
)
def test_each_method_gets_a_design_in_force_and_says_what_it_still_needs(
    admin_client, method, strata, needs_a_statistician
):
    page = text(make(admin_client, method=method, blinded=""))

    project, design, _ = made()
    assert (design.method, len(design.strata), design.blinded) == (method, strata, False)
    assert ("until a statistician" in page) == needs_a_statistician
    assert project.members.filter(role="statistician").exists() == needs_a_statistician


def test_a_second_click_makes_no_second_project(admin_client):
    make(admin_client)

    assert "already a project called" in text(make(admin_client))
    assert Project.objects.count() == 1


def test_an_unequal_ratio_is_preserved(admin_client):
    make(admin_client, arms__0__ratio="2")

    design = made()[1]
    assert (design.ratios, design.settings.preserve_ratio) == ({"A": 2, "P": 1}, True)


def test_without_roles_for_testing_the_page_says_how_to_try_it(admin_client):
    page = text(make(admin_client, roles_for_testing="", sites=""))

    assert [member.role for member in made()[0].members.all()] == ["designer"]
    assert ("add yourself under Members" in page, made()[1].variables) == (True, ["sex", "smoker"])


@pytest.mark.parametrize(
    ("levels", "choices"),
    [
        ("0, 1, 2", {"0": "0", "1": "1", "2": "2"}),
        ("Mild, Moderate", {"1": "Mild", "2": "Moderate"}),
        ("Low risk, High risk,", {"LR": "Low risk", "HR": "High risk"}),
        ("<65, >65", {"1": "<65", "2": ">65"}),
        ("Under 1,000; 1,000 or more", {"1": "Under 1,000", "2": "1,000 or more"}),
        ("None, 1, 2 or more", {"c1": "None", "c2": "1", "c3": "2 or more"}),
        ("男, 女", {"1": "男", "2": "女"}),
    ],
)
def test_no_code_reads_as_another_levels_label(admin_client, levels, choices):
    make(admin_client, factors__0__levels=levels)

    assert made()[2].fields["sex"].choices == choices


def test_names_are_found_for_any_words(admin_client):
    odd = {"title": "試験", "sites": "St. Mary's\nSt Marys\n1\n東京", "factors__0__name": "Arm"}
    make(admin_client, **odd)
    make(admin_client, **odd | {"title": "試験二"}, factors__1__name="24-hour BP / Hg")

    project, _, schema = made()
    assert (project.slug, list(schema.fields)[1:3]) == ("trial-2", ["arm_2", "factor_24_hour_bp_hg"])
    assert {site.code for site in project.sites.all()} == {"st_marys", "st_marys_2", "site_1", "site"}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"arms__1__name": ""}, "at least two arms"),
        ({"arms__1__name": "aspirin"}, "is there twice"),
        ({"arms__1__name": "A | B"}, "has a bar"),
        ({"arms__1__ratio": "0"}, "greater than or equal to 1"),
        ({"sites": "North\nnorth"}, "is there twice"),
        ({"sites": "x" * 201}, "longer than the 200 characters"),
        ({"sites": "\n".join(map(str, range(1001)))}, "at most 1,000 sites"),
        ({"factors__0__levels": "Female Male"}, "with commas between them"),
        ({"factors__0__levels": "<1,000, 1,000 or more"}, "Put semicolons between the levels"),
        ({"factors__0__levels": "0,5 mg, 1 mg"}, "Put semicolons between the levels"),
        ({"factors__0__levels": "a, b, A"}, "is there twice"),
        ({"factors__0__name": ""}, "This field is required"),
        ({"factors__0__name": "site"}, "Take Site out of the factors"),
        ({"factors-TOTAL_FORMS": "0", "site_is_a_factor": ""}, "needs a factor to balance"),
        ({"method": "cluster", "sites": ""}, "The clusters are the sites"),
        ({"arms__0__ratio": "1000", "arms__1__ratio": "999"}, "Use a simpler one"),
    ],
)
def test_bad_answers_are_explained_and_kept_and_make_nothing(admin_client, changes, said):
    before = AuditEntry.objects.count()

    page = make(admin_client, **changes)

    assert (said in text(page), Page(page).main_form.data["arms-0-name"]) == (True, "Aspirin")
    assert (Project.objects.count(), AuditEntry.objects.count()) == (0, before)


def test_only_those_who_may_set_up_can_open_it(client):
    client.force_login(User.objects.create(username="nurse"))

    assert client.post(PAGE, ANSWERS, follow=True).status_code == 403


def test_those_who_sign_the_go_live_are_shown_the_roles_that_its_maker_keeps(admin_client):
    make(admin_client)
    project, *_ = made()
    kept = "admin stays data manager and site staff, and so can randomize real participants"

    assert kept in text(admin_client.get(f"/projects/{project.slug}/status/to/live/"))
    support.go_live(project)
    assert kept in text(admin_client.get(project.proposals.get().url))


def test_its_maker_cannot_go_live_as_both_statistician_and_site_staff(admin_client):
    make(admin_client, method="list")

    assert readiness(made()[0]).errors == [
        "In a live trial admin cannot be both statistician and in a role that randomizes."
    ]


def test_the_modules_settings_are_a_step_only_for_a_dictionary_that_has_no_design(admin_client):
    assert "redcap/move/" not in text(make(admin_client))

    moving = support.load_project({"slug": "moving", "title": "Moving"})[0]

    assert "redcap/move/" in text(admin_client.get(f"/admin/trials/project/{moving.pk}/change/"))
