from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest

from randomization.methods.schedules import (
    ScheduleError,
    check_simulations,
    draw_simulations,
    read_plan,
    simulate_chunk,
    split_simulations,
    write_schedule,
)

from .helpers import BLOCKS, DUMMY, EXAMPLE, LIVE, SCHEMES, plan_of, rows_of, written


def test_simulation_7_is_the_same_among_10_or_10000_on_one_worker_or_two():
    plan = read_plan(EXAMPLE)
    few, many = written(plan, simulations=10), written(plan, simulations=10_000)
    seventh = [line.split(b",", 9)[8] for line in few["simulations.csv"].splitlines()]
    assert seventh[0] == b"sim_7"
    assert [line.split(b",", 9)[8] for line in many["simulations.csv"].splitlines()] == seventh
    assert many["schedule.csv"] == few["schedule.csv"]
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        ranges = [range(4001, 10_001), range(1, 7), range(7, 8), range(8, 4001)]
        chunks = workers.map(partial(simulate_chunk, plan, DUMMY), ranges)
        assert written(plan, simulations=10_000, chunks=chunks)["simulations.csv"] == many["simulations.csv"]


def test_the_suggested_split_holds_each_simulation_once():
    ranges = split_simulations(read_plan(EXAMPLE), 30_000)
    assert len(ranges) > 1
    assert [number for numbers in ranges for number in numbers] == list(range(1, 30_001))
    assert split_simulations(plan_of(), 0) == []


def test_chunks_hold_more_treatments_than_fit_in_a_byte():
    blocks = BLOCKS + "".join(f"K,T{number},N\n" for number in range(300))
    plan = plan_of(Blocks=blocks, Schemes=SCHEMES + "S,1,K,300,N\n")
    files = written(plan, simulations=1, chunks=[simulate_chunk(plan, DUMMY, range(1, 2))])
    assert len({row["sim_1"] for row in rows_of(files["simulations.csv"])}) == 300


def test_chunks_that_do_not_make_up_the_run_are_refused():
    plan = plan_of()
    first, second = simulate_chunk(plan, DUMMY, range(1, 3)), simulate_chunk(plan, DUMMY, range(3, 5))
    other_plan = plan_of(Schemes=SCHEMES + "S,1,K,5,N\n")
    for chunks, cause in [
        ([first], "No chunk holds simulation 3"),
        ([first, second, first], "repeat others"),
        ([first, simulate_chunk(plan, DUMMY, range(3, 6))], "not asked for"),
        ([first, simulate_chunk(plan, LIVE, range(3, 5))], "other seeds"),
        ([first, simulate_chunk(other_plan, DUMMY, range(3, 5))], "another workbook"),
        ([first, second[:-3]], "damaged"),
        ([b""], "damaged"),
    ]:
        with pytest.raises(ScheduleError, match=cause):
            written(plan, simulations=4, chunks=chunks)


def test_the_schedule_is_not_among_the_simulations():
    with pytest.raises(ScheduleError, match="numbered from 1"):
        draw_simulations(plan_of(), DUMMY, range(3))


@pytest.mark.parametrize(
    ("blocks", "simulations", "audited", "cause"),
    [
        (5, 100_001, [], "0 to 100,000 simulations"),
        (5, -1, [], "not -1"),
        (250_000, 101, [], "0 to 100 simulations"),
        (5, 3, [4], "Simulation 4 cannot be audited"),
        (250_000, 10, range(1, 11), "Audit at most 9"),
    ],
)
def test_limits_are_refused_before_any_file_is_opened(blocks, simulations, audited, cause):
    plan = plan_of(Schemes=SCHEMES + f"S,1,K,{blocks},\n")
    opened = []
    with pytest.raises(ScheduleError, match=cause):
        check_simulations(plan, simulations, audited)
    with pytest.raises(ScheduleError, match=cause):
        write_schedule(plan, DUMMY, opened.append, simulations=simulations, audit_simulations=audited)
    assert opened == []
