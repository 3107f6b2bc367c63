import json
from itertools import islice

import pytest

from randomization.methods.schedules import ScheduleError, Seeds, check_seed, complete_seeds
from randomization.methods.wichmann_hill import MODULI, MULTIPLIERS, advance, stream_start, uniforms
from tests.reference import REFERENCE, needs_reference

from . import plain_loop
from .helpers import DUMMY, LIVE, SEED_VALUES


def reference():
    return json.loads((REFERENCE / "wichmann_hill_2006.json").read_text())


@needs_reference
def test_known_answers_bit_for_bit():
    assert (list(MULTIPLIERS), list(MODULI)) == (reference()["multipliers"], reference()["moduli"])
    for case in reference()["known_answers"]:
        start = stream_start(case["seed"], case["stream"])
        drawn = uniforms(case["seed"], 1_000_000, [case["stream"]])[0]
        assert list(start) == case["start_state"]
        for number, draw in enumerate(case["first_draws"], 1):
            assert (list(advance(start, number)), drawn[number - 1]) == (draw["state"], draw["u"])
        assert list(advance(start, 1_000_000)) == case["state_after_1000000_draws"]
        assert drawn[-1] == case["u_of_draw_1000000"]


@needs_reference
def test_published_values():
    published = reference()["published"]
    cases = [(0, case["draw"], case) for case in published["first_draws"]]
    cases += [(case["round"], case["round"], case) for case in published["stream_step_then_draw"]]
    for stream, draw, case in cases:
        assert list(advance(stream_start(published["seed"], stream), draw)) == case["state"]
        assert uniforms(published["seed"], draw, [stream])[0, -1] == pytest.approx(case["u"], abs=1e-15, rel=0)


def test_jump_ahead_agrees_with_single_steps():
    streams = [3, 0, 250]
    looped = [list(islice(plain_loop.numbers(SEED_VALUES, ["live", "Main", "", ""], k), 40_000)) for k in streams]
    assert uniforms(LIVE.list_state("Main"), 40_000, streams).tolist() == looped


@pytest.mark.parametrize("state", [(0, 1, 1, 1), (1, 1, 1, MODULI[3]), (1, 2, 3)])
def test_the_generator_refuses_a_bad_state(state):
    with pytest.raises(ValueError, match="four integers"):
        uniforms(state, 1)


@pytest.mark.parametrize("value", [0, -1, MODULI[1], "", "1.5", "1e3", "１２", "9" * 5000, 2.0, True])  # noqa: RUF001
def test_a_bad_seed_is_refused(value):
    with pytest.raises(ScheduleError, match=r"^Seed 2 must be a whole number from 1 to 2147483542\.$"):
        check_seed(2, value)


def test_seeds_are_hashed_as_numbers_however_they_were_typed():
    assert Seeds([" 007", "1", 2, MODULI[3] - 1]) == Seeds([7, 1, 2, MODULI[3] - 1])


def test_every_bad_seed_is_reported():
    with pytest.raises(ScheduleError) as refusal:
        Seeds([0, 1, "x", 1])
    assert [fault.cause[:6] for fault in refusal.value.faults] == ["Seed 1", "Seed 3"]


def test_missing_seeds_are_drawn_only_on_request():
    first, second = complete_seeds([5, None, "6", None]), complete_seeds([5, None, "6", None])
    assert first[::2] == second[::2] == (5, 6)
    assert first != second
    with pytest.raises(ScheduleError, match="missing"):
        Seeds([5, None, 6, 7])


def test_reused_seeds_can_be_recognized_without_being_shown():
    assert DUMMY.fingerprint == LIVE.fingerprint != Seeds([1, 2, 3, 4]).fingerprint
    assert DUMMY.list_state("Main") != LIVE.list_state("Main")
    assert str(SEED_VALUES[0]) not in repr(LIVE)
