"""Slips that the admin catches, and the details that a new member gets."""

import pytest
from django.contrib.auth.models import User

from tests import support
from tests.html import Page, submit, text
from trials.models import schema_of

pytestmark = pytest.mark.django_db
NURSE = {"username": "nurse", "password": support.PASSWORD, "role": "site_staff", "all_sites": "on"}


@pytest.fixture
def designer(project, sign_in):
    return sign_in(project, "designer")


def add(client, project, kind, **typed):
    return submit(client, client.get(f"/admin/trials/{kind}/add/?project={project.pk}"), **typed)


def save(client, thing, view="change", **typed):
    return text(submit(client, client.get(f"/admin/trials/{thing._meta.model_name}/{thing.pk}/{view}/"), **typed))


def add_field(client, project, **typed):
    return add(client, project, "field", form=project.forms.first().pk, name="extra", **typed)


@pytest.mark.parametrize("choices", ["Yes, No", "Yes/No", "Mild, Moderate, Severe", "0, 1", "1, Yes, 0, No"])
def test_choices_with_no_bars_between_them_are_refused(project, designer, choices):
    page = add_field(designer, project, type="radio", choices_or_formula=choices)

    assert "gives extra only one choice" in text(page)
    assert Page(page).main_form.data["choices_or_formula"] == choices


@pytest.mark.parametrize("choices", ["1, I agree, and will sign", "Yes | No", "Y, Yes\nN, No"])
def test_choices_that_are_meant_are_taken(project, designer, choices):
    assert "added successfully" in text(add_field(designer, project, type="radio", choices_or_formula=choices))


def test_a_dictionary_with_such_choices_is_taken_with_a_warning():
    fields = [*support.FIELDS, support.FieldSpec("extra", "randomization", type="radio", choices_or_formula="Yes, No")]

    assert '"Yes, No" gives extra only one choice' in support.load_project({}, fields)[1][0]


def test_nothing_displaces_the_field_that_names_the_records(project, designer):
    record_id, later = project.fields.first(), project.forms.last()

    assert "put extra before record_id" in text(add_field(designer, project, position=1))
    assert "put arm before record_id" in save(designer, later, position=1)
    assert "put initials before record_id" in save(designer, record_id, form=later.pk)
    assert "cannot be removed" in save(designer, record_id, "delete")
    assert "cannot be removed" in save(designer, record_id.form, **{"fields-0-DELETE": "on"})
    assert "changed successfully" in save(designer, record_id, name="study_number")
    assert schema_of(support.shell(project).project).record_field == "study_number"


def test_a_site_is_removed_only_once_it_has_no_staff(project, designer):
    south, nurse = project.sites.get(code="south"), support.member(project, "site_staff", "south", username="nurse")

    assert "because it has staff: nurse" in save(designer, south, "delete")
    save(designer, nurse.memberships.get(), "delete")
    assert "was deleted" in save(designer, south, "delete")


def test_the_last_designer_who_can_sign_in_stays(project, designer):
    own = project.members.get()
    other = support.member(project, "designer", username="other")
    User.objects.filter(pk=other.pk).update(is_active=False)

    assert "would have no designer" in save(designer, own, "delete")
    assert "would have no designer" in save(designer, own, role="monitor")
    assert "was deleted" in save(designer, other.memberships.get(), "delete")


def test_a_new_member_gets_a_name_and_an_address_and_so_the_first_notice(
    project, designer, mailoutbox, django_capture_on_commit_callbacks
):
    with django_capture_on_commit_callbacks(execute=True):
        page = add(designer, project, "member", **NURSE, name="Night Ward Nurse", email="nurse@example.org")

    assert "Night Ward Nurse, nurse@example.org" in text(page)
    assert [(each.to, "a role for nurse" in each.subject) for each in mailoutbox] == [(["nurse@example.org"], True)]


def test_a_member_with_no_address_is_pointed_out(project, designer):
    assert "nurse has no email address" in text(add(designer, project, "member", **NURSE))
    assert "no notices: designer, nurse" in text(designer.get(f"/admin/trials/project/{project.pk}/change/"))


@pytest.mark.parametrize("typed", [{"email": "mine@example.org"}, {"name": "Somebody Else"}])
def test_an_existing_account_keeps_its_own(project, designer, typed):
    support.member(support.make_project("other"), "statistician", username="nurse")

    assert "keeps its own" in text(add(designer, project, "member", **NURSE | {"password": ""} | typed))
    assert list(User.objects.filter(username="nurse").values_list("last_name", "email")) == [("", "")]


def test_the_command_gives_a_name_too(project):
    adding = ("add_member", "trial", "nurse", "--role", "site_staff", "--name")

    assert "must be one line" in support.command(*adding, "Ward\nNurse")[1]
    assert support.command(*adding, "Ward Nurse")[1] is None
    assert User.objects.get(username="nurse").get_full_name() == "Ward Nurse"
