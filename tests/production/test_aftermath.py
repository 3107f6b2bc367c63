"""The fault script's verdict can go against the product."""

import pytest

from benchmarks.aftermath import half_made, in_allocations, in_jobs, in_refills
from benchmarks.crowd import Told

TOLD = [Told(7, 1, "a", 0), Told(8, 2, "b", 0), Told(8, 2, "b", 0)]
BATCH, IMPORT = ("randomize_batch", "done", '{"randomized": 5}', "[]"), ("import_records", "done", "{}", "[]")


@pytest.mark.parametrize(
    ("stored", "said"),
    [
        (["7 1 a", "8 2 b", "9 3 c"], ""),
        (["7 1 a"], "Record 8 was told number 2 and kit b, which the store does not hold."),
        (["7 1 a", "8 2 c"], "Record 8 was told number 2 and kit b, which the store does not hold."),
        (["7 1 a", "8 2 b", "7 3 c"], "The record 7 has 2 allocations."),
        (["7 1 a", "8 2 b", "9 3 b"], "The kit b has 2 allocations."),
        (["7 1 a", "8 2 b", "9 4 c"], "The numbers have a gap or a repeat."),
    ],
)
def test_allocations(stored, said):
    rows = [dict(zip(("record", "number", "kit"), row.split(), strict=True)) for row in stored]

    assert "".join(in_allocations(TOLD, rows)) == said


@pytest.mark.parametrize(
    ("jobs", "imports", "batched", "said"),
    [
        ([BATCH, IMPORT], 1, 5, ""),
        ([BATCH, IMPORT], 2, 5, "1 jobs of import_records are done, but 2 took effect."),
        ([BATCH, IMPORT], 1, 6, "The batches say that they randomized 5, but they randomized 6."),
        ([("verify", "running", "{}", "[]")], 0, 0, "A job of verify is running: []"),
    ],
)
def test_jobs(jobs, imports, batched, said):
    assert "".join(in_jobs(jobs, {"imported": imports}, batched)) == said


def test_a_factorial_that_is_half_made():
    stored = [(1, "main"), (1, "diet"), (2, "main"), (3, "diet")]

    assert list(half_made(stored)) == ["Record 2 lacks diet.", "Record 3 lacks main."]


def test_a_refill_that_is_lost_doubled_or_half_made_is_found():
    whole = [(1, "K1"), (1, "K2")]

    assert list(in_refills(whole, whole)) == []
    assert "does not hold" in next(in_refills([(1, "K3")], whole))
    assert "got 4 kits" in next(in_refills([], [*whole, (1, "K3"), (1, "K4")]))
    assert "got 1 kits" in next(in_refills([], whole[:1]))
