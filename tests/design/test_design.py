import json
from dataclasses import replace

import pytest

from randomization.design.words import in_words
from randomization.models import Design, Randomization
from tests import support
from tests.support import DESIGN, FIELDS, make_project, mode
from trials.actions.set_up.configuration import configuring
from trials.actions.set_up.projects import open_run
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import Project, schema_of

pytestmark = pytest.mark.django_db
RANDOM = {"random_factor": "S", "random_percent": 20}


@pytest.mark.parametrize(
    ("design", "named"),
    [
        ({"field": "nothing"}, "allocation field nothing is not a field"),
        ({"strata": ["nothing"]}, "stratification field nothing is not a field"),
        ({"strata": ["sex", "sex"]}, "sex is listed twice"),
        ({"strata": ["arm"]}, "filled in by randomization"),
        ({"strata": ["initials"]}, "marked as an identifier"),
        ({"strata": ["record_id"]}, "names the record"),
        ({"fake_field": "arm"}, "arm cannot be two of"),
        ({"time_field": "sex"}, "must be a text or notes field"),
        ({"field": "band"}, "must be an ordinary field"),
        ({"modes": []}, "List the arms"),
        ({"modes": [mode("A")]}, "at least two arms"),
        ({"modes": [mode("AA")]}, 'arm code "A" is used twice'),
        ({"modes": [mode("AX")]}, 'arm "X" is not one of the choices of arm'),
        ({"modes": [mode(variables=[])]}, "at least one variable"),
        ({"modes": [mode(variables=["sex", "sex"])]}, "variable sex is listed twice"),
        ({"modes": [mode(variables=["nothing"])]}, "variable nothing is not a field"),
        *(
            ({"modes": [mode(ratios=[1, bad])]}, r"arms\[2\].ratio must be a whole")
            for bad in (0, -1, 1.5, "2", True, 10**6)
        ),
        ({"modes": [mode(), mode()]}, "Choose the mode field"),
        ({"mode_field": "cohort", "modes": [mode(value="adult")] * 2}, '"adult" is used twice'),
        ({"mode_field": "age", "modes": [mode(value="1"), mode(value="01")]}, '"1" is used twice'),
        ({"mode_field": "cohort", "modes": [mode(value="elder")]}, "not one of the choices of cohort"),
        ({"mode_field": "cohort"}, "needs the value of cohort"),
        *(
            ({"random_percent": bad}, "random_percent must be a number from 0 to 100")
            for bad in (-1, 101, float("nan"))
        ),
        ({"random_factor": "S"}, "needs a percentage"),
        ({"random_factor": "X"}, "must be one of S, C, R, none"),
        ({"initial_count": "fields"}, "list the fields"),
        ({"eligibility": "[age] >"}, "eligibility rule cannot be read"),
        ({"eligibility": "[comment] <= 'today'"}, "eligibility rule cannot use"),
        ({"eligibility": "[weight] > 1"}, "eligibility field weight is not a field"),
        ({"eligibility": "[arm] = 'A'"}, "filled in by randomization"),
        ({"on_submit": "nothing"}, "form nothing"),
        ({"blinded": "no"}, "blinded must be true or false"),
        ({"stratta": ["sex"]}, "perhaps strata was meant"),
        ({"preserve_ratio": True, "modes": [mode(ratios=[50, 1])]}, "may add up to 50 at most"),
        ({"measure": "variance"}, "measure must be one of totals, range"),
        ({"modes": [mode(weights={"sex": 0.5})]}, "weights.sex must be a whole number from 1 to 100"),
        ({"modes": [mode(weights={"age": 2})]}, "weights.age is not a known key"),
    ],
)
def test_a_faulty_design_is_refused_by_name_and_stores_nothing(design, named):
    with pytest.raises(Refusal, match=named):
        make_project(**design)

    assert not Project.objects.exists()


def test_a_calculation_cannot_read_the_arm():
    with pytest.raises(Refusal, match="formula of peek uses arm"):
        make_project(
            fields=[*FIELDS, FieldSpec("peek", "baseline", type="calc", choices_or_formula="if([arm]='A',1,0)")]
        )


def test_a_design_cannot_rest_on_a_formula_that_cannot_be_read():
    fields = [replace(each, choices_or_formula="mystery([age])") if each.name == "band" else each for each in FIELDS]
    make_project(fields=fields)

    with pytest.raises(Refusal, match="band, which never gets a value"):
        make_project(fields=fields, modes=[mode(variables=["band"])])


@pytest.mark.parametrize(
    ("design", "named"),
    [
        ({}, "no random element"),
        ({"random_factor": "S", "random_percent": 0}, "no random element"),
        ({"random_factor": "R", "random_percent": 51}, "above 50"),
        (RANDOM | {"strata": ["sex"]}, "both a stratification field and a variable"),
        (RANDOM | {"modes": [mode(variables=["age"])]}, "age is free text or continuous"),
        (RANDOM | {"modes": [mode(ratios=[2, 1])]}, "unequal ratios"),
        (RANDOM | {"preserve_ratio": True, "modes": [mode(ratios=[2, 1])]}, "a skip often lands on the same arm"),
    ],
)
def test_a_doubtful_design_is_accepted_with_one_warning(design, named):
    project, (warning,) = support.load_project({"randomization": DESIGN | design})

    assert named in warning
    assert Randomization(project).version().number == 1


def test_a_sound_design_has_no_warning():
    design = DESIGN | RANDOM | {"modes": [mode(variables=["sex", support.SITE])]}

    assert support.load_project({"randomization": design})[1] == []


def test_only_a_real_change_makes_a_new_version(project):
    make_project()
    assert Randomization(project).version().number == 1

    make_project(**RANDOM)
    assert Randomization(project).version().number == 2


def test_in_a_live_run_a_new_design_stays_a_draft_and_its_fields_stay_as_they_were(project):
    open_run(project, "tester", kind="live")

    _, warnings = support.load_project({"randomization": DESIGN | RANDOM})

    assert Randomization(project).version().number == 1
    assert "only a draft" in warnings[-1]
    with pytest.raises(Refusal, match="It depends on sex as it was"):
        make_project(fields=[replace(each, type="text") if each.name == "sex" else each for each in FIELDS])


def test_the_blind_cannot_be_lifted_from_participants_already_randomized(project):
    support.allocate(project, support.put(project, "1", sex="F"))

    with pytest.raises(Refusal, match="cannot become open-label"):
        make_project(blinded=False)


def test_a_field_that_holds_values_cannot_become_the_allocation_field():
    project, _ = support.load_project({})
    support.put(project, "1", arm="A")

    with pytest.raises(Refusal, match="already hold values in arm"):
        make_project()


def test_the_design_in_plain_words():
    modes = [mode("AP", ["sex", "band"], [2, 1], value="adult"), mode("APC", value="child")]
    project = make_project(mode_field="cohort", modes=modes, strata=[support.SITE], initial_random=4, **RANDOM)

    text = " ".join(
        line for lines in in_words(Randomization(project).version().spec, schema_of(project)).values() for line in lines
    )

    assert "whose Cohort is Adult are divided between Aspirin (A) and Placebo (P) in the ratio 2:1" in text
    assert "minimizing on Sex and Age band." in text
    assert "those with the same Site" in text
    assert "The first 4 in the project" in text
    assert "chance of 20%, the second-best arm" in text


def test_one_code_cannot_be_two_treatments():
    modes = [mode(value="adult"), mode(value="child")]
    for each, label in zip(modes, ["Aspirin 300 mg", "Aspirin 75 mg"], strict=True):
        each["arms"][0]["label"] = label

    with pytest.raises(Refusal, match="different labels in different modes"):
        make_project(mode_field="cohort", modes=modes)


def test_a_draft_that_only_the_data_held_back_takes_effect_in_a_fresh_run(project):
    support.allocate(project, support.put(project, "1", sex="F"))
    with configuring(project, "tester"):
        Design.objects.update(stated_json=json.dumps(Design.objects.get().stated | {"blinded": False}))
    assert Randomization(project).version().spec.blinded

    open_run(project, "tester")

    assert not Randomization(project).version().spec.blinded


def test_a_trial_cannot_go_live_while_earlier_participants_would_move_with_the_clock(db):
    formula = 'if(datediff([seen_on], "today", "d") < 3, 1, 2)'
    fields = [replace(each, choices_or_formula=formula) if each.name == "band" else each for each in support.FIELDS]
    design = support.DESIGN | {"modes": [support.mode(variables=["band"])]}
    project, warnings = support.load_project({"randomization": design}, fields)
    assert "will drift to other levels" in str(warnings)
    with pytest.raises(Refusal, match="band is calculated from today or now"):
        support.go_live(project)

    project, warnings = support.load_project({"randomization": design | {"earlier_values": "as_randomized"}}, fields)

    assert "will drift" not in str(warnings)
    assert support.go_live(project).run.is_live
