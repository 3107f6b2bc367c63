"""Adding, changing and removing a named randomization, in the admin and by the project file."""

import pytest
from django.urls import reverse

from randomization.design import amendments
from randomization.design.pages.design import add_url, draft_url
from randomization.kits import supply
from randomization.models import Randomization, names_of
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import Page, submit, text
from tests.platform.support import COIN, FIELDS, allocate, make_project
from trials.actions.set_up.project_file import export_project, import_project
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
DIET = COIN | {"field": "third", "modes": [support.mode("DU", variables=())]}
MINIMIZED = {"field": "second", "modes": [support.mode("HN")], "random_factor": "R", "random_percent": 37}
TYPED = {"method": "simple", "field": "second", "modes-0-arms-0-code": "H", "modes-0-arms-1-code": "N"}


@pytest.fixture
def project():
    return make_project(heparin=COIN)


@pytest.fixture
def designer(client):
    def signed_in(project):
        client.force_login(support.member(project, "designer"))
        return client

    return signed_in


def names(project):
    project.refresh_from_db()
    return names_of(project)


def add(client, project, name):
    first = client.get(draft_url(Randomization(project)))
    assert add_url(project) in Page(first).links
    return submit(client, client.get(add_url(project)), randomization=name, **TYPED)


def remove(client, project, name):
    page = client.get(draft_url(Randomization(project, name)))
    (link,) = [each for each in Page(page).links if each.endswith("/delete/")]
    asked = client.get(link, follow=True)
    return asked if asked.redirect_chain else submit(client, asked)


def trail(trial, reader):
    return text(trial.client(reader).get(trial.url("audit/")))


def test_a_designer_adds_one_changes_it_on_its_own_page_and_removes_it(designer):
    project = make_project()
    client, main = designer(project), Randomization(project).draft().stated
    page = add(client, project, "heparin")
    assert "Change the randomization heparin" in text(page)
    assert "in force as version 1" in text(page)
    submit(client, page, target="40")
    heparin = Randomization(project, "heparin")
    assert (heparin.version().number, heparin.version().spec.target) == (2, 40)
    assert "randomization" not in heparin.draft().stated
    assert Randomization(project).draft().stated == main
    assert "Randomization design (heparin)" in text(
        client.get(reverse("admin:trials_project_change", args=[project.pk]))
    )

    assert "The randomization heparin is removed" in text(remove(client, project, "heparin"))
    assert (names(project), heparin.version()) == (("main",), None)
    assert client.get("/projects/trial/randomizations/heparin/design/").status_code == 404
    client.force_login(support.member(project, "monitor"))
    assert "Removed the randomization heparin" in text(client.get("/projects/trial/audit/"))
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("main", "already has a randomization named main"),
        ("heparin", "already has a randomization named heparin"),
        ("Two words", "A name is a small letter"),
        ("", "This field is required"),
    ],
)
def test_a_name_that_is_taken_or_unfit_is_refused(project, designer, name, why):
    assert why in text(add(designer(project), project, name))
    assert names(project) == ("main", "heparin")


def test_the_main_one_cannot_be_removed(project, designer):
    address = reverse("admin:randomization_design_delete", args=[Randomization(project).draft().pk])
    assert designer(project).post(address, {"post": "yes"}).status_code == 403


def with_an_allocation():
    project = make_project(heparin=COIN)
    allocate(project, "heparin", support.put(project, "1"))
    return project


def with_kits():
    project = make_project(heparin=COIN | {"kits": True})
    supply.generate_kits(support.shell(project, unblinded=True).about("heparin"), {"H": 2, "N": 2}, lot="LOT1")
    return project


@pytest.mark.parametrize(
    ("made", "why"),
    [
        (with_an_allocation, "It has allocations, which would be lost. To remove it, first start testing afresh."),
        (with_kits, "It has kits"),
        (lambda: Trial(make_project(heparin=COIN)).project, "It is in force in a live trial"),
    ],
)
def test_neither_the_admin_nor_a_file_removes_one_if_that_would_lose_something(designer, made, why):
    project = made()
    assert why in text(remove(designer(project), project, "heparin"))
    with pytest.raises(Refusal, match="The randomization heparin cannot be removed") as refusal:
        make_project()
    assert why in refusal.value.problems[0]
    assert Randomization(project, "heparin").version().number == 1


def test_one_that_another_names_goes_only_with_it(designer):
    project = make_project(heparin=COIN, diet=DIET | {"after": "heparin"})
    assert "The randomization diet names it in after" in text(remove(designer(project), project, "heparin"))
    assert names(make_project()) == ("main",)


def test_a_file_with_no_design_leaves_them_all_and_an_exported_one_changes_nothing(project):
    support.load_project({}, FIELDS)
    files = export_project(project, "tester")
    import_project(files["project.toml"].encode(), "p.toml", read_beside=lambda name: files[name].encode(), actor="t")
    assert (names(project), Randomization(project, "heparin").version().number) == (("main", "heparin"), 1)


def test_a_file_can_remove_one_together_with_its_field_and_says_so(project):
    warnings = support.load_project({"randomization": support.DESIGN})[1]
    assert any("The randomization heparin is removed" in each for each in warnings)


@pytest.mark.parametrize("by_file", [True, False])
def test_a_name_that_is_added_again_brings_no_old_version_into_force(project, tmp_path, by_file):
    trial, heparin = Trial(make_project()), Randomization(project, "heparin")
    record = trial.randomize(1).record
    make_project(heparin=COIN) if by_file else add(trial.client("designer"), project, "heparin")
    assert heparin.version() is None
    with pytest.raises(Refusal, match="has no randomization design yet"):
        allocate(trial.project, "heparin", record)
    # Never approved, so it can go again.
    make_project()
    make_project(heparin=COIN)
    page = trial.client("designer").get(reverse("amend", args=[heparin.address]))
    assert "Add the randomization heparin" in text(page)
    trial.approve(amendments.propose(trial.signer("designer").about("heparin"), restart_counts=False, reason="Added"))
    assert (heparin.version().number, allocate(trial.project, "heparin", record)[0].number) == (2, 1)
    assert "(heparin): 1 worked out again" in inspect(trial.archive(tmp_path))


def test_verify_catches_an_old_version_that_was_put_back_in_force(project):
    trial = Trial(make_project())
    make_project(heparin=COIN)
    project.designs.filter(randomization="heparin").update(withdrawn_through=0)
    assert allocate(trial.project, "heparin", trial.put(1))[0].number == 1
    assert "of the randomization heparin" in support.verification(trial.project)


def test_one_that_was_removed_while_testing_is_not_in_the_archive(project, tmp_path):
    trial = Trial(make_project())
    trial.enroll(1)
    folder = trial.archive(tmp_path)
    assert (list(folder.glob("heparin*")), inspect(folder).endswith("Verified.\n")) == ([], True)


def test_going_live_needs_every_one_and_names_the_one_that_fails(project, designer):
    client = designer(project)
    submit(client, client.get(add_url(project)), randomization="diet", method="simple", field="third")
    project.refresh_from_db()
    found = amendments.readiness(project)
    assert found.errors
    assert all(each.startswith("Randomization diet: ") for each in found.errors)
    assert any(heading.endswith("(heparin)") for heading in found.summary)


def test_the_trail_names_only_the_one_that_changed_and_conceals_its_random_element():
    trial = Trial(make_project(heparin=MINIMIZED, diet=DIET))
    make_project(heparin=MINIMIZED | {"random_percent": 41}, diet=DIET)
    asked = amendments.propose(trial.signer("designer").about("heparin"), restart_counts=False, reason="From 37%")
    request = text(trial.client("investigator").get(asked.url))
    trial.approve(asked)
    support.admit_together(trial.project, {"site_staff": "monitor"}, support.PASSWORD)
    whole, concealed = trail(trial, "statistician"), trail(trial, "site_staff")
    assert "changed from 37% to 41%" in whole
    assert "Any change is to the random element" not in whole
    assert "Any change is to the random element" in concealed
    design = text(trial.client("investigator").get(trial.url("randomizations/heparin/design/")))
    assert [each for each in ("37%", "41%") if each in concealed + request + design] == []
    assert Randomization(trial.project, "diet").version().number == 1
