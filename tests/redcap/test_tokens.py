import re

import pytest
from django.contrib.auth.models import User
from django.core import serializers

from tests import support
from tests.accounts.support import enroll
from tests.html import submit, text
from tests.redcap.support import call, go_live, refusal, token_for
from tests.support import PASSWORD, command
from trials.accounts import second_factor
from trials.actions.people.members import set_password
from trials.models import ApiToken, AuditEntry, Project

PAGE = "/projects/trial/tokens/"


def made_on_the_page(client, password=PASSWORD):
    found = re.search(r">([0-9A-F]{32})<", text(submit(client, client.get(PAGE), purpose="Nightly", password=password)))
    return found and found[1]


def works(token):
    return call(token, "version")[0] == 200


def test_the_command_prints_a_token_last_and_only_its_hash_is_kept(project):
    out, _ = command("add_member", "trial", "robot", "--role", "data_manager", "--token")

    token = out.splitlines()[-1]
    assert re.fullmatch("[0-9A-F]{32}", token)
    assert works(token)
    assert token not in serializers.serialize("json", [*ApiToken.objects.all(), *AuditEntry.objects.all()])
    assert support.entries(project, "token_issued")[0].details["user"] == "robot"
    assert support.verification(project) is None


def test_the_command_replaces_a_lost_token(project):
    old = token_for(project, "monitor")

    out, _ = command("add_member", "trial", "monitor", "--role", "monitor", "--token", "--revoke-tokens")

    assert (works(old), works(out.split()[-1])) == (False, True)


def test_the_page_takes_the_password_shows_a_token_once_and_revokes_only_ones_own(project, sign_in):
    client, other = sign_in(project, "site_staff"), sign_in(project, "data_manager")
    assert made_on_the_page(client, "a wrong guess") is None

    token = made_on_the_page(client)

    assert token not in text(client.get(PAGE))
    other.post(PAGE, {"revoke": ApiToken.objects.get().pk})
    assert works(token)
    client.post(PAGE, {"revoke": ApiToken.objects.get().pk})
    assert "revoked" in refusal(token, status=403)
    assert len(support.entries(project, "token_revoked")) == 1


def test_a_token_has_its_owners_present_roles_in_one_project(project):
    support.put(support.make_project("other"), "theirs")
    token = token_for(project, "data_manager")
    assert call(token) == (200, "[]")

    User.objects.filter(username="data_manager").update(is_active=False)

    assert "no longer an active member" in refusal(token, status=403)


def test_a_new_password_ends_the_tokens_that_the_old_one_got(project, sign_in):
    own, from_the_shell = made_on_the_page(sign_in(project, "monitor")), token_for(project, "site_staff")

    for user in User.objects.all():
        set_password(user, "another-long-phrase", user.username)

    assert "password" in refusal(own, "version", 403)
    assert works(from_the_shell)


def test_no_token_gets_round_a_required_second_factor(project, sign_in):
    client = sign_in(project, "data_manager")
    user, earlier = User.objects.get(), made_on_the_page(client)
    Project.objects.update(require_second_factor=True)

    assert client.get(PAGE).url == "/account/second-factor/"
    assert "requires a second factor" in command("add_member", "trial", "robot", "--role", "monitor", "--token")[1]
    assert not User.objects.filter(username="robot").exists()
    enroll(client, user)
    later = made_on_the_page(client)
    assert (works(earlier), works(later)) == (False, True)
    second_factor.remove(user, "tester")
    assert "second factor" in refusal(later, status=403)


@pytest.mark.parametrize("token", ["", "A" * 32, "\N{SNOWMAN}"])
def test_a_session_is_no_token(project, sign_in, token):
    response = sign_in(project, "data_manager").post("/api/", {"token": token, "content": "record"})

    assert (response.status_code, list(response.json())) == (403, ["error"])


def test_in_a_live_trial_an_unblinded_role_waits_for_a_second_person(project):
    go_live(project)
    asking = ("add_member", "trial", "chemist", "--role", "pharmacist")

    assert "--approved-by" in command(*asking, "--token")[1]
    assert not project.proposals.filter(kind="grant").exists()
    assert "waits for approval" in command(*asking)[0]
    assert not project.members.filter(role="pharmacist").exists()
    assert "is monitor" in command("add_member", "trial", "auditor", "--role", "monitor")[0]


def test_an_approver_named_on_the_command_line_must_be_entitled_and_somebody_else(project):
    go_live(project)
    support.member(project, "monitor")
    asking = ("add_member", "trial", "designer", "--role", "pharmacist", "--token", "--approved-by")

    assert "cannot approve" in command(*asking, "monitor")[1]
    assert "somebody else must approve" in command(*asking, "designer")[1]
    assert works(command(*asking, "statistician")[0].split()[-1])
    assert project.members.filter(role="pharmacist").count() == 1
    assert support.verification(project) is None
