import json

import numpy as np
import pytest

from randomization.methods.schedules import assess_scheme
from tests.methods.schedules.helpers import BLOCKS, PROCEDURES, plan_of
from tests.reference import REFERENCE, needs_reference

pytestmark = needs_reference
FILE = REFERENCE / "schedule_metrics.json"
DESIGNS = json.loads(FILE.read_text())["designs"] if FILE.exists() else {"absent": {}}


def scheme_of(design):
    if design["type"] != "blocks":
        parameters = "; ".join(f"{key}={value}" for key, value in design.items() if key not in ("type", "n"))
        return plan_of(Schemes=f"{PROCEDURES}S,1,K,{design['n']},,{design['type']},{parameters}\n").schemes["S"]
    blocks = [
        f"{name},{pattern},{permute}\n"
        for name, kind in design["block_kinds"].items()
        for key, permute in (("permute", "Y"), ("list", "N"), ("exclude", "X"))
        for pattern in np.atleast_1d(kind.get(key, []))
    ]
    rows = [
        f"S,{number},{row['kind']},{row['count']},{'NY'[row.get('replacement', True)]},,\n"
        for number, superblock in enumerate(design["superblocks"], 1)
        for row in superblock
    ]
    return plan_of(Blocks=BLOCKS + "".join(blocks), Schemes=PROCEDURES + "".join(rows)).schemes["S"]


@pytest.mark.parametrize("name", DESIGNS)
def test_every_reference_figure(name):
    figures = assess_scheme(scheme_of(DESIGNS[name]["design"]), simulations=1_000).figures

    for metric, expected in DESIGNS[name]["metrics"].items():
        if metric.endswith("_estimate"):
            found = figures[metric.removesuffix("_estimate")]
            assert abs(found.value - expected["value"]) <= 4 * np.hypot(found.se, expected["standard_error"])
        elif not metric.endswith("_fraction"):
            exact = expected if isinstance(expected, str) else pytest.approx(expected, abs=1e-9, rel=0)
            assert (figures[metric].value, np.any(figures[metric].se)) == (exact, False), metric
