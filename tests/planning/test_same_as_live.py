"""Given the same random numbers, a simulated or redrawn trial is the live one."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from randomization.design import freezing
from randomization.lists.schemes import scheme_lists
from randomization.lists.stored import catalog_of, lists_in_force
from randomization.methods.schedules import Seeds, read_plan
from randomization.methods.simulation import Lists, Sample
from randomization.methods.wichmann_hill import uniforms
from randomization.minimization.simulating import simulated as minimization_of
from randomization.models import Randomization
from randomization.planning.history import read_history
from tests import support
from tests.lists import support as lists
from tests.planning.support import enroll, live_numbers, people, planned, real_arms
from tests.support import mode
from trials.database import writing
from trials.dictionary.schema import SITE

pytestmark = pytest.mark.django_db
THREE = ["sex", "band", "smoker"]
MODES = [mode("AP", ["sex", "band"], [2, 1], value="adult"), mode("CPA", ["smoker", "sex"], value="child")]
DESIGNS = {
    "plain": {},
    "strata and initial": {"strata": [SITE], "initial_random": 3, "initial_count": "stratum", "random_factor": "R"},
    "three arms": {"modes": [mode("APC", THREE, [3, 2, 1])], "random_factor": "C", "random_percent": 30},
    "weights and range": {"modes": [mode("APC", THREE, [2, 1, 1], weights={"band": 3})], "measure": "range"},
    "preserved": {"modes": [mode("APC", THREE, [6, 4, 2])], "preserve_ratio": True, "initial_random": 4},
    "modes": {"modes": MODES, "mode_field": "cohort", "strata": [SITE]},
    "preserved modes": {"modes": MODES, "mode_field": "cohort", "preserve_ratio": True, "measure": "range"},
}


def redrawn(project, **options):
    history = read_history(Randomization(project), real_arms(project), **{"redraw_imports": False} | options).history
    drawn = history.redraw(np.random.default_rng(0), 2, live_numbers(project))
    return [history.arms[arm] for arm in drawn[:, 1]]


@pytest.mark.parametrize("settings", DESIGNS.values(), ids=DESIGNS)
def test_a_simulated_trial_equals_one_run_through_the_live_action(settings):
    project = planned(**settings)
    enroll(project, 60)
    held = [support.held(record) for record in project.run.records.order_by("pk")]
    design = minimization_of(Randomization(project).version().spec)
    cohort = Sample({factor: [each[factor] for each in held] for factor in design.factors}).in_order(1)

    simulated = design.allocate_with(cohort, live_numbers(project)).arms[:, 0]

    assert [design.arms[arm] for arm in simulated] == list(real_arms(project).values()) == redrawn(project)
    assert support.verification(project) is None


@pytest.mark.parametrize("earlier_values", ["current", "as_randomized"])
@pytest.mark.parametrize("preserve_ratio", [False, True])
def test_a_redraw_follows_imports_edits_and_amendments_in_their_order(earlier_values, preserve_ratio):
    always = {"earlier_values": earlier_values, "preserve_ratio": preserve_ratio, "initial_random": 14}
    project = planned(**always)
    imported = [row | {"arm": "AAC"[at % 3]} for at, row in enumerate(people(9))]
    support.import_records(
        support.shell(project, True), support.as_csv(imported), "f", support.ImportOptions(with_allocations=True)
    )
    amendments = [
        {"modes": [mode("AP", THREE)], "strata": [SITE]},
        {"modes": [mode("APC", ["smoker"], [2, 1, 1])], "random_factor": "R"},
        {"modes": MODES, "mode_field": "cohort", "preserve_ratio": not preserve_ratio},
        {"modes": MODES, "mode_field": "cohort", "initial_count": "stratum", "strata": ["band"]},
    ]
    for amendment in amendments:
        for _ in range(2):
            for at, row in enumerate(enroll(project, 10)[:3]):
                support.put(project, row["record_id"], "south", sex=["F", "M", ""][at], age=30, cohort="child")
        planned(**always | amendment)
    enroll(project, 20)

    assert redrawn(project) == list(real_arms(project).values())
    assert support.verification(project) is None


def test_a_redraw_restarts_the_counts_where_the_trial_did():
    project = planned(initial_random=3)
    enroll(project, 15)
    for percent in (10, 0):
        with writing(project) as locked:
            design = Randomization(project).version().spec
            amended = replace(design, settings=replace(design.settings, random_percent=percent))
            freezing.freeze(Randomization(locked), "tester", amended, restart_counts=True)
        support.put(project, "r1", sex="F", age=20)
        enroll(project, 15)

    assert redrawn(project) == list(real_arms(project).values())


def test_simulated_and_redrawn_lists_give_what_the_live_lists_gave(tmp_path):
    project = lists.list_project()
    assert lists.activate(lists.drawn(tmp_path)) is None
    given = lists.enroll(project, 12, "north") + lists.enroll(project, 8, "south")
    (first, *_), seeds = read_plan(lists.EXAMPLE).lists, Seeds(lists.SEEDS)

    def stream(shape):
        return uniforms(seeds.list_state(*first.key), shape[1])

    design = Lists(list(scheme_lists(catalog_of(lists_in_force(Randomization(project)))).values()))
    cohort = Sample({SITE: ["north"] * 12 + ["south"] * 8}).in_order(1)
    simulated = design.allocate(cohort, mock.Mock(random=stream)).arms[:, 0]
    history = read_history(Randomization(project), real_arms(project), redraw_imports=False).history

    assert "".join(design.arms[arm] for arm in simulated) == given
    assert "".join(history.arms[arm] for arm in history.redraw(mock.Mock(random=stream), 1)[:, 0]) == given
