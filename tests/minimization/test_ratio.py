"""A design gives what it states: a random element, its ratio, and one name for each arm."""

import tomllib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from randomization.design import amendments
from randomization.design.freezing import review
from randomization.design.pages.design import draft_url
from randomization.design.spec import ArmSpec, ModeSpec
from randomization.methods.minimization import Rule, minimize
from randomization.minimization import drift
from randomization.models import Design, Randomization
from tests import support
from tests.conduct.support import Trial, arm_of, inspect
from tests.html import submit
from tests.support import DESIGN, FIELDS, command, make_project, mode
from trials.actions.set_up.project_file import export_project
from trials.actions.set_up.projects import open_run
from trials.errors import Refusal

PLAIN_RULE = ("random_factor", "preserve_ratio", "ratio_may_drift")
UNSTATED = {key: value for key, value in DESIGN.items() if key not in PLAIN_RULE}
TWO_MODES = {"mode_field": "cohort", "modes": [mode("CAP", value="adult"), mode("CA", value="child")]}
TWO_TO_ONE = {"modes": [mode(ratios=[2, 1])]}


@pytest.fixture(autouse=True)
def _no_drift_unless_stated(monkeypatch):
    monkeypatch.delitem(DESIGN, "ratio_may_drift")


def skip(factor, percent):
    return {"random_factor": factor, "random_percent": percent}


def with_choices(name, choices):
    return [replace(each, choices_or_formula=choices) if each.name == name else each for each in FIELDS]


@pytest.mark.parametrize(
    ("stated", "factor", "percent"),
    [
        ({}, "R", 30),
        ({"random_factor": "R"}, "R", 30),
        ({"random_percent": 10}, "R", 10),
        ({"random_factor": "none"}, "", None),
        (skip("C", 15), "C", 15),
    ],
)
def test_there_is_a_random_element_unless_the_design_says_none(db, stated, factor, percent):
    project, _ = support.load_project({"randomization": UNSTATED | stated})

    design = Randomization(project).version().spec
    assert (design.settings.random_factor, design.settings.random_percent) == (factor, percent)
    written = tomllib.loads(export_project(project, "tester")["project.toml"])["randomization"]
    assert (written["random_factor"], written.get("random_percent")) == (factor or "none", percent)
    assert written["ratio_may_drift"] is False


@pytest.mark.parametrize(
    ("stated", "is_preserved"),
    [
        (TWO_TO_ONE, True),
        ({}, False),
        (TWO_TO_ONE | {"preserve_ratio": False}, False),
        (TWO_TO_ONE | {"random_factor": "none"}, True),
        (TWO_TO_ONE | skip("S", 20), True),
        (TWO_TO_ONE | skip("S", 20) | {"preserve_ratio": False}, False),
    ],
)
def test_an_unequal_ratio_is_preserved_unless_the_file_says_otherwise(db, stated, is_preserved):
    project, _ = support.load_project({"randomization": UNSTATED | stated})

    assert Randomization(project).version().spec.settings.preserve_ratio is is_preserved
    written = tomllib.loads(export_project(project, "tester")["project.toml"])["randomization"]
    assert written.get("preserve_ratio") is (is_preserved if stated else None)


def test_an_exported_file_whose_ratio_is_then_made_unequal_preserves_it(db):
    exported = tomllib.loads(export_project(make_project(), "tester")["project.toml"])["randomization"]

    project, _ = support.load_project({"randomization": exported | TWO_TO_ONE})

    assert Randomization(project).version().spec.settings.preserve_ratio is True


def take_over(project):
    rows = [{"record_id": name, "redcap_data_access_group": "north", "sex": "F", "arm": "A"} for name in "123"]
    return support.import_rows(project, rows, with_allocations=True)


def test_allocations_are_not_taken_over_under_a_default_that_would_not_count_them(db):
    project, _ = support.load_project({"randomization": UNSTATED | TWO_TO_ONE})

    with pytest.raises(Refusal, match="To go on balancing against them"):
        take_over(project)

    assert not project.run.records.exists()


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(("is_preserved", "counted"), [(False, 3), (True, 0)])
def test_once_the_design_says_which_they_are_counted_or_said_not_to_be(db, is_preserved, counted, is_live):
    support.load_project({"randomization": UNSTATED | TWO_TO_ONE})
    project, _ = support.load_project({"randomization": UNSTATED | TWO_TO_ONE | {"preserve_ratio": is_preserved}})
    if is_live:
        support.go_live(project)

    report = take_over(project)
    record = support.put(project, "4", sex="F")
    support.allocate(project, record)

    assert any("balancing starts afresh" in each for each in report.notes) is is_preserved
    assert support.diagnostics_of(record)["minim_totals"]["base"]["A"] == counted


@pytest.mark.parametrize(("answer", "is_preserved"), [({}, True), ({"preserve_ratio": "False"}, False)])
def test_the_admin_preserves_a_ratio_that_becomes_unequal_whatever_the_factor(db, admin_client, answer, is_preserved):
    project, _ = support.load_project({"randomization": UNSTATED})
    url = draft_url(Randomization(project))

    submit(admin_client, admin_client.get(url), **{"modes-0-arms-0-ratio": "2"}, **skip("S", "20"), **answer)
    submit(admin_client, admin_client.get(url), target="50")

    project.refresh_from_db()
    design = Randomization(project).version().spec
    assert (design.ratios, design.target, design.settings.preserve_ratio) == ({"A": 2, "P": 1}, 50, is_preserved)


def test_a_design_that_turns_from_a_list_to_minimization_gets_the_random_element(db):
    project, warnings = support.load_project({"randomization": UNSTATED | {"method": "list", "modes": []}})
    assert warnings == []

    Design.objects.update(method="minimization")

    assert review(Randomization(project)).draft.settings.random_factor == "R"


@pytest.mark.parametrize(
    ("design", "cure"),
    [
        (TWO_MODES, "Stratify by cohort"),
        (TWO_MODES | {"modes": [mode("CA", value="adult"), mode("CP", value="child")]}, "Stratify by cohort"),
        (TWO_MODES | {"modes": [mode(ratios=[2, 1], value="adult"), mode(value="child")]}, "Stratify by cohort"),
        (TWO_TO_ONE | skip("S", 40), "2:1 is out of reach. Choose the factor R or a lower percentage, or preserve"),
        (TWO_TO_ONE | skip("C", 34), "2:1 is out of reach"),
        (skip("S", 60), r"1:1 is out of reach. Choose the factor R or a lower percentage\."),
    ],
)
def test_a_design_that_cannot_deliver_its_ratio_is_refused_unless_it_may_drift(db, design, cure):
    with pytest.raises(Refusal, match=cure):
        make_project(**design)

    project, warnings = support.load_project({"randomization": DESIGN | design | {"ratio_may_drift": True}})

    assert Randomization(project).version().spec.settings.ratio_may_drift
    assert next(drift.causes(Randomization(project).version().spec)) in warnings


@pytest.mark.parametrize(
    "design",
    [
        TWO_MODES | {"strata": ["cohort"]},
        TWO_MODES | {"preserve_ratio": True},
        TWO_MODES | {"modes": [mode("AP", ratios=[4, 2], value="adult"), mode("PA", ratios=[1, 2], value="child")]},
        TWO_TO_ONE | skip("S", 30),
        TWO_TO_ONE | skip("R", 40),
        TWO_TO_ONE | skip("S", 40) | {"preserve_ratio": True},
    ],
)
def test_each_cure_is_accepted(db, design):
    assert Randomization(make_project(**design)).version().number == 1


@pytest.mark.parametrize("factor", "SC")
@pytest.mark.parametrize("percent", [10, 28, 42, 54, 75])
@pytest.mark.parametrize("ratios", [(1, 1), (2, 1), (4, 1), (1, 1, 1), (3, 1, 1), (5, 5, 1)])
def test_a_skip_is_refused_just_where_simulated_trials_miss_the_ratio(factor, percent, ratios):
    rule, random, trials = Rule(ratios, factor, percent), np.random.default_rng(1), np.arange(40)
    counts, participants = np.zeros((len(trials), len(ratios), 1), np.int64), 800
    for _ in range(participants):
        counts[trials, minimize(rule, counts, random.random((len(trials), rule.uniforms_needed))).arm] += 1
    missed_by = np.abs(counts[:, :, 0] / participants - np.array(ratios) / sum(ratios)).max(axis=1).mean()

    arms = tuple(ArmSpec(str(at), ratio=ratio) for at, ratio in enumerate(ratios))
    design = support.spec(modes=(ModeSpec("", arms, ("sex",)),), **skip(factor, percent))

    assert bool(list(drift.causes(design))) == (missed_by > 0.015)


@pytest.mark.parametrize("modes", [[mode("APC")], [mode(ratios=[1, 2])]])
def test_counts_cannot_carry_on_after_an_arm_is_added_or_a_ratio_changed(db, modes):
    trial = Trial.of()
    trial.enroll(4)
    make_project(modes=modes)
    asked = ["amend_design", "trial", "--by", "designer", "--approved-by", "statistician", "--reason", "Protocol 2"]

    assert "the counts must restart" in command(*asked, "--counts", "carry-on")[1]
    assert command(*asked, "--counts", "restart")[1] is None


def test_a_request_to_carry_on_is_judged_again_when_it_is_approved(db):
    trial = Trial.of()
    make_project(modes=[mode("APC")])
    request = amendments.propose(trial.signer("designer"), restart_counts=False, reason="Nobody is randomized yet")
    trial.enroll(2)

    with pytest.raises(Refusal, match="the counts must restart"):
        trial.approve(request)


def test_an_arm_that_was_dropped_for_a_while_cannot_come_back_with_the_old_counts(db):
    trial = Trial.of(modes=[mode("APC")])
    trial.enroll(3)
    trial.amend(modes=[mode("AP")])
    trial.enroll(4)

    with pytest.raises(Refusal, match="the counts must restart"):
        trial.amend(modes=[mode("APC")])


def test_in_a_test_run_the_counts_restart_by_themselves_and_the_live_run_counts_from_its_first(db, tmp_path):
    project = make_project()
    for name in range(8):
        support.allocate(project, support.put(project, f"test {name}", sex="F"))
    make_project(modes=[mode("APC")])
    tested = [support.allocate(project, support.put(project, f"more {name}", sex="F"))[0] for name in range(3)]
    assert Counter(arm_of(each.record) for each in tested) == {"A": 1, "P": 1, "C": 1}

    trial = Trial(project)
    first = trial.randomize("first").record
    trial.correct(first, sex="M")
    trial.amend(modes=[mode("APC")], target=50)
    later = [trial.randomize(name, sex="M").record for name in range(2)]

    assert {arm_of(record) for record in [first, *later]} == {"A", "P", "C"}
    assert support.verification(project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_a_fresh_test_run_counts_from_its_first_after_a_restart(db):
    project = make_project()
    support.allocate(project, support.put(project, "1", sex="F"))
    make_project(modes=[mode("APC")])
    open_run(project, "tester")
    support.allocate(project, support.put(project, "1", sex="F"))

    make_project(modes=[mode("APC")], target=9)

    assert project.run.counts.filter(variable="sex", records=1).count() == 1
    assert support.verification(project) is None


def labeled(**labels):
    return [mode() | {"arms": [{"code": code, "label": label} for code, label in labels.items()]}]


@pytest.mark.parametrize(
    ("design", "named"),
    [
        ({"modes": labeled(A="Placebo", P="Aspirin")}, '"Placebo" in the design, but "Aspirin" in the choices of arm'),
        ({"modes": labeled(A="Placebo", P="Aspirin"), "method": "list"}, '"Placebo" in the design, but "Aspirin"'),
        ({"fields": with_choices("fake", "A, Placebo | P, Aspirin")}, 'choices of arm, but "Placebo" in .* fake'),
    ],
)
def test_an_arm_cannot_have_two_names(db, design, named):
    with pytest.raises(Refusal, match=named):
        make_project(**design)


def test_letter_case_or_a_bare_code_is_no_second_name(db):
    fields = with_choices("fake", "A, A | P, <b>Placebo</b>")

    project = make_project(fields=fields, modes=labeled(A="aspirin", P="P"))

    assert Randomization(project).version().spec.arm_title("A") == "aspirin (A)"


def test_an_amendment_cannot_give_an_arm_the_name_of_another(db):
    fields = [replace(each, type="text", choices_or_formula="") if each.choices.get("P") else each for each in FIELDS]
    trial = Trial.of(fields=fields, modes=labeled(A="Aspirin", P="Placebo"))

    with pytest.raises(Refusal, match='has been "Aspirin" in this trial, so it cannot become "Placebo"'):
        trial.amend(fields=fields, modes=labeled(A="Placebo", P="Aspirin"))
