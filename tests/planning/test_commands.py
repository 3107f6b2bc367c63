"""The commands assess and simulate."""

import csv
import io
import json

import pytest
from django.core.management import call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests import support
from tests.lists import support as lists
from tests.methods.schedules.helpers import PROCEDURES, SMALLEST
from tests.planning.support import as_json, enroll, planned, refusal
from trials.dictionary.schema import SITE

SIMULATE = ("simulate", "trial", "--participants", 40, "--trials", 300)
MODES = [support.mode("AP", ["sex"], value="adult"), support.mode("APC", ["smoker"], value="child")]


def workbook(folder, **tabs):
    for tab, text in (SMALLEST | tabs).items():
        (folder / f"{tab}.csv").write_text(text)
    return folder


def rows_in(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def sizes(report):
    return {tuple(each["levels"].values()): each["mean_size"] for each in report["by_stratum"]}


def test_assess_needs_no_database_and_gives_each_figure_its_error(tmp_path):
    schemes = PROCEDURES + "S,1,K,5,,,\nT,1,K,10,,big_stick,mti=1\n"
    found = as_json("assess", workbook(tmp_path, Schemes=schemes), "--simulations", 200, "--out", tmp_path / "out")

    assert found["S"]["correct_guess_share"] == {"value": pytest.approx(17 / 24), "se": 0}
    assert found["T"]["forced_by_position"] == {"value": [0, 1] * 5, "se": 0}
    assert found["S"]["expected_longest_run"]["se"] > 0
    assert [row["forced"] for row in rows_in(tmp_path / "out/by_position.csv")[:4:3]] == ["0.0", "1.0"]
    assert "7,776" in support.command("assess", tmp_path)[0]
    assert "is not empty" in refusal("assess", tmp_path, "--out", tmp_path)
    assert "Ask for 100 to" in refusal("assess", tmp_path, "--simulations", 1)
    assert "Schemes, row 2" in refusal("assess", workbook(tmp_path, Schemes=PROCEDURES + "S,1,None,5,,,\n"))


@pytest.mark.django_db
def test_simulate_reads_no_record_or_secret_and_writes_nothing():
    project = planned(strata=[SITE])
    before = as_json(*SIMULATE)
    enroll(project, 5)

    with CaptureQueriesContext(connection) as queries:
        assert as_json(*SIMULATE) == before

    assert all(query["sql"].lstrip().startswith("SELECT") for query in queries)
    assert not [q for q in queries for table in ("secret", "allocation", "_record", "eventvalues") if table in q["sql"]]
    assert before["frequencies"] == {
        SITE: {"north": 0.5, "south": 0.5},
        "sex": {"F": 0.5, "M": 0.5},
        "band": {"1": 0.5, "2": 0.5},
    }
    assert [len(shares) for shares in before["arm_share_by_position"].values()] == [40, 40]
    assert 0.7 < before["correct_guess_share"] < 0.8


@pytest.mark.django_db
def test_stated_frequencies_and_uneven_sites():
    planned(strata=[SITE, "sex"])

    found = as_json(*SIMULATE, "--frequencies", "Sex: Female=75%, M=25%", "--sites", 2, "--site-spread", 4)

    assert list(sizes(found).values()) == pytest.approx([24, 8, 6, 2], abs=0.6)
    assert "40 participants at 2 sites, with the factors taken to be independent" in found["protocol"]
    assert "not 9" in as_json(*SIMULATE, "--frequencies", "site: north=3, south=1", "--sites", 9)["notes"][0]
    assert "smoker" in {each["factor"] for each in as_json(*SIMULATE, "--frequencies", "smoker")["by_level"]}


@pytest.mark.django_db
def test_resampling_reads_labels_works_out_formulas_and_leaves_out_blanks(tmp_path):
    planned(strata=["sex", "band"], modes=MODES, mode_field="cohort")
    text = "Centre;Sex;age;cohort;smoker\nNorth Clinic;Female;70;adult;\nYork;M;30;child;No\nYork;M;30;child;\n"
    (tmp_path / "f.csv").write_text(text)

    found = as_json(*SIMULATE, "--resample", tmp_path / "f.csv", "--site-column", "centre")

    assert sizes(found) == pytest.approx({("F", "1"): 0, ("F", "2"): 20, ("M", "1"): 20, ("M", "2"): 0}, abs=0.8)
    assert {each["level"] for each in found["by_level"] if each["factor"] == SITE} == {"north", "York"}
    assert "1 more lack a value" in found["notes"][1]
    for changed, said in (
        (text.replace("70", "old"), 'row 2, column age: "old"'),
        ("sex\nF\n", "no column for cohort"),
    ):
        (tmp_path / "f.csv").write_text(changed)
        assert said in refusal(*SIMULATE, "--resample", tmp_path / "f.csv")


@pytest.mark.django_db
def test_a_comparison_names_the_least_predictable_and_writes_its_paragraph(tmp_path):
    planned(strata=[SITE])
    others = ["measure=range; weights=3, 1; random_factor=R; strata=none", "block_size=6; strata=sex"]
    asked = [*SIMULATE, "--sweep", "--max-imbalance", 6, "--versus", others[0], "--versus", others[1]]

    found = as_json(*asked, "--out", tmp_path)

    designs = {each["name"]: each for each in found["designs"]}
    assert [each["role"] for each in designs.values()] == ["own", *["other"] * 2, *["yardstick"] * 3, *["sweep"] * 11]
    assert "Blocks of 4, in the design's strata" in designs
    assert designs["S at 20%"]["figures"] == found["figures"] == as_json(*SIMULATE)["figures"]
    meeting = {name: it["figures"] for name, it in designs.items() if it["figures"]["level_imbalance"]["p95"] <= 6}
    assert found["least_predictable"] == min(meeting, key=lambda name: meeting[name]["correct_guess_share"]["mean"])
    assert "Aspirin (A) or Placebo (P) in the ratio 1:1 by minimization on Sex and Age band, strat" in found["protocol"]
    assert "Sex (weight 3) and Age band (weight 1). The arm that would leave" in designs[others[0]]["protocol"]
    assert "by permuted blocks, stratified by Sex. Block sizes" in designs[others[1]]["protocol"]
    assert f"For the protocol ({found['least_predictable']})" in support.command(*asked)[0]
    assert len(rows_in(tmp_path / "by_trial.csv")) == 17 * 300


@pytest.mark.django_db
def test_the_chosen_designs_warnings_are_printed_with_its_name():
    planned(modes=[support.mode("AP", ["sex"], [2, 1])], preserve_ratio=True, random_percent=0, random_factor="")
    said, other = io.StringIO(), "preserve_ratio=false; random_factor=S; random_percent=40"

    call_command(*map(str, SIMULATE), "--versus", other, "--max-imbalance", "999", stdout=io.StringIO(), stderr=said)

    assert f"Warning ({other}): " in said.getvalue()


@pytest.mark.django_db
def test_whole_trials_have_the_diagnostics_of_live_ones(tmp_path):
    planned(modes=[support.mode("AP", ["sex"])])
    as_json(*SIMULATE, "--out", tmp_path)

    rows = rows_in(tmp_path / "whole_trials.csv")

    assert [row["trial"] for row in rows] == ["1"] * 40 + ["2"] * 40 + ["3"] * 40
    for at, row in enumerate(rows[40:80]):
        alike = [each["allocation"] for each in rows[40 : 40 + at] if each["sex"] == row["sex"]]
        assert json.loads(row["diagnostics"])["minim_totals"]["base"] == {arm: alike.count(arm) for arm in "AP"}
        assert row["total_A"] == str(alike.count("A"))


@pytest.mark.django_db
def test_lists_are_simulated_afresh_and_can_be_compared_with_minimization(tmp_path):
    lists.list_project()
    assert "no schedule to simulate" in refusal(*SIMULATE)
    assert lists.activate(lists.drawn(tmp_path)) is None

    found = as_json(*SIMULATE, "--versus", "variables=sex; random_percent=20", "--out", tmp_path / "files")

    assert found["figures"]["overall_imbalance"]["worst"] == 0
    assert found["arm_share_by_position"]["A"] == pytest.approx([0.5] * 40, abs=0.12)
    assert "permuted blocks of varying size, stratified by Site" in found["protocol"]
    assert "minimization on Sex" in found["designs"][1]["protocol"]
    assert rows_in(tmp_path / "files/whole_trials.csv")[20]["list"] == "Escalation, C2"


@pytest.mark.django_db
def test_resampling_joins_a_records_events(tmp_path):
    events = [{"name": "one", "forms": ["baseline", "randomization"]}, {"name": "two", "forms": ["baseline"]}]
    planned(events=events, modes=[support.mode(variables=["one.sex", "two.smoker"])])
    (tmp_path / "f.csv").write_text("record_id,redcap_event_name,sex,smoker\n1,one,F,0\n1,two,M,1\n2,one,M,1\n")

    assert sizes(as_json(*SIMULATE, "--resample", tmp_path / "f.csv")) == {("F", "1"): 40}


@pytest.mark.django_db
def test_simulate_names_what_is_wrong():
    planned(modes=MODES, mode_field="cohort")
    cases = {
        ("--trials", 0): "trials must be from 1",
        ("--participants", 50_001): "participants must be from 1 to 50,000",
        ("--participants", 50_000, "--trials", 100_000): "the limit is 1,000,000,000",
        ("--design", "draft"): "The choices are: current",
        ("--sites", 10**9): "sites must be from 1 to 1,000",
        ("--site-spread", "nan"): "from 1 to 1,000 times",
        ("--max-imbalance", "nan"): "must be a number",
        ("--frequencies", "height: 1, 2"): '"height" is not a field',
        ("--frequencies", "sex: X=1"): "must be one of the codes F, M",
        ("--frequencies", "sex: F=-1"): "a new level and its share",
        ("--frequencies", "sex: F=0, M=0"): "not all 0",
        ("--frequencies", "age: 1=0,5"): "write decimals with a point",
        ("--site-column", "centre"): "no file to draw participants from",
        ("--resample", "absent.csv"): "absent.csv",
        ("--versus", "colour=red"): "Write setting=value",
        ("--versus", "random_percent=101"): "from 0 to 100",
        ("--versus", "measure=variance"): "one of totals, range",
        ("--versus", "variables=initials"): "identifier",
        ("--versus", "weights=1, 2"): "a weight for each variable",
        ("--versus", "block_size=3"): "a multiple of 2",
    }
    for arguments, said in cases.items():
        assert said in refusal(*SIMULATE, *arguments)
