import re
import time
from unittest import mock

import pytest
from django.contrib import admin
from django.test import Client

from tests import support
from tests.accounts.support import enroll, is_signed_in, last_change, later, next_code, trail, try_password, where
from tests.html import submit, text
from trials.actions.set_up.configuration import configuring
from trials.models import Project

MANAGE = "/account/second-factor/"


def codes_on(page):
    return re.findall(r"<li>(\w{4}-\w{4})</li>", text(page))


def sign_in_with(code, client=None):
    client = client or Client()
    return submit(client, try_password("statistician", client=client), code=code)


@pytest.fixture
def codes(own, user):
    return codes_on(enroll(own, user))


@pytest.fixture
def requiring(project):
    with configuring(project, "tester"):
        Project.objects.update(require_second_factor=True)
    return project


def test_enrolling_is_audited_told_and_ends_other_sign_ins(own, user, client, mailoutbox):
    client.force_login(user)

    assert len(set(codes_on(enroll(own, user)))) == 10

    assert last_change() == ("statistician", "second factor set up")
    assert "second factor set up" in mailoutbox[0].body
    assert (is_signed_in(own), is_signed_in(client)) == (True, False)


def test_an_unfinished_enrollment_changes_nothing_and_its_key_is_shown_to_no_other_browser(own, user, client):
    page = submit(own, own.get(MANAGE), password=support.PASSWORD)

    assert "That code is wrong" in text(submit(own, page, code="x"))
    assert where(try_password("statistician", client=client)) == "/"
    assert where(client.get(where(page), follow=True)) == MANAGE


def test_the_password_alone_opens_no_page(codes, user, client):
    page = client.post(
        "/sign-in/", {"username": "statistician", "password": support.PASSWORD, "next": "/account/"}, follow=True
    )
    for path in ("/", "/admin/", "/admin/login/", "/projects/trial/records/", "/password/", MANAGE):
        assert where(client.get(path, follow=True)) == "/sign-in/"

    code = next_code(user)
    assert where(submit(client, page, code=f"{code[:3]} {code[3:]}")) == "/account/"
    assert [entry.kind for entry in trail("code_accepted", "signed_in")][-2:] == ["code_accepted", "signed_in"]
    assert "has been used already" in text(sign_in_with(code))


def test_a_code_typed_as_its_half_minute_ends_is_taken_and_so_is_the_next(own, user):
    page, half_minute = submit(own, own.get(MANAGE), password=support.PASSWORD), time.time() // 30 * 30
    with mock.patch("time.time", return_value=half_minute - 0.1):
        code = next_code(user)

    with mock.patch("time.time", return_value=half_minute + 0.1):
        assert len(codes_on(submit(own, page, code=code))) == 10
        assert where(sign_in_with(next_code(user))) == "/"


def test_a_recovery_code_works_once_until_they_are_replaced(codes, own):
    assert "Recovery codes left: 9" in text(sign_in_with(codes[0].upper()))
    assert len(trail("recovery_code_used")) == 1
    assert where(sign_in_with(codes[0])) == "/sign-in/code/"

    fresh = codes_on(submit(own, own.get(MANAGE), password=support.PASSWORD, step="codes"))

    assert [where(sign_in_with(code)) for code in (fresh[0], codes[1])] == ["/", "/sign-in/code/"]


@pytest.mark.parametrize("wrong", ["x", "xxxx-xxxx"])
def test_each_wrong_code_doubles_the_wait_even_across_sign_ins(codes, user, wrong):
    right = codes[0] if "-" in wrong else next_code(user)
    with later(seconds=0):  # Stops the clock, so that the time which each step takes is not added.
        for seconds in (0, 10, 20, 30, 40):
            with later(seconds=seconds):
                assert "That code is wrong" in text(sign_in_with(wrong))

        with later(seconds=41):
            assert "Try again in 15 seconds" in text(sign_in_with(right))
        with later(seconds=57):
            assert where(sign_in_with(right)) == "/"
    assert len(trail("code_refused")) == 6


def test_a_half_made_sign_in_lapses_with_time_or_a_new_password(codes, user):
    slow, overtaken = Client(), Client()
    pages = [try_password("statistician", client=each) for each in (slow, overtaken)]

    with later(minutes=11):
        assert "has lapsed" in text(submit(slow, pages[0], code=codes[0]))
    user.set_password("something-else")
    user.save()
    assert "has lapsed" in text(submit(overtaken, pages[1], code=codes[0]))


def test_a_new_app_replaces_the_old(codes, own, user):
    old_code = next_code(user)

    enroll(own, user)

    assert is_signed_in(own)
    assert [where(sign_in_with(code)) for code in (old_code, codes[0])] == ["/sign-in/code/"] * 2


def test_its_owner_removes_it_with_their_password(codes, own):
    submit(own, own.get(MANAGE), password="wrong", step="remove")
    assert where(try_password("statistician")) == "/sign-in/code/"

    assert where(submit(own, own.get(MANAGE), password=support.PASSWORD, step="remove")) == "/account/"
    assert where(try_password("statistician")) == "/"


def test_a_command_removes_a_lost_one_and_signs_the_lost_phone_out(codes, own):
    support.command("remove_second_factor", "statistician", "--reason", "Lost")

    actor, change = last_change()
    assert (actor.endswith("(command line)"), change) == (True, "second factor removed. Reason: Lost")
    assert not is_signed_in(own)
    assert where(try_password("statistician")) == "/"
    assert support.command("remove_second_factor", "statistician")[1] == "statistician has no second factor."


def test_a_project_that_requires_it_opens_only_after_enrollment(requiring, client):
    designer = support.member(requiring, "designer")
    client.force_login(designer)
    project_admin = f"/admin/trials/project/{requiring.pk}"
    paths = ["/projects/trial/design/", "/admin/trials/member/", "/admin/trials/project/import/"]
    paths += [f"{project_admin}/change/", f"{project_admin}/export/"]

    assert {client.get(path).get("Location") for path in paths} == {MANAGE}
    assert "was not saved" in text(client.post(f"{project_admin}/change/", {"title": "Mine"}, follow=True))
    enroll(client, designer)
    assert {client.get(path).status_code for path in paths} == {200}


def test_the_requirement_holds_a_superuser_but_not_the_people_of_other_projects(requiring, admin_client, sign_in):
    outsider = sign_in(support.make_project("other"), "designer")

    assert admin_client.get(f"/admin/trials/project/{requiring.pk}/change/")["Location"] == MANAGE
    assert admin_client.post("/admin/logout/")["Location"] == "/sign-in/"
    assert [outsider.get(path).status_code for path in ("/admin/", "/projects/trial/")] == [200, 404]


def test_the_admin_has_no_pages_for_devices_or_attempts():
    assert {model._meta.app_label for model in admin.site._registry} == {"auth", "trials", "randomization"}
