"""A name that is another record's but for zeros or case may be the same participant."""

import pytest
from django.urls import reverse

from tests import support
from tests.html import Page, submit, text
from tests.support import put

pytestmark = pytest.mark.django_db


def add(client, project, name, **more):
    form = client.get(reverse("add_record", args=["trial"]))
    return submit(client, form, name=name, site=project.sites.get(code="north").pk, **more)


def names(project):
    return list(project.run.records.order_by("pk").values_list("name", flat=True))


@pytest.mark.parametrize(
    ("held", "typed"),
    [
        ("1", "001"),
        ("001", "1"),
        ("S-1", "s-1"),
        ("7", "7.0"),
        ("É a", "é  A"),
        ("0", "00"),
        ("1", "\uff11"),
        ("\uff33\uff11", "s1"),
    ],
)
def test_a_lookalike_is_added_only_once_it_is_vouched_for(sign_in, held, typed):
    project = support.make_project()
    nurse, twin = sign_in(project, "site_staff"), put(project, held)

    warned = add(nurse, project, typed)

    assert f"{typed} looks like record {held}." in text(warned)
    assert twin.url(project) in Page(warned).links
    assert names(project) == [held]
    submit(nurse, warned, different=typed)
    assert names(project) == [held, typed]


def test_a_tick_counts_only_for_the_name_that_it_was_given_for(sign_in):
    project = support.make_project()
    put(project, "1"), put(project, "2")

    assert "02 looks like record 2" in text(add(sign_in(project, "site_staff"), project, "02", different="01"))


def test_a_lookalike_at_another_site_is_not_named(sign_in):
    project = support.make_project()
    put(project, "Ab-1", site="south")

    said = text(add(sign_in(project, "site_staff", "north"), project, "AB-1"))

    assert "looks like a record at another site" in said
    assert "Ab-1" not in said


def test_a_name_that_only_shares_digits_is_added(sign_in):
    project = support.make_project()
    put(project, "10"), put(project, "S-1")

    add(sign_in(project, "site_staff"), project, "1")

    assert names(project) == ["10", "S-1", "1"]


def test_the_suggested_name_is_no_lookalike(sign_in):
    project = support.make_project()
    put(project, "002"), put(project, "1")

    form = sign_in(project, "site_staff").get(reverse("add_record", args=["trial"]))

    assert Page(form).main_form.data["name"] == "3"
