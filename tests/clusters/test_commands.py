import csv
import json
from collections import Counter
from io import StringIO

import pytest
from django.core.management import CommandError, call_command

from randomization.methods.clusters import OUTPUT_FILES, read_cluster_table, suggest_columns
from tests.methods.clusters.helpers import best_of, brute_force, normal

FIRST, SECOND = normal(14, 2), normal(15, 2, seed=1)
NEXT = ("--block", "block", "--arm", "code")


def lines(rows, start=0, end=""):
    return "".join(f"P{start + index},{one},{other}{end}\n" for index, (one, other) in enumerate(rows))


SHEET = "id,size,rate\n" + lines(FIRST)


def run(command, *arguments):
    stdout, stderr = StringIO(), StringIO()
    call_command(command, *map(str, arguments), stdout=stdout, stderr=stderr)
    return stdout.getvalue(), stderr.getvalue()


def balance(out, text, *flags, seeds=(1, 2, 3, 4)):
    file = out.with_suffix(".csv")
    file.write_text(text)
    run("balance_clusters", file, "--id", "id", "--out", out, *flags, *(("--seeds", *seeds) if seeds else ()))
    return list(csv.DictReader((out / "allocation.csv").read_text().splitlines()))


def summary(out):
    return json.loads((out / "summary.json").read_text())


def codes(rows):
    return tuple(int(row["code"]) for row in rows)


def second_sheet(out):
    return (out / "allocation.csv").read_text() + lines(SECOND, 14, ",,,")


def test_numbers_with_thousands_points_come_out_fit_for_the_next_block(tmp_path):
    sizes = ["1.234.567", "2,157", *map(str, range(10, 22))]

    rows = balance(tmp_path / "one", "id;size\n" + "".join(f"P{at};{size}\n" for at, size in enumerate(sizes)))

    assert [row["size"] for row in rows[:2]] == ["1234567", "2.157"]


def test_two_blocks_and_their_test(tmp_path):
    one, two = tmp_path / "one", tmp_path / "two"
    first = balance(one, SHEET)
    assert sorted(file.name for file in one.iterdir()) == sorted(OUTPUT_FILES)
    assert list(first[0]) == ["id", "size", "rate", "block", "code", "arm"]
    header, *listed = csv.reader((one / "candidates.csv").read_text().splitlines())
    assert header == ["rank", "score", *(row["id"] for row in first)]
    assert sorted(tuple(map(int, row[2:])) for row in listed) == best_of(*brute_force(FIRST), 100)
    expected = {"allocations": 1716, "set_size": 100, "exact": True, "seeds": [1, 2, 3, 4], "min": float(listed[0][1])}
    assert summary(one).items() >= expected.items()

    both = balance(two, second_sheet(one), *NEXT, "--code1-size", 8, "--pooled", seeds=(5, 6, 7, 8))
    assert both[:14] == first
    assert {row["block"] for row in both[14:]} == {"2"}
    assert codes(both[14:]) in best_of(*brute_force(SECOND, [(FIRST, codes(first))], 8, pooled=True), 100)
    assert {(row["code"], row["arm"]) for row in both} == {(row["code"], row["arm"]) for row in first}

    outcomes = tmp_path / "outcomes.csv"
    outcomes.write_text("id,y\n" + "".join(f"{row['id']},{3 * (row['arm'] == 'intervention')}\n" for row in both))
    test = ("cluster_test", outcomes, "--id", "id", "--outcome", "y", "--blocks", one)
    result = json.loads(run(*test, two, "--redraws", 99, "--json")[0])
    assert (result["statistic"], result["p_value"]) == (3, 0.01)
    with pytest.raises(CommandError, match=r'row 16: "P14" is in none of the blocks'):
        run(*test)


def test_fresh_seeds_are_recorded_and_replay_the_draw(tmp_path):
    drawn = balance(tmp_path / "fresh", SHEET, seeds=None)
    assert balance(tmp_path / "again", SHEET, seeds=summary(tmp_path / "fresh")["seeds"]) == drawn


def test_an_earlier_draw_is_never_overwritten(tmp_path):
    out = tmp_path / "out"
    balance(out, SHEET)
    before = {file: file.read_bytes() for file in out.iterdir()}
    with pytest.raises(CommandError, match="never overwritten"):
        balance(out, SHEET, seeds=None)
    assert {file: file.read_bytes() for file in out.iterdir()} == before


def test_the_flags_reach_the_problem(tmp_path):
    text = "id,size,region,grade,note\n" + "".join(f"P{n},{n + 1},{'nSW'[n % 3]},{'ab'[n % 2]},x\n" for n in range(9))
    flags = "--covariates size,region,grade --nominal Region=N,S,W --ordinal grade=a:1,b:2.5 --log size --weight size=2"
    balance(tmp_path / "out", text, *flags.split(), "--indicators", "--metric", "l1", "--keep-share", 0.5)
    problem = summary(tmp_path / "out")["draw"]["problem"]
    size, region, grade = problem["covariates"]
    assert (size["log"], size["weight"], region["levels"], grade["scores"]) == (True, 2, ["N", "S", "W"], ["1", "2.5"])
    assert problem["options"] == {"keep": None, "keep_share": 0.5, "metric": "l1", "pooled": False, "indicators": True}


def regions(count, names="NSEW"):
    rows = "".join(f"P{n},{names[n % len(names)]}\n" for n in range(count))
    return "id,region\n" + rows, "--nominal", f"region={','.join(names)}"


@pytest.mark.parametrize(("count", "design"), [(8, ()), (24, ()), (40, ()), (24, ("--arms", "a=2,b=1"))])
def test_a_fresh_draw_is_refused_if_the_coding_lets_in_a_lopsided_split(tmp_path, count, design):
    with pytest.raises(CommandError, match=r'lopsided split of "region".* add --indicators'):
        balance(tmp_path / "out", *regions(count), *design, "--keep", 1, seeds=None)
    assert not list(tmp_path.glob("out/*"))

    rows = balance(tmp_path / "out", *regions(count), *design, "--keep", 1, "--indicators", seeds=None)

    arms = [Counter(row["arm"] for row in rows if row["region"] == region) for region in "NSEW"]
    assert arms == [arms[0]] * 4
    assert not any("lopsided" in each for each in summary(tmp_path / "out")["warnings"])


def test_a_lopsided_set_can_be_chosen_and_its_seeds_repeat_the_draw_with_a_warning(tmp_path):
    chosen = balance(tmp_path / "chosen", *regions(12), "--no-indicators", seeds=None)

    assert balance(tmp_path / "again", *regions(12), seeds=summary(tmp_path / "chosen")["seeds"]) == chosen
    assert any("lopsided" in each for each in summary(tmp_path / "again")["warnings"])


def test_a_set_with_no_lopsided_split_is_drawn_from_whatever_the_levels(tmp_path):
    assert len(balance(tmp_path / "three", *regions(12, "NSE"), seeds=None)) == 12
    assert len(balance(tmp_path / "one each", *regions(8, "ABCDEFGH"), seeds=None)) == 8
    assert len(balance(tmp_path / "four", *regions(12), "--stratify", "region", seeds=None)) == 12


def test_the_lopsided_check_counts_earlier_blocks_too(tmp_path):
    earlier = "".join(f"Q{n},{'NSEW'[n % 4]},1,{int(n % 4 in (0, 3))}\n" for n in range(24))
    later = "".join(f"P{n},{'NS'[n % 2]},,\n" for n in range(6))

    with pytest.raises(CommandError, match="lopsided"):
        balance(tmp_path / "out", "id,region,block,code\n" + earlier + later, *regions(0)[1:], *NEXT, seeds=None)


def test_decimal_commas_give_the_same_draw_and_an_output_that_can_be_read_again(tmp_path):
    rows = FIRST.round(2)
    text = "id,size,rate\n" + lines(rows)
    european = balance(tmp_path / "comma", text.replace(",", ";").replace(".", ","))
    assert codes(european) == codes(balance(tmp_path / "point", text))
    assert [float(row["size"]) for row in european] == rows[:, 0].tolist()


def test_columns_of_other_names_and_recruitment(tmp_path):
    drawn = "".join(f"P{n},{one},{other},A,{n % 2},{10 + n}\n" for n, (one, other) in enumerate(FIRST))
    text = "id,size,rate,wave,side,people\n" + drawn + lines(SECOND[:6], 14, ",B,,")
    flags = ("--block", "wave", "--arm", "side", "--recruited", "people")
    unlabelled = balance(tmp_path / "one", text, *flags)
    assert {(row["side"], row["arm"]) for row in unlabelled} == {("0", "code 0"), ("1", "code 1")}
    labelled = balance(tmp_path / "two", text, *flags, "--intervention-code", 0)
    assert {(row["code"], row["arm"]) for row in labelled} == {("0", "intervention"), ("1", "control")}
    assert summary(tmp_path / "two")["draw"]["problem"]["earlier"][0]["clusters"][3]["recruited"] == "13"


def blocks(*ends):
    return "id,size,rate,block,code,arm\n" + "".join(lines(FIRST[:4], 4 * n, end) for n, end in enumerate(ends))


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (SHEET + "P3,1,2\n", (), 'row 16: the id "P3" is repeated from row 5'),
        (SHEET + ",1,2\n", (), "row 16: the id in id is missing"),
        (SHEET + "Q,,NA\n", (), "(?s)row 16: size is missing.*row 16: rate is missing"),
        (SHEET + "Q,1,12%\n", (), 'row 16: rate is "12%", which must be a number'),
        ("id;size;rate\nA;5.299;0,6\n", (), 'row 2: size is "5.299", which has a point that could be'),
        ("id,size,rate\n" + lines(FIRST[:7]), (), "at least 8"),
        ("id,size,rate,kind\n" + lines(FIRST, end=",GP"), (), '--nominal "kind=GP"'),
        (SHEET, ("--covariates", "size,age"), 'no column "age"'),
        (SHEET, ("--covariates", "id"), "another use"),
        (SHEET, ("--covariates", "size", "--log", "rate"), "not among the covariates"),
        (SHEET, ("--nominal", "size"), "not of the form"),
        (SHEET, ("--weight", "size=heavy"), "must be a number"),
        (SHEET, ("--block", "size"), "both --block and --arm"),
        (blocks(",1,0,", ",1,1,", ",,,", ",,,"), (), "pass --block block --arm code"),
        (blocks(",1,0,", ",1,1,"), NEXT, "nothing to allocate"),
        (blocks(",1,,", ",1,,", ",2,,", ",2,,"), NEXT, "block 1 is not yet drawn"),
        (blocks(",2,0,", ",2,1,", ",1,,", ",1,,"), NEXT, "block 1 is not yet drawn"),
        (blocks(",1,0,", ",1,1,", ",1,,", ",1,,"), NEXT, "block 1 is not yet drawn"),
        (blocks(",1,0,", ",1,2,", ",,,", ",,,"), NEXT, "row 6: code is"),
        (blocks(",1,0,control", ",1,1,control", ",,,", ",,,"), NEXT, "disagree"),
        (blocks(",1,0,", ",1,1,", ",,,control", ",,,"), NEXT, "an arm but no code"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, text, flags, cause):
    with pytest.raises(CommandError, match=cause):
        balance(tmp_path / "out", text, *flags)
    assert not (tmp_path / "out").exists()


def test_each_columns_kind_is_suggested():
    text = "name;size;need;region\nA;1,5;High;North\nB;NA;low;north\nC;20;Medium;East\n"
    name, size, need, region = suggest_columns(read_cluster_table(text.encode(), "upload.csv"))
    assert (name.could_be_id, region.could_be_id) == (True, False)
    assert (size.kind, size.missing) == ("number", 1)
    assert (need.kind, need.levels, need.covariate.scores) == ("ordinal", ("low", "Medium", "High"), ("1", "2", "3"))
    assert (region.kind, region.levels, region.counts) == ("nominal", ("East", "North"), (1, 2))
