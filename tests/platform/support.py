"""Projects with several randomizations."""

from django.utils.html import strip_tags

from randomization.allocation.allocate import randomize
from randomization.models import Allocation, Randomization
from tests import support
from trials.dictionary.fields import FieldSpec

HEPARIN = "H, Heparin | N, No heparin"
FIELDS = [
    *support.FIELDS,
    FieldSpec("second", "randomization", type="radio", label="Heparin", choices_or_formula=HEPARIN),
    FieldSpec("third", "randomization", type="radio", label="Diet", choices_or_formula="D, Diet | U, Usual food"),
    FieldSpec("first_at", "randomization", label="First randomized"),
]
COIN = {"method": "simple", "field": "second", "modes": [support.mode("HN", variables=())]}
DIET = {"method": "simple", "field": "third", "modes": [support.mode("DU", variables=())]}


def make_project(main=None, fields=FIELDS, slug="trial", **named):
    """`main` changes the usual main design, and each of `named` is a whole design."""
    sites = [{"code": "north", "name": "North Clinic"}, {"code": "south", "time_zone": "Asia/Tokyo"}]
    document = {"slug": slug, "sites": sites, "randomization": support.DESIGN | (main or {}), "randomizations": named}
    return support.load_project(document, fields)[0]


def allocate(project, name, *records):
    return randomize(support.shell(project).about(name), records, source=Allocation.Source.BATCH)


def arms(project, name):
    """By record, in order of allocation."""
    return dict(Randomization(project, name).allocations.order_by("number").values_list("record__name", "arm"))


def words(response):
    """A page's text, without its markup."""
    return " ".join(strip_tags(response.content.decode()).split())
