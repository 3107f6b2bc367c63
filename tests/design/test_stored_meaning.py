"""The changes that docs/conduct.md offers a live trial work, and none alters what is already stored."""

from collections import Counter
from dataclasses import replace
from unittest import mock

import pytest

from randomization.design import checks
from randomization.design.freezing import review
from randomization.models import Randomization
from tests import support
from tests.conduct.support import Trial, arm_of
from tests.html import submit, text
from tests.support import ARM_CHOICES, FIELDS, PASSWORD, exported, make_project, mode
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal

SPARE = [*FIELDS, *(replace(each, name=f"{each.name}_2") for each in FIELDS if each.name in ("arm", "fake", "working"))]


def with_choices(**choices):
    return [replace(each, choices_or_formula=choices.get(each.name, each.choices_or_formula)) for each in FIELDS]


def test_an_arm_is_added_as_the_docs_say(trial):
    trial.enroll(4)
    designer, more = trial.client("designer"), f"{ARM_CHOICES} | D, Dipyridamole"
    for field in trial.project.fields.filter(name__in=["arm", "fake"]):
        page = designer.get(f"/admin/trials/field/{field.pk}/change/")
        assert "changed successfully" in text(submit(designer, page, choices_or_formula=more))
    page = designer.get(f"/admin/randomization/design/{trial.project.designs.get().pk}/change/")
    assert "changed successfully" in text(submit(designer, page, **{"modes-0-arms-2-code": "D"}))

    page = designer.get(trial.url("design/amend/"))
    assert "Added: the arm Dipyridamole (D)" in text(page)
    submit(designer, page, counts="restart", reason="Protocol 2", password=PASSWORD)
    trial.approve(trial.project.proposals.latest("number"))

    assert Counter(arm_of(trial.randomize(f"new {name}").record) for name in range(3)) == {"A": 1, "P": 1, "D": 1}
    assert support.verification(trial.project) is None


def test_a_level_that_a_variable_gains_is_in_use_at_once(trial):
    trial.enroll(2)

    _, warnings = support.load_project(
        {"randomization": support.DESIGN}, with_choices(sex="F, Female | M, Male | X, Other")
    )

    assert "only a draft" not in str(warnings)
    assert {arm_of(trial.randomize(name, sex="X").record) for name in "ab"} == {"A", "P"}
    assert Randomization(trial.project).required_version().number == 1
    assert support.verification(trial.project) is None


@pytest.mark.parametrize("choices", [{"sex": "F, Female"}, {"arm": "A, Placebo | P, Aspirin | C, Clopidogrel"}])
def test_a_field_of_the_design_cannot_lose_a_level_or_swap_its_arms(trial, choices):
    with pytest.raises(Refusal, match=r"as it was|one name"):
        make_project(fields=with_choices(**choices))


def test_the_allocation_field_can_change_only_until_somebody_is_randomized(db):
    trial = Trial.of(fields=SPARE)
    trial.amend(fields=SPARE, field="arm_2")
    trial.enroll(1)

    with pytest.raises(Refusal, match="have their arms in arm_2, so it must stay the allocation field"):
        trial.amend(fields=SPARE)


@pytest.mark.parametrize(("setting", "name"), [("fake_field", "fake"), ("diagnostic_field", "working")])
@pytest.mark.parametrize("replaced", [True, False])
def test_a_field_that_showed_something_concealed_stays_guarded(db, setting, name, replaced):
    trial = Trial.of(fields=SPARE)
    (record,) = trial.enroll(1)
    (shown,) = exported("export_records", "trial", "--unblinded")
    amended = {setting: f"{name}_2" if replaced else ""}
    trial.amend(fields=SPARE, **amended)

    support.import_rows(trial.project, [{"record_id": record.name, name: shown[name]}])

    assert name not in support.held(record)
    assert exported("export_records", "trial")[0][name] == ""
    page = trial.client("site_staff").get(trial.url("forms/randomization/", record))
    assert page.status_code == 200
    assert f'name="{name}"' not in page.text
    with pytest.raises(Refusal, match=f"{name} has shown arms or diagnostics"):
        make_project(fields=SPARE, **amended, modes=[mode(variables=[name])])
    peek = FieldSpec("peek", "baseline", branching=f"[{name}] = 'A'")
    with pytest.raises(Refusal, match=f"branching logic of peek uses {name}"):
        make_project(fields=[*SPARE, peek], **amended)


def test_in_a_test_run_an_earlier_allocation_field_is_guarded_until_the_run_ends(db):
    project = make_project(fields=SPARE)
    record = support.put(project, "1", sex="F")
    support.allocate(project, record)
    make_project(fields=SPARE, field="arm_2")

    assert "arm" not in support.held(support.put(project, "1", arm="A"))
    assert support.held(Trial(project).put("1", arm="A"))["arm"] == "A"


def test_a_design_in_force_that_would_now_be_refused_keeps_serving_and_can_be_put_right(db):
    swapped = [mode() | {"arms": [{"code": "A", "label": "Placebo"}, {"code": "P", "label": "Aspirin"}]}]
    with mock.patch.object(checks, "hazards", return_value=[]):
        trial = Trial.of(modes=swapped, blinded=False)
    (record,) = trial.enroll(1)
    support.member(trial.project, "site_staff", "north")
    assert "one name" in review(Randomization(trial.project)).warnings[0]

    mended = "A, Placebo | P, Aspirin | C, Clopidogrel"
    project = make_project(fields=with_choices(arm=mended, fake=mended), modes=swapped, blinded=False)

    assert "one name" not in str(review(Randomization(project)).warnings)
    assert (
        exported("export_records", "trial", "--labels")[0]["Allocation"]
        == {"A": "Placebo", "P": "Aspirin"}[arm_of(record)]
    )
    assert support.verification(trial.project) is None
