from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied

from randomization.models import Secret
from tests import support
from tests.html import submit, text
from tests.support import PASSWORD, command, exported
from trials.accounts import credentials, custody
from trials.actions.approval import proposals
from trials.actions.conduct import life_cycle
from trials.actions.people import grants
from trials.actions.people.members import add_member, set_password
from trials.actions.set_up.configuration import configuring
from trials.errors import Refusal


def set_status(state, *more, by="designer"):
    return command("set_status", "trial", state, "--by", by, "--reason", "Ready", *more)[1]


@pytest.fixture
def staffed(project):
    for role in ("designer", "statistician", "site_staff"):
        support.member(project, role)
    return project


def test_going_live_opens_an_empty_run_with_a_new_secret_whose_hash_is_recorded(staffed):
    support.allocate(staffed, support.put(staffed, "test", sex="F"))

    assert set_status("live", "--approved-by", "statistician") is None

    staffed.refresh_from_db()
    old, new = Secret.objects.order_by("pk")
    assert (staffed.status, staffed.run.is_live, staffed.run.records.count()) == ("live", True, 0)
    assert old.key != new.key
    assert support.entries(staffed, "secret_created")[-1].details["sha256"] == new.sha256
    assert support.allocate(staffed, support.put(staffed, "test", sex="F"))[0].number == 1
    assert support.verification(staffed) is None


@pytest.mark.parametrize(
    ("state", "more", "named"),
    [
        ("live", [], "--approved-by"),
        ("live", ["--approved-by", "designer"], "a second person must approve"),
        ("live", ["--approved-by", "site_staff"], "site_staff cannot approve"),
        ("live", ["--approved-by", "nobody"], "not an active member"),
        ("paused", [], "must go live first"),
    ],
)
def test_a_refused_change_of_status_leaves_nothing_behind(staffed, state, more, named):
    assert named in set_status(state, *more)

    staffed.refresh_from_db()
    assert (staffed.status, staffed.proposals.count()) == ("development", 0)


def test_a_design_that_fails_its_checks_cannot_go_live(db):
    project = support.load_project({})[0]

    with pytest.raises(Refusal, match="no randomization design"):
        support.go_live(project)


def test_a_statistician_who_also_randomizes_stops_go_live(staffed):
    support.member(staffed, "site_staff", username="statistician")

    assert "cannot be both" in set_status("live", "--approved-by", "statistician")


@pytest.mark.parametrize(
    "change",
    [
        lambda project: support.make_project(random_factor="S", random_percent=10),
        lambda project: support.member(project, "pharmacist"),
        lambda project: User.objects.filter(username="statistician").update(email="other@example.org"),
    ],
)
def test_an_approval_covers_only_the_set_up_that_was_shown(staffed, change):
    request = life_cycle.set_status(support.signer(staffed, "designer"), "live", reason="Ready")
    assert "statistician as statistician, at all sites (unblinded)" in str(request.summary)
    change(staffed)

    with pytest.raises(Refusal, match="has changed since"):
        proposals.approve(support.signer(staffed, "statistician"), request)


def test_each_signature_takes_the_password(project, sign_in):
    designer, statistician = sign_in(project, "designer"), sign_in(project, "statistician")
    page = designer.get("/projects/trial/status/to/live/")
    assert "Test mode." in text(page)

    assert "That is not your password" in text(submit(designer, page, reason="Ready", password="wrong"))
    assert "a second person must approve" in text(submit(designer, page, reason="Ready", password=PASSWORD))
    request = statistician.get("/projects/trial/status/requests/1/")
    assert "It was not approved" in text(submit(statistician, request, password="wrong"))
    assert "Test mode." not in text(submit(statistician, request, password=PASSWORD))
    assert [each.details["signed"] for each in support.entries(project, "approved")] == ["password"]


def test_a_pause_stops_randomization_but_not_data_entry(trial):
    trial.set_status("paused")
    assert trial.randomize(1).failure.code == "project_paused"

    trial.set_status("live")
    assert trial.randomize(1).number == 1


def test_a_lock_ends_every_edit_and_unlocking_takes_two(trial):
    record = trial.put(1)
    trial.set_status("locked")

    assert support.allocate(trial.project, record)[0].failure.code == "project_locked"
    for edit in (lambda: trial.put(1, age=3), lambda: trial.put(2), lambda: trial.ask_for_manual(record, arm="A")):
        with pytest.raises(Refusal, match="locked"):
            edit()
    with pytest.raises(Refusal, match="locked"):
        support.make_project(target=5)
    assert "--approved-by" in set_status("paused")
    assert set_status("paused", "--approved-by", "investigator") is None
    assert support.held(trial.put(1, age=3))["age"] == "3"
    assert support.verification(trial.project) is None


def test_only_a_signed_release_after_the_lock_gives_data_managers_the_arms(trial):
    trial.randomize(1)

    def seen_by(role):
        client = trial.client(role)
        files = [client.get(trial.url(f"downloads/{name}.csv")) for name in ("allocations", "records")]
        return [file.getvalue().decode().splitlines()[:2] for file in files]

    def release(by):
        return command("release_codes", "trial", "--by", by, "--reason", "Plan signed")[1]

    assert "only once the trial is locked" in release("statistician")
    trial.set_status("locked")
    before = seen_by("data_manager")
    assert "takes a statistician" in release("data_manager")
    assert "codes released" in command("archive", "trial", "--out", "never.zip")[1]
    assert release("statistician") is None

    arm = exported("export_allocations", "trial", "--unblinded")[0]["allocation"]
    allocations, records = (
        dict(zip(*(line.split(",") for line in file), strict=True)) for file in seen_by("data_manager")
    )
    assert ",allocation" not in before[0][0]
    assert (allocations["allocation"], records["arm"], records["working"]) == (arm, arm, "")
    assert "Hidden" in text(trial.client("site_staff").get(trial.url("", trial.project.run.records.get())))
    assert "stays locked for good" in set_status("paused", "--approved-by", "investigator")


def test_site_staff_cannot_change_the_status(trial):
    with pytest.raises(PermissionDenied):
        life_cycle.set_status(trial.signer("site_staff"), "paused", reason="Tired")


def test_an_unblinded_role_in_a_live_trial_waits_for_a_second_person_and_is_notified(trial, sent):
    said, _ = command("add_member", "trial", "newcomer", "--role", "pharmacist")
    request = trial.project.proposals.latest("number")
    assert "waits for approval" in said
    assert not trial.project.members.filter(user__username="newcomer").exists()

    mail = sent(lambda: trial.approve(request))

    assert trial.project.members.get(user__username="newcomer").role == "pharmacist"
    assert set(mail) == {"investigator", "data_manager", "statistician", "designer"}
    assert support.verification(trial.project) is None


def test_nobody_approves_their_own_role(trial):
    request = grants.propose(trial.access("asker"), grants.Grant("designer", "pharmacist", []), reason="Cover")

    with pytest.raises(Refusal, match="somebody else must approve"):
        trial.approve(request, by="designer")


def test_a_request_for_a_role_outlasts_its_owners_change_of_password_but_not_anothers(trial):
    user = support.member(trial.project, "monitor", username="newcomer")
    asked = [
        grants.propose(trial.access("asker"), grants.Grant("newcomer", role, []), reason="Cover")
        for role in ("data_manager", "pharmacist")
    ]
    custody.note_password(user, "newcomer", "password changed")
    trial.approve(asked[0])
    set_password(user, "another-long-password", "root (command line)")

    with pytest.raises(Refusal, match="has changed since"):
        trial.approve(asked[1])


def test_the_admin_only_asks_for_a_guarded_role_once_live(trial):
    designer = trial.client("designer")
    page = designer.get(f"/admin/trials/member/add/?project={trial.project.pk}")

    answer = submit(
        designer, page, username="monitor", role="pharmacist", all_sites="on", sites=[], reason="Holiday cover"
    )

    assert "Not granted yet" in text(answer)
    assert not trial.project.members.filter(user__username="monitor", role="pharmacist").exists()


def test_a_role_whose_only_site_was_removed_is_not_taken_to_cover_all(trial):
    name = trial.at_site("pharmacist", "south")
    # As release 0.2.0 allowed.
    with configuring(trial.project, "designer"):
        trial.project.members.get(user__username=name).sites.clear()

    assert "waits for approval" in command("add_member", "trial", name, "--role", "pharmacist")[0]
    assert f"{name} as pharmacist, at no site" in str(grants.guarded_members(trial.project))


def test_an_unblinded_role_with_no_approval_is_refused_and_else_caught_by_verify(trial):
    with pytest.raises(Refusal, match="only with a second person's approval"):
        add_member(trial.project, "tester", username="monitor", role="pharmacist")
    with mock.patch("trials.actions.set_up.guards.UNBLINDED_ROLES", ()):
        add_member(trial.project, "tester", username="monitor", role="pharmacist")

    assert "without a second person's approval" in support.verification(trial.project)


def test_a_member_added_with_an_address_is_told_of_the_role(trial, sent):
    adding = ["add_member", "trial", "new", "--role", "monitor", "--email"]
    assert "is not an email address" in command(*adding, "nowhere")[1]
    assert not trial.project.members.filter(user__username="new").exists()

    assert "has made new monitor" in sent(lambda: command(*adding, "new@example.org"))["new"]


def test_an_address_that_was_changed_and_put_back_still_stops_the_approval(trial, admin_user):
    user = User.objects.get(username="monitor")
    request = grants.propose(trial.access("designer"), grants.Grant("monitor", "pharmacist", []), reason="Cover")
    for address in ("planted@example.org", "monitor@example.org"):
        credentials.set_email(user, address, admin_user.username)

    with pytest.raises(Refusal, match="has changed since"):
        trial.approve(request)


def test_a_role_is_not_edited_into_one_that_needs_approval(trial):
    """The approval would add the new role and leave the old, whose holder would go on seeing arms."""
    designer, member = trial.client("designer"), trial.project.members.get(role="pharmacist")
    page = designer.get(f"/admin/trials/member/{member.pk}/change/")

    assert "remove the old one" in text(submit(designer, page, role="investigator", reason="Blinded work"))
    assert not trial.project.proposals.filter(state="open").exists()
