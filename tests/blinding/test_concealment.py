"""Whatever somebody who can randomize asks, trials that differ only in their random element give the same answer."""

import difflib
from contextlib import contextmanager
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.dispatch import Signal

from randomization.design import amendments, concealed
from randomization.models import Design, Randomization
from tests import support
from tests.blinding import worlds
from tests.blinding.crawler import Request, Visitor, discover, reuse_undone_ids, undone
from tests.conduct.support import Trial
from tests.html import submit, text
from trials.actions.conduct import life_cycle
from trials.actions.people.members import add_member
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
ELEMENTS = [
    {"random_factor": "S", "random_percent": 17, "initial_random": 3},
    {"random_factor": "R", "random_percent": 83},
    {"random_factor": "C", "random_percent": 41, "initial_random": 5, "initial_count": "stratum"},
]
UNEQUAL = {"modes": [support.mode(ratios=[2, 1])], "preserve_ratio": True, "strata": ["smoker"]}


@contextmanager
def trial_with(first, second, third):
    """It went live with the first, has asked to amend to the second, and has the third as its draft."""
    with (
        undone(),
        mock.patch("django.utils.timezone.now", return_value=worlds.NOW),
        mock.patch("django.test.utils.template_rendered", Signal()),
        support.known_secret(),
    ):
        reuse_undone_ids()
        project = support.make_project(**UNEQUAL, **first)
        for role in worlds.BLINDED_ROLES:
            add_member(project, "tester", username="superuser", role=role)
        add_member(project, "tester", username="designer", role="designer")
        support.admit_together(project, {"asker": "designer", "approver": "designer"})
        life_cycle.set_status(
            support.signer(project, "asker"), "live", reason="Ready", approver=support.signer(project, "approver")
        )
        record = support.put(project, "1", sex="F", smoker=1)
        support.make_project(**UNEQUAL, **second)
        amendments.propose(support.signer(project, "asker"), restart_counts=True, reason=f"Change to {second}")
        support.make_project(**UNEQUAL, **third)
        yield [{"slug": ["trial"], "number": [1, 2], "record_id": [record.pk], "object_id": [project.pk]}]


def test_no_route_tells_somebody_with_every_blinded_role_of_the_random_element():
    users, telling = worlds.make_users(), Request("/projects/trial/design/")
    with trial_with(*ELEMENTS) as known:
        visitors = {name: Visitor(users[name]) for name in ("superuser", "designer")}
        told, answered = discover({"superuser": visitors["superuser"]}, known)
        told["designer", telling] = visitors["designer"].send(telling)[1:]

    found = {}
    with trial_with(*ELEMENTS[1:], ELEMENTS[0]):
        visitors = {name: Visitor(users[name]) for name in visitors}
        for (name, request), said in told.items():
            if (other := visitors[name].send(request)[1:]) != said:
                lines = [b"\n".join(each).decode(errors="replace").splitlines() for each in (said, other)]
                found[name, request] = list(difflib.unified_diff(*lines, n=0))[2:8]

    assert {"admin/randomization/design/<path:object_id>/change/", "projects/<address:slug>/design/amend/"} <= answered
    # The comparison does see the random element: a designer who does not randomize reads it.
    assert found.pop(("designer", telling))
    assert found == {}


@pytest.mark.parametrize("role", ["investigator", "data_manager"])
def test_an_approver_who_randomizes_takes_a_trial_live_without_reading_it(role, sign_in):
    project = support.make_project(**ELEMENTS[0])
    approver, designer = sign_in(project, role), sign_in(project, "designer")
    asking = text(approver.get("/projects/trial/status/to/live/"))
    assert (concealed.NOT_SHOWN in asking, "17%" in asking) == (True, False)
    request = life_cycle.set_status(support.signer(project, "designer"), "live", reason="Ready")

    page = approver.get(request.url)

    assert (concealed.NOT_SHOWN in text(page), "17%" in text(page), "The first 3" in text(page)) == (True, False, False)
    assert "17%" in text(designer.get(request.url))
    assert "You have approved it" in text(submit(approver, page, password=support.PASSWORD))


def test_an_approver_who_randomizes_sees_that_it_changes_and_approves():
    trial = Trial.of(**ELEMENTS[0])
    support.make_project(**ELEMENTS[1], target=90)
    request = amendments.propose(trial.signer("designer"), restart_counts=False, reason="Up to 83%")
    approver = trial.client("investigator")

    page = approver.get(request.url)

    assert (text(page).count(concealed.HAS_CHANGED), "stops at 90" in text(page)) == (1, True)
    assert [number for number in ("17%", "83%", "from 17", "to 83") if number in text(page)] == []
    submit(approver, page, password=support.PASSWORD)
    assert Randomization(trial.project).version().spec.settings.random_percent == 83


def test_a_designer_who_randomizes_edits_the_rest_of_a_live_design_and_leaves_it_as_it_was():
    trial = Trial.of(**ELEMENTS[0])
    support.member(trial.project, "site_staff", username="designer")
    designer = trial.client("designer")

    submit(designer, designer.get(f"/admin/randomization/design/{trial.project.designs.get().pk}/change/"), target=90)

    draft = Design.objects.get().spec()
    own = draft.settings
    assert (draft.target, own.random_factor, own.random_percent, own.initial_random) == (90, "S", 17, 3)
    with pytest.raises(Refusal, match="concealed from everybody who can randomize"):
        support.load_project({"randomization": support.DESIGN}, user=User.objects.get(username="designer"))


def test_in_development_a_designer_can_both_set_it_and_try_randomizing(sign_in):
    project = support.make_project(**ELEMENTS[0])
    support.member(project, "site_staff", username="designer")
    designer = sign_in(project, "designer")

    assert 'name="random_percent"' in text(
        designer.get(f"/admin/randomization/design/{project.designs.get().pk}/change/")
    )
    assert designer.get("/projects/trial/planning/").status_code == 200
    assert "designer could read every setting" in text(designer.get("/projects/trial/status/to/live/"))
