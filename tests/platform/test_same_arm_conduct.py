"""Shared arms in manual entry, imports, reports and planning."""

import csv

import pytest

from randomization.conduct import cuts
from randomization.models import Kit
from tests import support
from tests.html import text
from tests.inspector.test_inspector import verdict
from tests.planning.support import as_json
from tests.platform.same_arm import DESIGNS, PLACES, enroll, live_trial, made, make_project, put_in_force
from tests.simple.support import set_chances
from trials.actions.importing.import_records import ImportOptions, import_records
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def other(arm):
    return "AP".replace(arm, "")


@pytest.mark.parametrize("method", DESIGNS)
def test_a_manual_allocation_must_have_the_leaders_arm(method, tmp_path):
    trial = live_trial(method)
    enroll(trial, "1")
    twin, arm = trial.put(2, twin_of=1), made("1").arm

    with pytest.raises(Refusal, match="is to have the arm of 1"):
        trial.ask_for_manual(twin, arm=other(arm))
    request = trial.ask_for_manual(twin, arm=arm)
    trial.approve(request)
    enroll(trial, "3 4>2 5 6 7")

    assert "They were given the same arm as participant 1." in request.summary["What happened"]
    assert [(made(name).arm, made(name).same_arm_as) for name in "24"] == [(arm, "1"), (arm, "2")]
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_a_data_manager_cannot_try_kits_against_the_leaders_arm():
    trial = live_trial(kits=True)
    trial.stock(A=3, P=3)
    enroll(trial, "1")
    twin = trial.put(2, twin_of=1)

    for arm in "AP":
        with pytest.raises(Refusal, match="so a statistician must enter this"):
            trial.ask_for_manual(twin, "data_manager", kit=Kit.objects.filter(arm=arm, state="in_stock")[0].number)


def test_a_manual_allocation_needs_its_leader_and_goes_stale_if_the_name_changes():
    trial = live_trial()
    enroll(trial, "1")
    with pytest.raises(Refusal, match="names nobody who is already randomized"):
        trial.ask_for_manual(trial.put(2, twin_of=9), arm="A")
    request = trial.ask_for_manual(trial.put(3), arm=other(made("1").arm))

    trial.put(3, twin_of=1)

    with pytest.raises(Refusal, match="has changed since this was asked for"):
        trial.approve(request)


def take_over(project, lines, **options):
    rows = [dict(zip(("record_id", "twin_of", "arm"), each.split(","), strict=True)) for each in lines.split()]
    data = support.as_csv([row | {support.SITE: "north", "sex": "F"} for row in rows])
    import_records(support.shell(project, True), data, "f.csv", ImportOptions(with_allocations=True, **options))


@pytest.mark.parametrize("method", DESIGNS)
def test_imported_twins_are_linked_even_if_they_name_each_other(method, tmp_path):
    trial = live_trial(method)

    take_over(trial.project, "1,2,A 2,1,A 3,,P 4,3,P", **({"skip_used": True} if method == "list" else {}))
    enroll(trial, "5>4 6 7 8")

    assert [made(name).same_arm_as for name in "12345"] == ["", "1", "", "3", "4"]
    assert (made("5").arm, made("2").fake_arm) == ("P", made("1").fake_arm)
    assert made("6").list_position == (3 if method == "list" else None)
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_imported_followers_took_no_row_of_a_list_that_is_put_in_force_later():
    trial = live_trial("list", places="")
    take_over(trial.project, "1,,A 2,1,A 3,,P")

    put_in_force(PLACES, "--skip-used")
    enroll(trial, "4")

    assert (made("4").list_position, support.verification(trial.project)) == (3, None)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("1,,A 2,1,P", "Row 3, column twin_of: participant 1 has another arm"),
        ("1,2,A 2,1,P", "Row 3, column twin_of: participant 1 has another arm"),
        ("1,2,A 2,,A", "Row 2, column twin_of: participant 2 was not randomized before them"),
        ("1,9,A", "participant 9 was not randomized before them"),
        ("1,1,A", "participant 1 was not randomized before them"),
    ],
)
def test_an_import_that_contradicts_the_field_is_refused(lines, named):
    project = make_project()

    with pytest.raises(Refusal, match=named):
        take_over(project, lines)

    assert not project.run.records.exists()


def test_a_data_cut_counts_them_and_judges_them_by_their_leaders_chances():
    trial = live_trial("simple")
    set_chances(trial.project, "A,P\n1,0\n")
    enroll(trial, "1")
    set_chances(trial.project, "A,P\n0,1\n")
    enroll(trial, "2>1 3>2 4")
    statistician = trial.access("statistician")

    everybody = cuts.report(statistician, cuts.make_cut(statistician), closed=True).rows[0]

    assert (everybody.by_arm, everybody.gap) == ([3, 1], 0)
    assert "2 who took another's arm" in text(trial.client("monitor").get(trial.url("reports/cuts/1/open/")))


def redrawn(folder):
    as_json("rerandomize", "trial", "--outcome", "score", "--draws", 200, "--out", folder)
    rows = csv.DictReader((folder / "redrawn_allocations.csv").read_text().splitlines())
    return {row["record"]: [arm for key, arm in row.items() if key.startswith("draw_")] for row in rows}


@pytest.mark.parametrize("method", ["minimization", "virtual arms", "simple"])
def test_every_redraw_keeps_them_together(method, tmp_path):
    trial = live_trial(method)
    trial.approve(trial.ask_for_manual(trial.put("m", score=1), arm="P"))
    trial.approve(trial.ask_for_manual(trial.put("n", score=1), arm="A"))
    enroll(trial, "1 2>1 3 4>2 5>m 6 7 8")

    arms = redrawn(tmp_path)

    assert arms["1"] == arms["2"] == arms["4"] != arms["3"]
    assert (set(arms["1"]), set(arms["5"])) == ({"A", "P"}, {"P"})


def test_a_redraw_counts_a_follower_as_the_trial_did(tmp_path):
    trial = live_trial(random_factor="none")
    for name, leader in {"1": "", "2": "1", "3": "", "4": ""}.items():
        trial.randomize(name, twin_of=leader, score=name)

    arms = redrawn(tmp_path)

    assert arms["3"] == arms["4"] == list(map(other, arms["1"]))


def simulated(*more):
    return as_json("simulate", "trial", "--participants", 200, "--trials", 2_000, *more)


def test_a_simulation_shows_what_households_do_to_a_fair_coin():
    make_project("simple")

    alone, in_households = simulated(), simulated("--same-arm", 50)

    # Household sizes are geometric, which multiplies the variance by (1 + p) / (1 - p).
    gaps = [each["figures"]["overall_imbalance"]["mean"] for each in (alone, in_households)]
    assert gaps[1] / gaps[0] == pytest.approx(3**0.5, rel=0.08)
    assert in_households["correct_guess_share"] == pytest.approx(0.5)
    assert any("--same-arm" in note for note in alone["notes"])


def test_simulated_minimization_makes_up_for_followers_and_blocks_do_not():
    make_project(random_factor="none")

    report = simulated("--same-arm", 30, "--versus", "block_size=2")

    gaps = {each["name"]: each["figures"]["overall_imbalance"]["mean"] for each in report["designs"]}
    assert gaps["Design version 1"] < 3 < 6 < gaps["block_size=2"] < gaps["Simple randomization"]


@pytest.mark.parametrize(("field", "percent", "named"), [("", 10, "no same_arm_as"), ("twin_of", 99, "from 0 to 95")])
def test_a_share_that_cannot_be_is_refused(field, percent, named):
    make_project(same_arm_as=field)

    assert named in support.command("simulate", "trial", "--participants", 9, "--same-arm", percent)[1]
