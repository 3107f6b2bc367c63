"""A live stepped wedge of eight sites in four steps, under a clock that the test sets."""

from datetime import UTC, date, datetime
from unittest import mock

from randomization.clusters import blocks, step_dates
from randomization.clusters.server import drawn_sites
from randomization.models import Randomization
from tests import support
from tests.clusters.web import scored_block
from tests.conduct.support import Trial
from trials.dictionary.fields import FieldSpec

DATES = [date(2040, month, 1) for month in (3, 5, 7, 9)]
NOTICE = 14
WEDGE = {"method": "cluster", "wedge_steps": 4, "blinded": False, "modes": [support.mode(variables=[])]}
FIELDS = [*support.FIELDS, FieldSpec("care", "randomization", type="radio", choices_or_formula=support.ARM_CHOICES)]
SITES = [{"code": f"P{number}"} for number in range(8)]


def at(month, day, *time):
    return mock.patch("django.utils.timezone.now", return_value=datetime(2040, month, day, *time, tzinfo=UTC))


class Wedge(Trial):
    def __init__(self, name="main", zone="UTC", dates=DATES, **design):
        designs = {"randomization": support.DESIGN | WEDGE | design}
        if name != "main":
            designs = {"randomization": support.DESIGN, "randomizations": {name: WEDGE | {"field": "care"} | design}}
        self.name, sites = name, [site | {"time_zone": zone} for site in SITES]
        with at(1, 1):
            super().__init__(support.load_project({"slug": "trial", "sites": sites, **designs}, FIELDS)[0])
            statistician = self.access("statistician")
            blocks.draw(statistician, scored_block(statistician, 0, 8, keep=100), acknowledged=True)
            if dates:
                self.set_dates(dates)
        self.address = statistician.address
        self.steps = {each.id: each.step for each in drawn_sites(Randomization(self.project, name)).values()}

    def access(self, name):
        return super().access(name).about(self.name)

    def set_dates(self, dates, notice_days=NOTICE, **more):
        step_dates.set_dates(self.access("statistician"), dates, notice_days=notice_days, **more)

    def site_of_step(self, step):
        return next(site for site, own in self.steps.items() if own == step)

    def arm_now(self, site):
        """What a new participant at this site gets, or why they are refused."""
        record = self.put(self.project.run.records.count() + 1, site)
        (outcome,) = support.randomize(support.shell(self.project).about(self.name), [record], source="batch")
        made = Randomization(self.project, self.name).allocations.filter(record=record)
        return outcome.failure.code if outcome.failure else made.get().arm

    def page(self, user, path):
        return self.client(user).get(f"/projects/{self.address}/{path}")
