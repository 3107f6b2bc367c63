"""Trials that differ only in their real arms, and in the reasons that people typed about them."""

from contextlib import contextmanager
from datetime import UTC, datetime
from unittest import mock

from django.contrib.auth.models import User
from django.dispatch import Signal

from randomization.allocation.gate import look
from randomization.clusters import blocks, results
from randomization.lists import schedules
from randomization.lists.activate_list import Answers
from randomization.lists.jobs import start_with_schedule
from randomization.methods.draws import uniform
from randomization.methods.schedules import short_form_workbook
from randomization.models import Allocation, all_of
from tests import support
from tests.acceptance.support import make_report
from tests.blinding import cohorts, conduct, connector, planning, platform, supply, wedges
from tests.blinding.crawler import GUESSES, reuse_undone_ids, undone
from tests.clusters.web import cluster_project, scored_block, sheet
from tests.platform import same_arm
from tests.simple.support import ask, set_chances, simple
from trials.access import Access
from trials.actions.importing.import_records import ImportOptions, start_import
from trials.actions.people.members import add_member
from trials.actions.set_up.configuration import configuring
from trials.dictionary.schema import SITE
from trials.models import Site
from trials.roles import Role

NOW = datetime(2026, 5, 6, 7, 8, 9, tzinfo=UTC)
BLINDED_ROLES = [role for role in Role.values if role not in ("pharmacist", "statistician")]
# A pharmacist is blind away from their own site. The superuser has all of these roles at once, and is still blind.
BLINDED = [*BLINDED_ROLES, "pharmacist_elsewhere", "superuser"]
UNBLINDED = ["pharmacist", "statistician"]


def mirrored(secret, purpose, number, index=0):
    """With two equal arms this swaps every allocation."""
    value = uniform(secret, purpose, number, index)
    return value if purpose == "factor" else 1 - value


def unrelated(secret, purpose, number, index=0):
    """Changes who shares an arm, and the arms' sizes, which a mirror does not."""
    return uniform(secret[::-1] + b"!", purpose, number, index)


HUNCHES = {uniform: "Suspect study drug", mirrored: "Was on the dummy anyway", unrelated: "As with the last one"}


def make_users():
    """Outside the worlds, since each password gets a random salt."""
    names = [*BLINDED, *UNBLINDED]
    return {
        name: User.objects.create_user(
            name, f"{name}@example.org", support.PASSWORD, is_superuser=name == "superuser", date_joined=NOW
        )
        for name in names
    }


@contextmanager
def world(draw, small=False):
    """The fake allocation has its own call to the generator, so it is the same in every world."""
    with (
        undone(),
        mock.patch("django.utils.timezone.now", return_value=NOW),
        mock.patch("randomization.minimization.engine.uniform", draw),
        # The test client would copy the context of every template and widget, which is slow.
        mock.patch("django.test.utils.template_rendered", Signal()),
        connector.unpaced(),
    ):
        reuse_undone_ids()
        with support.known_secret():
            projects = [_minimized()]
            projects += [] if small else [_with_events_on_submission(), _from_a_list(draw), _by_cluster(draw)]
            projects += [] if small else [_by_chances(draw)]
            for project in projects:
                _staff(project)
                if project.slug in ("trial", "listed") and not small:
                    planning.prepare(project)
                    make_report(project)
            projects += [] if small else [conduct.eventful(_staff, HUNCHES[draw]), conduct.released(HUNCHES[draw])]
            projects += [] if small else [platform.open_beside_blind(_staff, HUNCHES[draw])]
            projects += [] if small else [supply.supplied(draw, _staff, HUNCHES[draw])]
            projects += [] if small else [cohorts.held_twice(draw, _staff, HUNCHES[draw])]
            projects += [] if small else [connector.kept_in_redcap(_staff)]
            projects += [] if small else [wedges.open_and_blind(draw, _staff)]
        for project in projects:
            look(support.shell(project, unblinded=True), project.run.allocations.all(), where="test")
            support.exported("export_diagnostics", project.slug)
        yield [
            {
                "slug": [each.address for each in all_of(project)],
                "record_id": list(
                    project.run.records.filter(name__in=["1", "ready", "twin", "moved"]).values_list("pk", flat=True)
                ),
                "job_id": list(project.jobs.values_list("pk", flat=True)),
                "status": ["live", "paused", "locked"],
                "number": [1, *project.proposals.filter(state="open").values_list("number", flat=True)],
                "visit": ["second", "third"] if project.slug == "supplied" else [],
                "form": ["randomization"],
                "event": ["one"],
                "secret": [connector.TRIGGER_SECRET],
                "calls": connector.calls_of_another_system(project),
                "app_label": ["trials"],
                "id": [User.objects.earliest("pk").pk],
            }
            | platform.known_of(project)
            for project in projects
        ]


def real_arms():
    """Of the minimized trials: another seed cannot be made to swap every place of a list."""
    return list(
        Allocation.objects.filter(run__project__slug__in=["trial", "visits", "supplied"])
        .order_by("pk")
        .values_list("arm", flat=True)
    )


def _minimized():
    project = support.make_project(strata=[SITE], random_factor="S", random_percent=30, initial_random=2)
    for name in range(1, 10):
        support.put(project, str(name), ["north", "south"][name % 3 == 0], sex="FM"[name % 2], initials="AB")
    # At a site of one, whatever is told of the site is told of them.
    with configuring(project, "tester"):
        Site.objects.create(project=project, code="small")
    support.put(project, "alone", "small", sex="F")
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


def _from_a_list(draw):
    """Each world has other seeds, block sizes and list lengths, since those are concealed too."""
    project = support.make_project("listed", method="list", modes=[], strata=[SITE])
    statistician = Access.of(add_member(project, "tester", username="statistician", role="statistician").user, project)
    sizes = {uniform: [4], mirrored: [2, 6], unrelated: [2]}[draw]
    workbook = {
        "w.xlsx": short_form_workbook(
            "AP", block_sizes=sizes, length=8 + sum(sizes), factors={SITE: ["north", "south"]}
        )
    }
    schedule = schedules.create_draft(statistician, workbook, live=False)
    with mock.patch("secrets.randbelow", return_value=sum(sizes)):
        schedules.generate(statistician, schedule, simulations=2)
    support.run_jobs()
    schedule.refresh_from_db()
    start_with_schedule(statistician, schedule, Answers(HUNCHES[draw]))
    support.run_jobs()
    schedules.create_draft(statistician, workbook, live=True, asks_for_seeds=True)
    # Enough to leave the shortest world's list running low.
    for name in range(1, 9):
        support.allocate(project, support.put(project, str(name), sex="F"))
    support.put(project, "ready", sex="F")
    return project


def _by_chances(draw):
    """Each world has other chances, by other strata, and one more table that waits for approval.

    One participant has taken another's arm, and one is about to.
    """
    project = support.make_project("adaptive", same_arm.FIELDS, **simple(strata=["sex"], same_arm_as="twin_of"))
    tables = {uniform: "A,P\n1,0\n", mirrored: "sex,A,P\nF,0,1\nM,0.2,0.8\n", unrelated: "A,P\n0.4,0.6\n"}
    set_chances(project, tables[draw], reason=HUNCHES[draw])
    for name in range(1, 5):
        support.allocate(project, support.put(project, str(name), sex="FM"[name % 2]))
    support.allocate(project, support.put(project, "twin", sex="F", twin_of="1"))
    ask(project, tables[draw], reason=HUNCHES[draw])
    support.put(project, "ready", sex="F", twin_of="2")
    return project


def _by_cluster(draw):
    """The seeds follow the world, but the sites' fakes do not."""
    project = cluster_project("sites")
    statistician = Access.of(add_member(project, "tester", username="statistician", role="statistician").user, project)
    seeds = [1 + int(draw(b"", "seed", 1, index) * 1000) for index in range(4)]
    with mock.patch("randomization.clusters.blocks.block_seeds", return_value=seeds):
        for first, size in ((0, 8), (8, 7)):
            blocks.draw(statistician, scored_block(statistician, first, size), acknowledged=True)
        scored_block(statistician, 15, 6)
    results.start_test(statistician, "o.csv", sheet(0, 15), id_column="practice", outcome_column="size", redraws=9)
    for name in range(1, 9):
        support.allocate(project, support.put(project, str(name), f"P{name}"))
    support.put(project, "ready", "P0")
    return project


def _staff(project):
    support.admit_together(project, {role: role for role in Role.values})
    with configuring(project, "tester"):
        empty = Site.objects.create(project=project, code="empty")
    start_import(Access.of(User.objects.get(username="data_manager"), project), GUESSES, "f.csv", ImportOptions())
    support.run_jobs()
    for name, roles in {"pharmacist_elsewhere": ["data_manager"], "superuser": BLINDED_ROLES}.items():
        for role in roles:
            add_member(project, "tester", username=name, role=role)
        add_member(project, "tester", username=name, role="pharmacist", sites=[empty])
