"""Trials that differ only in their real arms."""

from contextlib import contextmanager
from datetime import UTC, datetime
from unittest import mock

from django.apps import apps
from django.contrib.auth.models import User
from django.core.management.color import no_style
from django.db import connection

from randomization.actions.gate import look
from randomization.methods.draws import uniform
from randomization.models import Allocation
from tests import support
from tests.blinding.crawler import undone
from trials.actions.members import add_member
from trials.dictionary.schema import SITE
from trials.models import Site
from trials.roles import Role

NOW = datetime(2026, 5, 6, 7, 8, 9, tzinfo=UTC)
# A pharmacist is blind away from their own site, and a superuser flag unblinds nobody.
BLINDED = [
    *(role for role in Role.values if role not in ("pharmacist", "statistician")),
    "pharmacist_elsewhere",
    "superuser",
]
UNBLINDED = ["pharmacist", "statistician"]


def mirrored(secret, purpose, number, index=0):
    """With two equal arms this swaps every allocation."""
    value = uniform(secret, purpose, number, index)
    return value if purpose == "factor" else 1 - value


def unrelated(secret, purpose, number, index=0):
    """Changes who shares an arm, and the arms' sizes, which a mirror does not."""
    return uniform(secret[::-1] + b"!", purpose, number, index)


def make_users():
    """Outside the worlds, since each password gets a random salt."""
    names = [*BLINDED, *UNBLINDED]
    return {name: User.objects.create_user(name, is_superuser=name == "superuser", date_joined=NOW) for name in names}


@contextmanager
def world(draw):
    """The fake allocation has its own call to the generator, so it is the same in every world."""
    with (
        undone(),
        mock.patch("django.utils.timezone.now", return_value=NOW),
        mock.patch("randomization.engine.uniform", draw),
    ):
        with connection.cursor() as cursor:
            for statement in connection.ops.sequence_reset_sql(no_style(), apps.get_models()):
                cursor.execute(statement)
        with support.known_secret():
            projects = [_minimized(), _with_events_on_submission()]
        for project in projects:
            _staff(project)
            look(support.shell(project, unblinded=True), project.run.allocations.all(), where="test")
            support.exported("export_diagnostics", project.slug)
        yield {
            "slug": [project.slug for project in projects],
            "record_id": [
                record.pk for project in projects for record in project.run.records.filter(name__in=["1", "ready"])
            ],
            "form": ["randomization"],
            "event": ["one"],
            "app_label": ["trials"],
        }


def real_arms():
    return list(Allocation.objects.order_by("pk").values_list("arm", flat=True))


def _minimized():
    project = support.make_project(strata=[SITE], random_factor="S", random_percent=30, initial_random=2)
    for name in range(1, 10):
        support.put(project, str(name), ["north", "south"][name % 3 == 0], sex="FM"[name % 2], initials="AB")
    support.put(project, "blank")
    support.allocate_all(project)
    support.put(project, "2", "south", sex="M")
    support.put(project, "ready", sex="F")
    return project


def _with_events_on_submission():
    events = [{"name": "one", "forms": ["baseline", "randomization"]}]
    project = support.make_project("visits", events=events, on_submit="randomization", on_submit_status="any")
    support.allocate(project, support.put(project, "1", sex="F"))
    support.put(project, "ready", sex="F")
    return project


def _staff(project):
    for role in Role.values:
        add_member(project, "tester", username=role, role=role)
    empty = Site.objects.create(project=project, code="empty")
    for name in ("pharmacist_elsewhere", "superuser"):
        add_member(project, "tester", username=name, role="data_manager")
    add_member(project, "tester", username="pharmacist_elsewhere", role="pharmacist", sites=[empty])
