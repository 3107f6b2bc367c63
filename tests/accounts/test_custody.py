import io
import re

import pytest
from django.contrib.auth.models import User

from tests import support
from tests.accounts.support import (
    NEW_PASSWORD,
    ask_for_link,
    choose_password,
    is_signed_in,
    last_change,
    link_in,
    try_password,
    where,
)
from tests.html import submit, text
from trials.access import shell_actor
from trials.accounts.custody import describe
from trials.actions.people.members import add_member, create_user
from trials.actions.people.members import set_password as set_password_as
from trials.actions.set_up.configuration import configuring
from trials.actions.set_up.projects import open_run
from trials.errors import Refusal
from trials.roles import GUARDED_ROLES, Role

PLANTED = "planted@example.org"
NOBODY_ELSE = "no other account is known to have set either."
ADMIN_MAY_HOLD = "admin once set its password or email, and so may still hold the account."


def go_live(project):
    open_run(project, "tester", kind="live")


def edit(client, user, **changes):
    return submit(client, client.get(f"/admin/auth/user/{user.pk}/change/"), **changes)


def set_password(client, user):
    data = {"password1": NEW_PASSWORD, "password2": NEW_PASSWORD, "usable_password": "true"}
    return client.post(f"/admin/auth/user/{user.pk}/password/", data, follow=True)


def taken_over(client, user):
    edit(client, user, email=PLANTED, last_name="Planted")
    set_password(client, user)
    user.refresh_from_db()
    return [user.email == PLANTED, user.check_password(NEW_PASSWORD), user.last_name == "Planted"]


def described(user):
    return re.sub(r" on \d+ \w{3} \d{4} \(UTC\)", "", describe(User.objects.get(pk=user.pk)))


@pytest.mark.parametrize("role", Role.values)
def test_in_a_live_trial_only_guarded_roles_are_closed_to_a_superuser(project, admin_client, role):
    user = support.member(project, role)
    go_live(project)

    assert taken_over(admin_client, user) == [role not in GUARDED_ROLES] * 3


def test_in_a_test_run_the_change_is_made_and_the_owner_is_told(user, admin_client, mailoutbox):
    assert taken_over(admin_client, user) == [True] * 3
    told = " ".join(message.body for message in mailoutbox if message.to == ["statistician@example.org"])
    assert f"to {PLANTED} by admin" in told
    assert "name changed from none to Planted by admin" in told


def test_deactivating_first_is_no_way_round(project, user, admin_client):
    go_live(project)
    admin_client.post(f"/admin/auth/user/{user.pk}/change/", {"email": PLANTED})

    assert not User.objects.get(pk=user.pk).is_active
    assert taken_over(admin_client, user) == [False] * 3


def test_removing_the_role_first_is_no_way_round(project, user, admin_client):
    former = support.member(project, "pharmacist", username="zoë")
    namesake = support.member(project, "pharmacist", username="zo")
    with configuring(project, "tester"):
        namesake.memberships.all().delete()
    go_live(project)
    with configuring(project, "tester"):
        former.memberships.all().delete()

    assert taken_over(admin_client, former) == [False] * 3
    assert taken_over(admin_client, namesake) == [True] * 3


def test_the_password_cannot_be_switched_off_or_set_by_granting_a_role(project, user, admin_client):
    go_live(project)

    page = admin_client.post(
        f"/admin/auth/user/{user.pk}/password/", {"usable_password": "false", "unset-password": "1"}, follow=True
    )
    with pytest.raises(Refusal, match="only its owner"):
        add_member(project, "admin", username="statistician", role="monitor", password=NEW_PASSWORD)

    assert "only its owner" in text(page)
    assert where(try_password("statistician")) == "/"


def test_an_address_planted_before_going_live_resets_nothing_until_its_owner_saves_it(
    project, user, own, admin_client, client, mailoutbox
):
    edit(admin_client, user, email=PLANTED)
    ask_for_link(PLANTED)
    link = link_in(mailoutbox[-1])
    go_live(project)

    assert "does not work" in text(client.get(link, follow=True))
    submit(own, own.get("/account/"), password=support.PASSWORD)
    assert "For the account" in text(client.get(link, follow=True))


def test_no_link_goes_to_a_planted_address(project, user, admin_client, mailoutbox):
    edit(admin_client, user, email=PLANTED)
    go_live(project)

    ask_for_link(PLANTED)

    assert [PLANTED] not in [message.to for message in mailoutbox]


def test_a_superusers_unattended_screen_does_not_give_their_account_away(admin_user, admin_client):
    assert taken_over(admin_client, admin_user) == [False] * 3


def test_people_change_their_own_email_with_their_password(project, user, own, mailoutbox):
    go_live(project)
    page = own.get("/account/")

    assert "not your password" in text(submit(own, page, email="new@example.org", password="wrong"))
    assert mailoutbox == []
    submit(own, page, email="new@example.org", password=support.PASSWORD)

    assert User.objects.get().email == "new@example.org"
    assert [message.to for message in mailoutbox] == [["statistician@example.org"]]
    assert last_change() == ("statistician", "email changed from statistician@example.org to new@example.org")


def test_people_change_their_own_name_with_their_password(project, user, own):
    go_live(project)
    page, before = own.get("/account/"), described(user)

    submit(own, page, last_name="Renamed", password="wrong")
    assert User.objects.get().last_name == ""
    submit(own, page, last_name="Renamed", password=support.PASSWORD)

    assert User.objects.get().last_name == "Renamed"
    assert last_change() == ("statistician", "name changed from none to Renamed")
    assert described(user) == before


@pytest.mark.parametrize("made_by", ["accounts page", "members page", "password page"])
def test_a_password_from_somebody_else_must_be_changed_first(project, admin_client, client, made_by):
    first = "chosen-by-somebody-else"
    twice = {"password1": first, "password2": first, "usable_password": "true"}
    if made_by == "accounts page":
        admin_client.post("/admin/auth/user/add/", {"username": "new", **twice})
    elif made_by == "members page":
        page = admin_client.get(f"/admin/trials/member/add/?project={project.pk}")
        submit(admin_client, page, username="new", password=first, role="monitor", all_sites="on", sites=[])
    else:
        admin_client.post(f"/admin/auth/user/{support.member(project, 'monitor', username='new').pk}/password/", twice)

    page = try_password("new", first, client)

    assert {where(client.get(path, follow=True)) for path in ("/", "/account/", "/admin/")} == {"/password/"}
    same = choose_password(client, page, old_password=first, new_password1=first, new_password2=first)
    assert "differs from the old one" in text(same)
    choose_password(client, page, old_password=first)
    assert is_signed_in(client)
    assert where(try_password("new", NEW_PASSWORD)) == "/"


def test_the_command_sets_even_a_guarded_password_which_need_not_be_changed(project, user, monkeypatch):
    go_live(project)
    monkeypatch.setattr("sys.stdin", io.StringIO(f"weak\n{NEW_PASSWORD}\n"))

    assert "too weak" in support.command("changepassword", "statistician")[1]
    support.command("changepassword", "statistician")

    assert where(try_password("statistician", NEW_PASSWORD)) == "/"
    assert described(user).endswith(f"and a password last set from the command line; {NOBODY_ELSE}")


def test_the_description_does_not_forget_who_came_before(admin_client, client, settings, mailoutbox):
    settings.BASE_URL = "https://testserver"
    user = create_user("new", "admin", password=None)
    assert described(user) == f"new has no email address, and no password; {NOBODY_ELSE}"

    taken_over(admin_client, user)
    assert described(user) == (
        f"new has the email address {PLANTED}, last set by admin, and a password last set by admin; {ADMIN_MAY_HOLD}"
    )

    choose_password(
        client,
        try_password("new", NEW_PASSWORD, client),
        old_password=NEW_PASSWORD,
        new_password1=support.PASSWORD,
        new_password2=support.PASSWORD,
    )
    assert described(user).endswith(f"a password last set by themselves; {ADMIN_MAY_HOLD}")

    ask_for_link(PLANTED)
    assert "Sign in with the new one" in text(choose_password(client, client.get(link_in(mailoutbox[-1]), follow=True)))
    assert described(user).endswith(f"a password last set through an emailed link; {ADMIN_MAY_HOLD}")

    set_password_as(user, "a-third-long-phrase", shell_actor())
    assert described(user).endswith(f"a password last set from the command line; {ADMIN_MAY_HOLD}")


def test_an_inactive_account_gets_no_trusted_role_back_by_one_tick(project, user, admin_client):
    go_live(project)
    User.objects.filter(pk=user.pk).update(is_active=False)

    def is_made_active():
        admin_client.post(f"/admin/auth/user/{user.pk}/change/", {"is_active": "on"})
        return User.objects.get(pk=user.pk).is_active

    assert not is_made_active()
    with configuring(project, "tester"):
        project.members.filter(user=user).delete()
    assert is_made_active()
