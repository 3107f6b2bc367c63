import json
import random

import numpy as np

from randomization.methods.simulation import Frequencies, Minimization, Mode, Rule
from randomization.minimization import engine
from randomization.models import Randomization
from tests import support
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE

FOUR_FACTORS = Frequencies({f"f{at}": dict.fromkeys("abcd"[:size], 1) for at, size in enumerate((2, 2, 3, 4))})
FIELDS = [
    *support.FIELDS,
    FieldSpec("score", "outcome", label="Score", validation="number"),
    FieldSpec("healed", "outcome", type="yesno", label="Healed"),
]


def minimizing(ratios=(1, 1), factor="S", percent=20, **more):
    return Minimization([Mode("APC"[: len(ratios)], Rule(ratios, factor, percent, **more), list(FOUR_FACTORS.levels))])


def planned(slug="trial", **design):
    variables = {"modes": [support.mode(variables=["sex", "band"])], "random_factor": "S", "random_percent": 20}
    with support.known_secret():
        return support.make_project(slug, fields=FIELDS, **variables | design)


def people(count, first=0):
    chance = random.Random(first)
    return [
        {
            "record_id": f"r{first + at}",
            SITE: chance.choice(["north", "south"]),
            "sex": chance.choice("FM"),
            "age": chance.randint(40, 90),
            "cohort": chance.choice(["adult", "child"]),
            "smoker": chance.randint(0, 1),
            "score": round(chance.gauss(10, 3), 2),
            "healed": chance.randint(0, 1),
        }
        for at in range(count)
    ]


def enroll(project, count):
    rows = people(count, project.run.records.count())
    support.import_rows(project, rows)
    assert not any(outcome.failure for outcome in support.allocate_all(project))
    return rows


def real_arms(project):
    return dict(project.run.allocations.order_by("number").values_list("record__name", "arm"))


def live_numbers(project):
    """The random numbers that the run's own allocations drew."""
    key = Randomization(project).secret().key
    return lambda position, rule, trials: np.tile(engine.numbers_for(rule, key, position + 1), (trials, 1))


def as_json(*arguments):
    out, error = support.command(*arguments, "--json")
    assert error is None
    return json.loads(out)


def refusal(*arguments):
    out, error = support.command(*arguments)
    assert out == ""
    return error
