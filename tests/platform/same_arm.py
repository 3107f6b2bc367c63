"""Trials in which a participant can name another, whose arm they then get."""

from pathlib import Path
from tempfile import TemporaryDirectory

from randomization.design import amendments
from randomization.models import Allocation
from tests import support
from tests.conduct.support import Trial
from tests.lists import support as lists
from tests.planning.support import FIELDS as PLANNING_FIELDS
from trials.dictionary.fields import FieldSpec

TWIN = FieldSpec("twin_of", "baseline", label="Twin of")
FIELDS = [*PLANNING_FIELDS[:1], TWIN, *PLANNING_FIELDS[1:]]
PLACES = "APPAPAAPAAPPPAPAAPAPPPAA"
DESIGNS = {
    "minimization": {"random_factor": "R", "random_percent": 20},
    "virtual arms": {"modes": [support.mode(ratios=[2, 1])], "preserve_ratio": True},
    "simple": {"method": "simple", "modes": [support.mode(variables=[])]},
    "list": {"method": "list", "modes": [support.mode(variables=[])]},
}


def make_project(method="minimization", fields=FIELDS, **more):
    return support.make_project(fields=fields, **DESIGNS[method] | {"same_arm_as": "twin_of"} | more)


def live_trial(method="minimization", places=PLACES, **more):
    trial = Trial(make_project(method, **more))
    if method == "list" and places:
        put_in_force(places)
    return trial


def put_in_force(places, *options):
    with TemporaryDirectory() as folder:
        (table := Path(folder, "table.csv")).write_text("\n".join(["redcap_randomization_group", *places]))
        assert lists.activate(table, *options) is None


def amend(trial, method="minimization", restart_counts=False, **more):
    make_project(method, **more)
    trial.approve(amendments.propose(trial.signer("designer"), restart_counts=restart_counts, reason="Protocol 2"))


def enroll(trial, names):
    """In one batch. Each is a name, or a name and the name of its leader, as in "2>1"."""
    pairs = [each.partition(">")[::2] for each in names.split()]
    rows = [
        {"record_id": name, support.SITE: "north", "sex": "FM"[at % 3 == 0], "twin_of": leader, "score": at % 7}
        for at, (name, leader) in enumerate(pairs)
    ]
    support.import_rows(trial.project, rows)
    records = {record.name: record for record in trial.project.run.records.all()}
    return support.allocate(trial.project, *(records[name] for name, _ in pairs))


def made(name):
    return Allocation.objects.get(record__name=name, randomization="main")
