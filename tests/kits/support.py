"""A titrated trial and a crossover, live and stocked."""

from contextlib import contextmanager
from datetime import timedelta
from unittest import mock

from django.utils import timezone

from randomization.kits import supply, visits
from randomization.models import Kit
from tests import support
from tests.conduct.support import Trial
from trials.dictionary.fields import FieldSpec

SEQUENCES = ("ABC", "BCA", "CAB")
FIELDS = [
    *support.FIELDS,
    FieldSpec("dose", "follow_up", type="radio", label="Dose", choices_or_formula="low, Low dose | high, High dose"),
    FieldSpec("weight", "follow_up", label="Weight", validation="number"),
    FieldSpec("first_kits", "follow_up", label="First kits"),
    FieldSpec("later_kits", "follow_up", label="Kits at week 4"),
    FieldSpec(
        "order",
        "follow_up",
        type="radio",
        label="Sequence",
        choices_or_formula=" | ".join(f"{each}, {each}" for each in SEQUENCES),
    ),
]
VISITS = [
    {"name": "randomization", "type": '"low"', "min_days_left": 35},
    {"name": "week_4", "kits": 2, "type": "[dose]", "min_days_left": 35, "day": 28},
    {"name": "week_8", "kits": "if([weight] > 80, 3, 1)", "type": "[dose]", "min_days_left": 35, "day": 56},
]
TITRATED = {"fields": FIELDS, "kits": True, "visits": VISITS}
CROSSOVER = {
    "fields": FIELDS,
    "kits": True,
    "field": "order",
    "fake_field": "",
    "modes": [{"variables": ["sex"], "arms": [{"code": each, "periods": ",".join(each)} for each in SEQUENCES]}],
    "visits": [{"name": f"period_{at}", "period": at, "min_days_left": 14} for at in (1, 2, 3)],
}


class Supplied(Trial):
    def load(self, kit_type="", site="north", days=None, arrived=True, **counts):
        """Generates kits that expire in so many days, and sends them unless the site is None."""
        pharmacist = self.access("pharmacist")
        expires = days and self.project.today() + timedelta(days)
        made = supply.generate_kits(pharmacist, counts, kit_type=kit_type, expires=expires, accept_predictable=True)
        if site is None:
            return made
        numbers = [kit[0] for kit in made.content["added"]]
        return supply.send_kits(
            pharmacist, self.site(site), counts={}, numbers=numbers, arrived=arrived, accept_one_arm=True
        )

    def site(self, code="north"):
        return self.project.sites.get(code=code)

    def join(self, name, site="north", **values):
        outcome = self.randomize(name, site, **values)
        assert outcome.failure is None
        return outcome.record

    def dispense(self, record, visit, by="site_staff", **options):
        return visits.dispense(self.access(by), record, visit, **options)


def titrated(each=12, **design):
    trial = Supplied.of(**TITRATED | design)
    for kit_type in ("low", "high") if each else ():
        trial.load(kit_type, A=each, P=each)
    return trial


def crossover(each=6):
    trial = Supplied.of(**CROSSOVER)
    trial.load(A=each, B=each, C=each)
    return trial


def contents(numbers):
    return sorted(Kit.objects.filter(number__in=numbers).values_list("arm", "type"))


def first_kits(record):
    return sorted(record.kits.filter(visit="", state="given").values_list("number", flat=True))


@contextmanager
def days_later(days):
    with mock.patch("django.utils.timezone.now", return_value=timezone.now() + timedelta(days)):
        yield
