"""Nobody who randomizes knows a live schedule, whatever roles they held before the trial went live."""

import pytest
from django.urls import reverse

from tests import support
from tests.html import text
from tests.lists.support import list_project
from tests.lists.test_schedule_pages import BASE, draft, generate
from trials.actions.conduct.life_cycle import readiness
from trials.actions.set_up.configuration import configuring
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
SCHEDULE = f"{BASE}1/files/schedule.csv"
BARRED = "statistician has downloaded live schedule 1"


@pytest.fixture
def project():
    return list_project()


@pytest.fixture
def maker(project, sign_in):
    client = sign_in(project, "statistician")
    generate(client, draft(client, run_type="live"))
    return client


def hold_only(project, role):
    with configuring(project, "tester"):
        project.members.filter(user__username="statistician").update(role=role)


def test_somebody_with_the_roles_for_testing_can_download_only_a_dummy(project, maker):
    support.admit_together(project, {"statistician": "site_staff"})
    generate(maker, draft(maker))

    refused = maker.get(SCHEDULE, follow=True)

    assert "nobody who can randomize may download it" in text(refused)
    assert not support.entries(project, "exported")
    assert maker.get(f"{BASE}2/files/schedule.csv").status_code == 200


def test_giving_up_the_role_afterwards_does_not_let_them_randomize_until_it_is_replaced(project, maker):
    maker.get(SCHEDULE)
    hold_only(project, "site_staff")

    assert BARRED in readiness(project).errors[0]

    hold_only(project, "statistician")
    generate(maker, draft(maker, run_type="live"), reason="It was seen")
    assert maker.get(reverse("workbook_file", args=["trial", 2, 1])).status_code == 200
    hold_only(project, "site_staff")
    assert readiness(project).errors == []


def test_nor_can_they_become_site_staff_once_it_is_live(project, maker):
    maker.get(SCHEDULE)
    hold_only(project, "designer")
    support.go_live(project)

    with pytest.raises(Refusal, match=BARRED):
        support.member(project, "site_staff", username="statistician")
