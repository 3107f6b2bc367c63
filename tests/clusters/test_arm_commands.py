"""`balance_clusters` and `cluster_test` with arms, strata, limits and wedges, as docs/clusters.md gives them."""

import csv
import json
import re
import shlex
from collections import Counter
from pathlib import Path

import pytest
from django.core.management import CommandError

from randomization.methods.clusters import limits
from tests.clusters.test_commands import NEXT, balance, codes, run, summary
from tests.methods.clusters.arms.helpers import best, brute_force, partition
from tests.methods.clusters.helpers import normal

ROWS, LATER = normal(12, 2), normal(7, 2, seed=1)
THREE = ("--arms", "Usual=1,Low dose=1,High dose=1")


def lines(rows, start=0, end=""):
    regions = ["North", "South", "north"]
    return "".join(f"P{at},{size},{rate},{regions[at % 3]}{end}\n" for at, (size, rate) in enumerate(rows, start))


SHEET = "id,size,rate,region\n" + lines(ROWS)
NUMBERS = ("--covariates", "size,rate")


def test_the_files_hold_the_set_and_the_draw_of_arms_with_strata_and_a_limit(tmp_path):
    out = tmp_path / "one"
    rows = balance(out, SHEET, "--arms", "C=2,L,H=1", "--stratify", "Region", "--limit", "SIZE=0.8", "--keep", 40)
    scores = brute_force(ROWS, (6, 3, 3), (2, 1, 1), strata="nsn" * 4, limits={"x0": 0.8})
    listed = [
        tuple(map(int, row[2:])) for row in list(csv.reader((out / "candidates.csv").read_text().splitlines()))[1:]
    ]
    written = summary(out)

    assert {partition(each, (2, 1, 1)) for each in listed} == best(scores, 40)
    assert codes(rows) in listed
    assert Counter(row["arm"] for row in rows) == {"C": 6, "L": 3, "H": 3}
    assert [written["arms"][code] for code in codes(rows)] == [row["arm"] for row in rows]
    assert (written["allocations"], written["set_size"], written["exact"]) == (len(scores), 40, True)
    balance(tmp_path / "plain", SHEET, *NUMBERS)
    assert written.keys() >= summary(tmp_path / "plain").keys()


def test_the_report_has_every_arm_the_rules_the_histogram_and_the_pair_check(tmp_path):
    balance(tmp_path / "one", SHEET, "--arms", "<b>=2,L=1,H=1", "--stratify", "region", "--limit", "size=0.8")
    report = (tmp_path / "one" / "report.html").read_text()

    for words in ("3 arms (&lt;b&gt;, L and H) in the ratio 2:1:1", "each stratum of region", "by more than 0.8"):
        assert words in report
    assert all(
        words in report for words in ("<svg", "Drawn ", "Widest gap", "In the same arm as", "Allowed allocations")
    )
    assert "<b> " not in report


def test_a_wedges_report_draws_the_staircase_and_shows_each_steps_means(tmp_path):
    rows = balance(tmp_path / "one", SHEET, *NUMBERS, "--wedge", 4)
    report = (tmp_path / "one" / "report.html").read_text()
    steps = re.findall(r"<b>(Step \d)</b><br>(.*?)</th>(.*?)</tr>", report, re.DOTALL)
    mean = sum(float(row["size"]) for row in rows if row["arm"] == "step 2") / 3

    assert ["".join(re.findall(r">([CI])<", cells)) for _, _, cells in steps] == ["CIIII", "CCIII", "CCCII", "CCCCI"]
    assert {name: step.lower() for step, names, _ in steps for name in names.split(", ")} == {
        row["id"]: row["arm"] for row in rows
    }
    shown = re.search(r"Step 2</th><td>3</td><td>(\S+) ", report)[1]
    assert float(shown.replace("\N{MINUS SIGN}", "-")) == pytest.approx(mean, abs=0.006)


def test_a_sample_is_called_a_sample_wherever_it_is_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_SIZE", 20_000)
    (tmp_path / "a.csv").write_text("id,size,rate,region\n" + lines(normal(40, 2)))
    flags = ("--id", "id", "--out", tmp_path / "one", *NUMBERS, *THREE, "--limit", "size=0.5")
    said, warned = run("balance_clusters", tmp_path / "a.csv", *flags)
    report, written = (tmp_path / "one" / "report.html").read_text(), summary(tmp_path / "one")

    assert "a sample of 20,000 of about " in said
    assert "uniform sample" in warned
    assert (written["exact"], written["allocations_estimated"]) == (False, True)
    for words in ("Candidate set, from a sample", "Mean score in a sample", "% of a sample", "A uniform sample of"):
        assert words in report


@pytest.mark.parametrize("column", ["code", "arm"])
def test_a_later_block_keeps_the_arms_and_the_two_are_tested_together(tmp_path, column):
    flags = (*THREE, "--stratify", "region")
    first = balance(tmp_path / "one", SHEET, *flags, seeds=(4, 3, 2, 2))
    more = (tmp_path / "one" / "allocation.csv").read_text() + lines(LATER, 12, ",,,")
    both = balance(tmp_path / "two", more, *flags, "--block", "block", "--arm", column)
    outcome = (tmp_path / "two" / "allocation.csv", "--id", "id", "--outcome", "rate", "--redraws", 5)

    assert summary(tmp_path / "one")["draw"]["labels"] != [0, 1, 2]
    assert both[:12] == first
    assert len({(row["code"], row["arm"]) for row in both}) == 3
    assert sorted(Counter(row["arm"] for row in both).values()) == [6, 6, 7]
    said, _ = run("cluster_test", *outcome, "--blocks", tmp_path / "one", tmp_path / "two")
    assert "standard deviation between the arms" in said


def test_earlier_blocks_may_be_given_by_their_arms_names_alone(tmp_path):
    earlier = "".join(f"P{at},{at},1,{'ABC'[at % 3]}\n" for at in range(8))
    text = "id,size,wave,group\n" + earlier + "".join(f"Q{at},{at},,\n" for at in range(7))
    rows = balance(tmp_path / "one", text, "--arms", "A,B,C", "--block", "wave", "--arm", "group")

    assert [row["group"] for row in rows] == [row["arm"] for row in rows]
    assert Counter(row["arm"] for row in rows) == {"A": 5, "B": 5, "C": 5}


def test_a_later_block_is_refused_with_other_arms_than_the_first(tmp_path):
    balance(tmp_path / "one", SHEET, *NUMBERS, "--arms", "A=2,B=1,C=1")
    more = (tmp_path / "one" / "allocation.csv").read_text() + lines(LATER, 12, ",,,")

    with pytest.raises(CommandError, match="any --arms that it had"):
        balance(tmp_path / "two", more, *NUMBERS, *NEXT)
    with pytest.raises(CommandError, match="Give the first block's arms and ratios"):
        balance(tmp_path / "two", more, *NUMBERS, *NEXT, "--arms", "B=1,A=2,C=1")


def test_two_named_arms_are_compared_or_the_set_is_called_too_small(tmp_path):
    balance(tmp_path / "all", SHEET, *NUMBERS, *THREE, "--keep-share", 1)
    balance(tmp_path / "few", SHEET, *NUMBERS, *THREE)
    test = ("cluster_test", tmp_path / "all.csv", "--id", "id", "--outcome", "rate", "--compare", "high dose", "Usual")
    result = json.loads(run(*test, "--json", "--blocks", tmp_path / "all")[0])

    assert (result["measure"], result["compared"]) == ("High dose minus Usual", 35)
    with pytest.raises(CommandError, match="too small to compare High dose with Usual"):
        run(*test, "--blocks", tmp_path / "few")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--arms", "A=1.5,B=1"), 'ratio of the arm "A" must be a whole number'),
        (("--arms", "A,a"), "named twice"),
        (("--arms", ""), "Name the arms"),
        (("--arms", "A,B", "--wedge", 3), "not both"),
        (("--wedge", 13), "13 steps and only 12 clusters"),
        (("--stratify", "county"), 'no column "county"'),
        (("--stratify", "id"), "both the id and the strata"),
        (("--limit", "size"), "not of the form --limit COLUMN=GAP"),
        (("--limit", "region=1"), "not among the covariates"),
        (("--limit", "size=0"), "No allocation keeps the limits. Loosen the limit on size from 0"),
        (("--arms", "A=2,B=1", "--code1-size", 4), "only for two equal arms"),
    ],
)
def test_a_bad_design_is_refused_and_nothing_is_written(tmp_path, flags, message):
    with pytest.raises(CommandError, match=message):
        balance(tmp_path / "one", SHEET, *NUMBERS, *flags)
    assert not (tmp_path / "one").exists()


def test_a_missing_stratum_is_refused_by_its_row(tmp_path):
    with pytest.raises(CommandError, match="row 3: region is missing"):
        balance(tmp_path / "one", SHEET.replace("South", "", 1), "--stratify", "region")


def test_the_manuals_examples_run_as_written(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text()
    section = manual.partition("## Arms, strata, limits and wedges")[2].partition("\n## ")[0]
    commands = [shlex.split(line)[1:] for line in section.splitlines() if line.startswith("trialdraw ")]
    sizes = enumerate(300 + 40 * ROWS[:, 0])
    (tmp_path / "hospitals.csv").write_text(
        "hospital,beds,region\n" + "".join(f"H{at},{beds:.0f},{'NS'[at % 2]}\n" for at, beds in sizes)
    )
    (tmp_path / "results.csv").write_text("hospital,rate\n" + "".join(f"H{at},{at % 5}\n" for at in range(12)))
    monkeypatch.chdir(tmp_path)

    assert [bool(run(*command)[0]) for command in commands] == [True] * 3
