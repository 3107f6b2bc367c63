"""A platform trial: usual care and a drug for everybody, and two drugs that not everybody can have."""

from django.utils.html import strip_tags

from randomization.models import Allocation
from tests import support
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE

ARMS = "UC, Usual care | DX, Dexamethasone | AZ, Azithromycin | CP, Plasma"
FIELDS = [
    *(each for each in support.FIELDS if each.form == "baseline"),
    FieldSpec("suits", "baseline", type="yesno", label="Macrolides are suitable"),
    FieldSpec("died", "baseline", type="yesno", label="Died"),
    FieldSpec("arm", "randomization", type="radio", label="Allocation", choices_or_formula=ARMS),
    FieldSpec("fake", "randomization", type="radio", label="Fake allocation", choices_or_formula=ARMS),
    *(each for each in support.FIELDS if each.name in ("working", "when")),
]
UC, DX = {"code": "UC"}, {"code": "DX"}
AZ = {"code": "AZ", "available_if": '[suits] = "1"'}
CP = {"code": "CP", "available_if": f'[{SITE}] = "north"'}
METHODS = ["simple", "minimization"]


def design(method="minimization", arms=(UC, DX, AZ, CP), **more):
    variables = ["sex"] if method == "minimization" else []
    modes = [{"arms": list(arms), "variables": variables}]
    return {"method": method, "control": "UC", "ratio_may_drift": False, "modes": modes} | more


def make_project(method="minimization", arms=(UC, DX, AZ, CP), **more):
    return support.make_project(fields=FIELDS, **design(method, arms, **more))


def enrol(project, count, site="north", **values):
    """Randomizes this many more participants, and returns their outcomes."""
    first = project.run.records.count()
    rows = [{"record_id": f"p{first + at}", SITE: site, "sex": "FM"[at % 2], **values} for at in range(count)]
    support.import_rows(project, rows)
    return support.allocate(project, *project.run.records.order_by("pk")[first:])


def words(response):
    """A page as it reads."""
    return " ".join(strip_tags(response.content.decode()).split())


def kept(project):
    """The available arms of each allocation, in order."""
    return list(Allocation.objects.filter(run=project.run).order_by("number").values_list("available_arms", flat=True))
