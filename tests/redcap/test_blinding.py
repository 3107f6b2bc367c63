"""The crawler of tests/blinding has no token and runs no script, so these requests are listed by hand."""

import json
import re
from dataclasses import replace
from datetime import timedelta
from unittest import mock

import pytest
from django.test import Client

from randomization.allocation.pages.fields import RandomizationFields
from randomization.methods.draws import uniform
from randomization.models import Allocation
from tests import support
from tests.blinding import worlds
from tests.blinding.crawler import undone
from tests.redcap.support import answer, call, refusal, token_for
from tests.support import FIELDS, make_project, put
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import Project
from trials.redcap.structure import CONTENTS

pytestmark = pytest.mark.django_db
BLIND = ["data_manager", "investigator", "monitor", "designer"]
WINDOWS = ["arm", "fake", "working", "when"]
ASKED = [
    *({"content": content} for content in CONTENTS),
    *({"format": kind, "rawOrLabel": how} for kind in ("json", "csv") for how in ("raw", "label")),
    *({"fields": [name], "records": ["1"]} for name in WINDOWS),
    *({"filterLogic": f"[{name}] {test}"} for name in WINDOWS for test in ("= 'A'", "> 'B'", "<> ''")),
    {"dateRangeBegin": "2026-01-01 00:00:00"},
    *(
        {"data": [{"record_id": name, "arm": guess}], "returnContent": "ids", "overwriteBehavior": "overwrite"}
        for name in ("1", "ready")
        for guess in ("A", "P", "")
    ),
    *({"action": "randomize", "record": name} for name in ("1", "2", "ready", "blank")),
]
LATER = FieldSpec("dose", "randomization", branching="[when] <> ''")


def observed(draw):
    with (
        undone(),
        mock.patch("django.utils.timezone.now", return_value=worlds.NOW),
        mock.patch("randomization.minimization.engine.uniform", draw),
        support.known_secret(),
    ):
        project = make_project(fields=[*FIELDS, LATER])
        support.allocate(project, *(put(project, str(name), sex="FM"[name % 2]) for name in range(1, 7)))
        put(project, "ready", sex="F")
        put(project, "blank")
        told = {}
        for role in [*BLIND, "statistician"]:
            token = token_for(project, role)
            told[role] = [call(token, **asked) for asked in ASKED]
        browser = Client()
        browser.force_login(support.member(project, "site_staff"))
        url = project.run.records.get(name="1").form_url(project, "", "randomization")
        told["typing"] = [browser.post(url, {"as-typed": 1, "arm": guess}).json() for guess in "AP"]
        # Ids count on from world to world on PostgreSQL.
        for role in [*BLIND, "statistician"]:
            told[role] = [(status, re.sub(r'(project_id|group_id)": \d+', "", body)) for status, body in told[role]]
        return told, list(Allocation.objects.order_by("number").values_list("arm", flat=True))


def test_a_blinded_token_gets_the_same_bytes_in_worlds_that_differ_only_in_their_arms():
    (plain, arms), *others = map(observed, (uniform, worlds.mirrored, worlds.unrelated))

    assert all(mine != theirs for mine, theirs in zip(arms, others[0][1], strict=True))
    for told, _ in others:
        assert [who for who in plain if plain[who] != told[who]] == ["statistician"]


def test_blinded_fields_are_blank_and_an_unblinded_export_is_audited_for_just_its_records(project):
    support.allocate(project, put(project, "1", sex="F"), put(project, "2", sex="F"))
    true = project.run.allocations.get(number=2)

    (blind,) = answer(token_for(project, "data_manager"), records=["2"])
    assert support.entries(project, "arm_seen") == []
    (seeing,) = answer(token_for(project, "statistician"), records=["2"])

    assert (blind["arm"], blind["working"], blind["fake"]) == ("", "", true.fake_arm)
    assert (seeing["arm"], json.loads(seeing["working"])) == (true.arm, json.loads(true.diagnostics))
    assert [entry.details["numbers"] for entry in support.entries(project, "arm_seen")] == ["2"]


def test_branching_has_the_time_of_randomization_on_the_same_clock_as_now(project):
    Project.objects.update(time_zone="Asia/Tokyo")
    project.refresh_from_db()
    support.allocate(project, record := put(project, "1", sex="F"))

    seen = RandomizationFields().open_values(support.shell(project), record)

    local = record.allocations.get().randomized_at + timedelta(hours=9)
    assert seen == {"when": f"{local:%Y-%m-%d %H:%M:%S}"}


def test_a_filter_may_use_the_time_but_not_the_arm(project):
    support.allocate(project, put(project, "1", sex="F"))
    put(project, "2")
    token = token_for(project, "data_manager")

    assert "cannot use [arm]" in refusal(token, filterLogic="[age] = 1 or [arm] = 'A'")
    assert answer(token, filterLogic="[when] <> ''", fields=["sex"]) == [{"record_id": "1", "sex": "F"}]


def test_a_filter_has_the_time_on_the_sites_clock_and_looks_at_no_arm(project):
    support.allocate(project, put(project, "1", "north", sex="F"), put(project, "2", "south", sex="F"))
    token, just_now = token_for(project, "statistician"), 'datediff([when], "now", "h") < 1'

    assert [row["record_id"] for row in answer(token, filterLogic=just_now, fields=["sex"])] == ["1", "2"]
    assert not support.entries(project, "arm_seen")


def test_a_filter_has_an_open_arms_code_even_if_the_export_has_labels():
    project = make_project(blinded=False)
    support.import_rows(project, [{"record_id": arm, "arm": arm} for arm in "AP"], with_allocations=True)

    rows = answer(token_for(project, "data_manager"), filterLogic="[arm] = 'A'", fields=["arm"], rawOrLabel="label")

    assert rows == [{"record_id": "A", "arm": "Aspirin"}]


@pytest.mark.parametrize(
    "field",
    [
        *(replace(LATER, branching=f"[{name}] = 'A'") for name in ("arm", "fake", "working")),
        FieldSpec("dose", "baseline", type="calc", choices_or_formula="if([arm] = 'A', 300, 0)"),
        FieldSpec("dose", "baseline", type="calc", choices_or_formula="if(isblankormissingcode([arm]), 0, 300)"),
        FieldSpec("dose", "baseline", branching="contains([visit_arm_1][ARM:label], 'Asp')"),
        FieldSpec("dose", "baseline", annotation="@CALCTEXT(if([arm] = 'A', 'high', 'none'))"),
        FieldSpec("dose", "baseline", annotation="@DEFAULT='[fake]'"),
        FieldSpec("dose", "baseline", type="sql", choices_or_formula="select mg from doses where arm = [arm]"),
    ],
)
def test_a_blinded_project_refuses_any_expression_on_the_arm(field):
    with pytest.raises(Refusal, match="of dose uses"):
        make_project(fields=[*FIELDS, field])


def test_idle_logic_may_name_the_arm_in_its_own_field_in_a_remark_or_in_an_open_label_trial():
    own = [
        replace(each, annotation="@IF([arm] <> '', @READONLY, '')") if each.name == "arm" else each for each in FIELDS
    ]
    remark = FieldSpec(
        "dose", "baseline", annotation="@HIDDEN whatever [arm] is", branching="left([sex], 1) # not [arm]"
    )
    drug = FieldSpec("drug", "baseline", annotation="@CALCTEXT([arm])")

    assert make_project(fields=[*own, remark]).design_versions.count() == 1
    assert make_project("open", [*FIELDS, drug], blinded=False).design_versions.count() == 1
