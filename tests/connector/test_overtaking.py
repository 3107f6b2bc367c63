"""The button reads a record while the worker is writing to it."""

from unittest import mock

from randomization.connector import copying, guard
from tests import support
from tests.connector.support import READY, save, state, work


def test_a_reading_that_a_write_overtakes_is_made_again(redcap, trial):
    save(redcap, "1", **READY | {"consent": "0"})
    redcap.put("1", sex="M")
    waiting = state("1")
    waiting.owe(["rand_status"])
    waiting.save()
    read, readings = copying.read, []

    def read_and_let_the_worker_write(*arguments):
        readings.append(reading := read(*arguments))
        if len(readings) == 1:
            # The worker read the record before it was changed, so it has nothing new to copy.
            redcap.put("1", sex="F")
            work()
            redcap.put("1", sex="M")
        return reading

    with mock.patch.object(copying, "read", read_and_let_the_worker_write):
        guard.read_afresh(trial, ["1"])

    assert (state("1").owed, support.held(trial.run.records.get())["sex"]) == ([], "M")
