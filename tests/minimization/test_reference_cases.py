"""The results of the REDCap minimization module, through the real action and database."""

import json

import pytest

from randomization.models import Allocation
from tests import support
from tests.reference import REFERENCE, needs_reference
from trials.dictionary.fields import FieldSpec

pytestmark = [needs_reference, pytest.mark.django_db]
FILE = REFERENCE / "minimization_cases.json"
CASES = json.loads(FILE.read_text())["cases"] if FILE.exists() else [{"name": "absent"}]


def build(case):
    config, records = case["config"], [*case["records"], case["new_record"]]
    names = {name for record in records for name in record["values"]}
    names |= {name for mode in config["modes"] for name in mode["variables"]}
    fields = [FieldSpec(name, "baseline") for name in ["record_id", *sorted(names), "fake", "working", "when"]]
    # An earlier participant may be in an arm that no mode has any more.
    arms = {arm["code"] for mode in config["modes"] for arm in mode["arms"]} | {
        each.get("allocation") for each in records
    }
    choices = " | ".join(f"{arm}, {arm}" for arm in sorted(filter(None, arms)))
    fields.append(FieldSpec("arm", "baseline", type="radio", choices_or_formula=choices))
    modes = [{key: value for key, value in mode.items() if value is not None} for mode in config["modes"]]
    project = support.make_project(
        fields=fields, strata=config["strata_fields"], mode_field=config["mode_field"] or "", modes=modes
    )
    rows = [{"record_id": each["id"], **each["values"], "arm": each["allocation"]} for each in records]
    support.import_rows(project, rows, with_allocations=any(row["arm"] for row in rows))
    return project


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_case(case):
    project, expected = build(case), case["expected"]
    record = project.run.records.get(name=case["new_record"]["id"])

    (outcome,) = support.allocate(project, record)

    assert support.verification(project) is None
    if expected["failure"]:
        assert (outcome.failure.code, outcome.failure.field) == (expected["failure"], expected["field"])
        return
    found = support.diagnostics_of(record)
    for key in ("num", "strata_records", "minim_mode", "codes_full"):
        assert found.get(key) == expected[key], key
    assert {key: found["minim_totals"][key] for key in ("base", "final", "fields")} == expected["minim_totals"]
    tied = expected["tied_at_minimum"]
    assert Allocation.objects.get(record=record).arm in tied
    assert {arm: p for arm, p in found["probabilities"].items() if p} == pytest.approx(
        dict.fromkeys(tied, 1 / len(tied))
    )
    assert found["minim_random"] == "none"
