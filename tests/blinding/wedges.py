"""Two stepped wedges whose sites have other steps in each world."""

from datetime import timedelta
from unittest import mock

from django.utils import timezone

from randomization.clusters import blocks, step_dates
from tests import support
from tests.clusters.web import scored_block
from tests.clusters.wedges import FIELDS, SITES, WEDGE
from trials.access import Access
from trials.actions.people.members import add_member

NOTICE = 14
# The open wedge is one day short of telling its first sites. In the blinded one, some have crossed and some are told.
FIRST_STEP_IN = {"main": NOTICE + 1, "blind": -25}


def open_and_blind(draw, staff):
    designs = {
        "randomization": support.DESIGN | WEDGE,
        "randomizations": {"blind": WEDGE | {"field": "care", "blinded": True}},
    }
    project = support.load_project({"slug": "stairs", "sites": SITES, **designs}, FIELDS)[0]
    user = add_member(project, "tester", username="statistician", role="statistician").user
    records = [support.put(project, str(number), site["code"]) for number, site in enumerate(SITES, 1)]
    seeds = [1 + int(draw(b"", "seed", 1, index) * 1000) for index in range(4)]
    for name, days in FIRST_STEP_IN.items():
        statistician = Access.of(user, project).about(name)
        with mock.patch("randomization.clusters.blocks.block_seeds", return_value=seeds):
            blocks.draw(statistician, scored_block(statistician, 0, 8, keep=100), acknowledged=True)
        dates = [timezone.now().date() + timedelta(days=days + 30 * step) for step in range(4)]
        step_dates.set_dates(statistician, dates, notice_days=NOTICE, tell_at_once=True)
        step_dates.set_dates(statistician, dates, notice_days=NOTICE, reason=f"Site {seeds[0]} asked")
        support.randomize(support.shell(project).about(name), records, source="batch")
    support.put(project, "ready", "P0")
    staff(project)
    return project
