import hashlib
import json
from itertools import combinations, islice
from math import comb
from random import Random

import numpy as np
import pytest

from randomization.methods.schedules import Seeds, draw_list, parse_plan, read_plan
from randomization.methods.schedules.draw import sort_within
from randomization.methods.schedules.patterns import BlockKind

from . import plain_loop
from .generated import random_workbook
from .helpers import (
    BLOCKS,
    DUMMY,
    EXAMPLE,
    LIVE,
    SCHEMES,
    SEED_VALUES,
    by_list,
    example_tabs,
    list_key,
    plan_of,
    rows_of,
    schedule_of,
    written,
    xlsx_of,
)


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_the_example_gives_what_is_expected(form):
    plan = read_plan(EXAMPLE) if form == "csv" else parse_plan({"example.xlsx": xlsx_of(example_tabs())})
    files = written(plan, simulations=1)
    simulated = {row["id"]: row["sim_1"] for row in rows_of(files["simulations.csv"])}
    lines = []
    for key, rows in by_list(rows_of(files["schedule.csv"])).items():
        lines.append(f"{'/'.join(key)} 0 {''.join(row['treatment'] for row in rows)}")
        lines.append(f"{'/'.join(key)} 1 {''.join(simulated[row['id']] for row in rows)}")
    state = json.loads(files["notes.json"])["lists"][0]["first_state"]
    lines += ["", f"First state of Escalation//C1: {' '.join(map(str, state))}"]
    assert lines == (EXAMPLE / "expected.txt").read_text().splitlines()[2:]
    assert plan.warnings == ()


@pytest.mark.parametrize("seed", range(120))
def test_a_plain_loop_agrees_on_generated_workbooks(seed):
    tabs = random_workbook(seed)
    random = Random(seed)
    seeds = Seeds([random.randrange(1, modulus) for modulus in plain_loop.MODULI], live=seed % 2 == 0)
    files = written(plan_of(**tabs), seeds, simulations=3)
    places = [(*list_key(row), row["treatment"]) for row in rows_of(files["schedule.csv"])]
    assert places == plain_loop.schedule(tabs, seeds.values, seeds.run_type)
    looped = plain_loop.schedule(tabs, seeds.values, seeds.run_type, stream=3)
    assert [row["sim_3"] for row in rows_of(files["simulations.csv"])] == [place[3] for place in looped]


def test_a_plain_loop_agrees_on_a_long_list_of_large_kinds():
    tabs = {
        "Blocks": BLOCKS + 'K,"A,B,C,D,E,F,G,H",Y\nK,"A,A,B,B,C,C,D,D",Y\nK,"B,A,C,D,E,F,G,H",X\n'
        'K,"C,C,C,C,A,A,A,A",N\nTwo,"A,B",Y\n',
        "Schemes": SCHEMES + "S,1,K,3001,N\nS,1,Two,20000,Y\nS,2,K,500,Y\n",
    }
    looped = plain_loop.one_list(tabs, "S", plain_loop.numbers(SEED_VALUES, ["dummy", "Main", "", ""]))
    assert [row["treatment"] for row in schedule_of(plan_of(**tabs))] == looped


def test_no_release_changes_a_schedule_or_its_shuffled_ids():
    plan = plan_of(**example_tabs(), Study="Key,Value\nShuffleIds,Y\n")
    text = " ".join(f"{row['id']}{row['treatment']}" for row in schedule_of(plan, LIVE))
    assert (
        hashlib.sha256(text.encode()).hexdigest() == "6d183d58947f7422310bc26bfb98075a3b5d7573cf72649cde83693feb547d80"
    )


def test_the_largest_kinds_are_unranked_without_being_listed():
    kind = BlockKind("K", permuted=[tuple("AP" * 17)], excluded=[tuple("A" * 17 + "P" * 17)])
    assert kind.count == comb(34, 17) - 1
    first = ["".join("A" if i in at else "P" for i in range(34)) for at in islice(combinations(range(34), 17), 1, 60)]
    assert ["".join(kind.pattern(rank)) for rank in range(59)] == first
    assert "".join(kind.pattern(comb(33, 16) - 1)) == "P" + "A" * 17 + "P" * 16
    assert "".join(kind.pattern(kind.count - 1)) == "P" * 17 + "A" * 17


def test_without_replacement_a_full_row_takes_each_pattern_once():
    plan = plan_of(Blocks=BLOCKS + "K,AAAPPP,Y\n", Schemes=SCHEMES + "S,1,K,20,N\n")
    assert (np.sort(draw_list(plan.lists[0], DUMMY, range(50)).ranks) == np.arange(20)).all()


def test_equal_and_nearly_equal_keys_sort_stably():
    keys = np.random.default_rng(1).choice([0.0, 1e-300, 0.25, np.nextafter(0.25, 1), np.nextafter(1, 0)], (3, 5000))
    expected = [np.argsort(keys[:, :4000], kind="stable"), 4000 + np.argsort(keys[:, 4000:], kind="stable")]
    assert (sort_within(keys, [4000, 1000]) == np.hstack(expected)).all()


@pytest.mark.parametrize("shuffle", ["Y", "N"])
@pytest.mark.parametrize("seed", range(8))
def test_a_new_superblock_and_stratum_change_no_earlier_place(seed, shuffle):
    study = f"Key,Value\nIdFormat,{{segment}}.{{stratum}}.{{cohort}}.{{n}}\nShuffleIds,{shuffle}\n"
    tabs = {**random_workbook(seed), "Study": study}
    grown = {
        **tabs,
        "Blocks": tabs["Blocks"].replace(BLOCKS, BLOCKS + 'New,"Z,A,10",Y\n'),
        "Schemes": tabs["Schemes"].replace(SCHEMES, SCHEMES + "S1,11,New,3,Y\nS2,11,New,2,N\n"),
        "Strata": tabs["Strata"].replace("site\n", "site\nBasel,Site,,3\n"),
    }
    after = by_list(schedule_of(plan_of(**grown)))
    for key, rows in by_list(schedule_of(plan_of(**tabs))).items():
        assert len(after[key]) > len(rows)
        assert after[key][: len(rows)] == rows
