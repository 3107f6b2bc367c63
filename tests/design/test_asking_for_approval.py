"""From a live trial's changed draft to a request, and what the request says once it cannot go ahead."""

import pytest

from tests import support
from tests.conduct.support import Trial
from tests.html import Page, submit, text
from trials.audit.reading import WITHHELD

pytestmark = pytest.mark.django_db
AMEND = "/projects/trial/design/amend/"


def change_target(trial, target, client=None):
    client = client or trial.client("designer")
    return submit(
        client, client.get(f"/admin/randomization/design/{trial.project.designs.get().pk}/change/"), target=target
    )


@pytest.fixture
def asked():
    trial = Trial.of()
    change_target(trial, 90)
    designer = trial.client("designer")
    submit(designer, designer.get(AMEND), counts="carry_on", reason="Protocol 2", password=support.PASSWORD)
    trial.request = trial.project.proposals.latest("number")
    return trial


def test_the_admin_leads_to_asking_only_once_the_draft_differs(trial):
    designer, steps = trial.client("designer"), f"/admin/trials/project/{trial.project.pk}/change/"
    assert AMEND not in Page(designer.get(steps)).links

    assert AMEND in Page(change_target(trial, 90)).links
    assert AMEND in Page(designer.get(steps)).links


def test_a_superuser_with_no_role_is_told_who_can_ask(trial, admin_client):
    page = change_target(trial, 90, admin_client)

    assert (AMEND in Page(page).links, "statisticians must ask for approval" in text(page)) == (False, True)


def test_the_admin_leads_to_the_request_that_waits(asked):
    page = change_target(asked, 90)

    assert (asked.request.url in Page(page).links, "It waits for a second person" in text(page)) == (True, True)


def test_a_stale_request_says_why_before_anybody_signs(asked):
    assert "Sign and approve" in text(asked.client("investigator").get(asked.request.url))

    assert "It is out of date" in text(change_target(asked, 80))

    for name in ("designer", "investigator"):
        page = text(asked.client(name).get(asked.request.url))
        assert ("The draft has changed since" in page, "Sign and approve" in page) == (True, False)


@pytest.mark.parametrize(("decliner", "read"), [("investigator", "Too few"), ("statistician", WITHHELD)])
def test_a_declined_request_says_why_unless_that_could_unblind(asked, decliner, read):
    client = asked.client(decliner)

    assert "Too few" in text(submit(client, client.get(f"{asked.request.url}decline/"), reason="Too few"))

    assert f"Why declined</dt><dd>{read}" in text(asked.client("designer").get(asked.request.url))
