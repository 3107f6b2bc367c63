import csv
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from django.utils import timezone

from randomization.allocation.ledger import Ledger
from randomization.allocation.result import Result
from randomization.methods.simulation import Enrolled, Lists, Mode, Rule, SimulationError, StratifiedBlocks, rerandomize
from randomization.models import Randomization
from randomization.planning.history import read_history
from tests import support
from tests.clusters.web import cluster_project
from tests.lists import support as lists
from tests.methods.schedules.helpers import plan_of
from tests.planning.support import FIELDS, as_json, enroll, people, planned, real_arms, refusal
from trials.database import writing

TEST = ("rerandomize", "trial", "--draws", 200, "--outcome")
BLOCK_OF_EIGHT = Enrolled(StratifiedBlocks([Mode("AP", Rule((1, 1)))], repeats=4), {"site": "n" * 8})


def import_arms(project, arms):
    rows = [row | {"arm": arm} for row, arm in zip(people(len(arms)), arms, strict=True)]
    options = support.ImportOptions(with_allocations=True)
    support.import_records(support.shell(project, True), support.as_csv(rows), "f.csv", options)


def redrawn_rows(folder):
    with (folder / "redrawn_allocations.csv").open() as file:
        return list(csv.DictReader(file))


def varies(row):
    return len({arm for column, arm in row.items() if column.startswith("draw_")} | {row["allocation"]}) > 1


def test_p_and_its_interval_agree_with_listing_every_allocation():
    outcomes = np.array([0.1, 0.2, 0.3, 0.3, 0.4, 0.7, 0.8, 0.1])
    differences = [round(abs(2 * outcomes[list(each)].sum() - outcomes.sum()), 9) for each in combinations(range(8), 4)]
    exact = np.mean(np.array(differences) >= differences[0])

    found = rerandomize(BLOCK_OF_EIGHT, list("AAAAPPPP"), outcomes, arms=("A", "P"), draws=20_000)

    assert found.statistic == pytest.approx(0.225 - 0.5)
    assert found.p_value == (1 + found.as_extreme) / 20_001
    assert found.p_interval[0] < exact < found.p_interval[1] < found.p_interval[0] + 0.015


def test_a_redraw_with_an_empty_arm_counts_as_extreme():
    found = rerandomize(BLOCK_OF_EIGHT, list("APAAAPPP"), [1, 2, *[None] * 6], arms=("A", "P"), draws=500)

    assert (found.p_value, found.sizes) == (1, (1, 1))
    assert found.undefined == pytest.approx(500 * 3 / 7, abs=45)


@pytest.mark.parametrize(
    ("outcomes", "arms", "said"),
    [
        ([1] * 7, "AP", "needs an arm"),
        ([1] * 8, "AA", "two different"),
        ([1] * 4 + [None] * 4, "AP", 'arm "P"'),
        ([1e308] * 8, "AP", "finite"),
    ],
)
def test_what_cannot_be_tested_is_refused(outcomes, arms, said):
    with pytest.raises(SimulationError, match=said):
        rerandomize(BLOCK_OF_EIGHT, list("AAAAPPPP"), outcomes, arms=tuple(arms))


@pytest.mark.parametrize("offset", [10**6, 10**9])
def test_ties_count_wherever_the_outcomes_lie(offset):
    def p_value(outcomes):
        return rerandomize(BLOCK_OF_EIGHT, list("AAAAPPPP"), outcomes, arms=("A", "P"), draws=300).p_value

    for tenths in np.random.default_rng(0).integers(6, size=(20, 8)):
        assert p_value(offset + tenths / 10) == p_value(tenths)


@pytest.mark.parametrize("outcomes", [[0.1] * 7 + [None], [0.1 + 0.2] * 4 + [0.3] * 4])
def test_equal_outcomes_do_not_differ(outcomes):
    found = rerandomize(BLOCK_OF_EIGHT, list("AAAAPPPP"), outcomes, arms=("A", "P"), draws=300)

    assert (found.statistic, found.p_value) == (0, 1)


def test_a_trial_that_the_design_could_not_have_made_is_refused():
    too_short = Enrolled(Lists.of_plan(plan_of()), {"site": "n" * 24})

    with pytest.raises(SimulationError, match='no arm "a"'):
        rerandomize(BLOCK_OF_EIGHT, list("AaaaPppp"), range(8), arms=("A", "P"))
    with pytest.raises(SimulationError, match="no place for 4 of"):
        rerandomize(too_short, list("AP" * 12), range(24), arms=("A", "P"), draws=10)


@pytest.mark.django_db
def test_imports_in_an_arm_that_the_design_lacks_cannot_be_attested():
    project = planned()
    import_arms(project, "APC")
    planned(modes=[support.mode("APC", ["sex"])])
    enroll(project, 3)

    assert "an arm that its mode did not have" in refusal(*TEST, "score", "--redraw-imports")


@pytest.mark.django_db
def test_with_no_effect_one_test_in_twenty_rejects():
    """The outcome follows a factor and drifts with time. The trial has lopsided imports, an edit and an amendment."""
    project = planned()
    import_arms(project, "AAAAAP")
    rows = [*people(6), *enroll(project, 12)]
    support.put(project, "r7", sex="F", age=20)
    planned(modes=[support.mode("AP", ["sex"], [2, 1])])
    rows += enroll(project, 12)
    history, chance = (
        read_history(Randomization(project), real_arms(project), redraw_imports=False).history,
        np.random.default_rng(5),
    )
    expected = np.array([2 * (row["sex"] == "F") + at / 10 for at, row in enumerate(rows)])

    def p_value(arms, seed, effect=0):
        given = np.array(history.arms).take(arms)
        outcomes = expected + chance.normal(size=len(rows)) + effect * (given == "A")
        return rerandomize(history, given, outcomes, arms=("A", "P"), draws=99, seed=seed).p_value

    trials = history.redraw(chance, 1_500).T
    assert np.mean([p_value(arms, seed) <= 0.05 for seed, arms in enumerate(trials)]) == pytest.approx(0.05, abs=0.017)
    assert np.mean([p_value(arms, seed, -3) <= 0.05 for seed, arms in enumerate(trials[:40])]) > 0.9


@pytest.mark.django_db
def test_the_command_compares_means_and_its_files_give_the_same_p(tmp_path):
    project = planned()
    rows = enroll(project, 30)
    support.put(project, "r0", rows[0][support.SITE], score="")
    arms = real_arms(project)
    means = {arm: np.mean([row["score"] for row in rows[1:] if arms[row["record_id"]] == arm]) for arm in "AP"}

    found = as_json(*TEST, "score", "--out", tmp_path)

    assert found["statistic"] == pytest.approx(means["A"] - means["P"])
    assert (found["without_outcome"], sum(found["histogram"]["heights"])) == (1, 200)
    first, *others = redrawn_rows(tmp_path)
    scores = np.array([float(row["outcome"]) for row in others])
    in_a = [np.array([row[f"draw_{draw}"] == "A" for row in others]) for draw in range(1, 201)]
    extreme = sum(abs(scores[each].mean() - scores[~each].mean()) >= abs(found["statistic"]) for each in in_a)
    assert found["p_value"] == (1 + extreme) / 201
    assert (first["outcome"], varies(first)) == ("", True)
    assert as_json(*TEST, "score") == found != as_json(*TEST, "score", "--seed", 2)
    assert as_json(*TEST, "score", "--arms", "P", "A")["statistic"] == -found["statistic"]
    assert support.entries(project, "arm_seen")[0].details == {"where": "re-randomization test", "numbers": "1-30"}
    assert support.verification(project) is None


@pytest.mark.django_db
def test_the_histogram_of_a_proportion_has_one_peak():
    enroll(planned(), 150)

    found = as_json("rerandomize", "trial", "--outcome", "healed", "--draws", 5_000)

    heights = found["histogram"]["heights"]
    tall = [each for each in heights if each > 50]
    assert sum(heights) == 5_000
    assert np.count_nonzero(np.diff(np.diff(tall) > 0)) == 1


@pytest.mark.django_db
def test_proportions_take_a_code_or_a_label_and_three_arms_are_remarked_on():
    project = planned(modes=[support.mode("APC")])
    rows, arms = enroll(project, 30), real_arms(project)
    healed = {arm: np.mean([row["healed"] for row in rows if arms[row["record_id"]] == arm]) for arm in "AP"}

    found = as_json(*TEST, "healed")

    assert found["statistic"] == pytest.approx(healed["A"] - healed["P"])
    assert as_json(*TEST, "healed", "--event-value", "No")["statistic"] == pytest.approx(-found["statistic"])
    assert "whether all arms are alike" in found["notes"][0]
    assert "Two-sided p = " in support.command(*TEST, "healed")[0]


@pytest.mark.django_db
@pytest.mark.parametrize("preserve_ratio", [False, True])
def test_manual_allocations_stay_fixed_and_imports_unless_attested(tmp_path, preserve_ratio):
    project = planned(preserve_ratio=preserve_ratio)
    import_arms(project, "APPA")
    record = support.put(project, "by hand", sex="F", age=50)
    with writing(project) as locked:
        ledger = Ledger(Randomization(locked), "tester", Randomization(project).version(), "manual")
        ledger.allocate(record, Result("P", "A", ""), site="north", inputs={}, at=timezone.now())
        ledger.write()
    enroll(project, 6)

    plain = as_json(*TEST, "score", "--out", tmp_path / "plain")
    attested = as_json(*TEST, "score", "--redraw-imports", "--out", tmp_path / "attested")

    assert (plain["fixed"], attested["fixed"]) == ({"imported": 4, "manual": 1}, {"manual": 1})
    assert list(map(varies, redrawn_rows(tmp_path / "plain"))) == [False] * 5 + [True] * 6
    assert list(map(varies, redrawn_rows(tmp_path / "attested"))) == [True] * 4 + [False] + [True] * 6
    assert "attesting" in support.entries(project, "exported")[-1].details["what"]


@pytest.mark.django_db
def test_a_list_is_redrawn_in_its_blocks_also_past_an_extension(tmp_path):
    project = support.make_project(fields=FIELDS, method="list", modes=[])
    tabs = {"Blocks": "BlockKind,Treatments,Permute\nK,AAPP,Y\nL,AP,Y", "Segments": "Segment,Scheme\nMain,S"}
    for name, rows in {"first": "S,1,K,2", "longer": "S,1,K,2\nS,2,L,4"}.items():
        (folder := tmp_path / name).mkdir()
        for tab, text in (tabs | {"Schemes": f"Scheme,SuperBlock,BlockKind,Count\n{rows}"}).items():
            (folder / f"{tab}.csv").write_text(text)
        support.command("schedule", folder, "--seeds", *lists.SEEDS, "--out", folder / "out")
        assert lists.activate(folder / "out") is None
        enroll(project, 6)

    as_json(*TEST, "score", "--out", tmp_path / "test")

    drawn = ["".join(row[f"draw_{draw}"] for row in redrawn_rows(tmp_path / "test")) for draw in (1, 2, 3, 4, 5, 6)]
    assert len(set(drawn)) > 3
    for each in drawn:
        assert [Counter(block)["A"] for block in (each[:4], each[4:8], each[8:10], each[10:])] == [2, 2, 1, 1]


@pytest.mark.django_db
def test_a_table_and_clusters_cannot_be_redrawn(tmp_path):
    project = support.make_project(fields=FIELDS, method="list", modes=[])
    (tmp_path / "t.csv").write_text("redcap_randomization_group\nA\nP\nP\nA\n")
    assert lists.activate(tmp_path / "t.csv") is None
    enroll(project, 4)
    cluster_project("sites")

    assert "4 from a table, which does not say how it was drawn" in refusal(*TEST, "score")
    assert "cannot be redrawn" in refusal(*TEST, "score", "--redraw-imports")
    assert "clusters' permutation test" in refusal("rerandomize", "sites", "--outcome", "age")


@pytest.mark.django_db
def test_the_command_names_what_is_wrong():
    project = planned()
    assert "Nobody has been randomized" in refusal(*TEST, "score")
    enroll(project, 10)
    cases = {
        ("nothing",): '"nothing" is not a field',
        ("arm",): "arm is not an outcome",
        ("sex",): "give the event's value: one of F, M",
        ("sex", "--event-value", "X"): "must be one of the codes F, M",
        ("comment",): 'Nobody in the arm "A" has an outcome',
        ("score", "--arms", "A", "C"): 'Nobody in the arm "C"',
        ("score", "--draws", 0): "draws must be from 1",
        ("score", "--seed", -1): "seed must be from 0",
    }
    for arguments, said in cases.items():
        assert said in refusal(*TEST, *arguments)
