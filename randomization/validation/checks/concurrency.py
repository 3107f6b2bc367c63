"""Requests that arrive together, and one that is cut short."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier
from unittest import mock

from django.db import connection

from randomization.allocation import allocate
from randomization.allocation.screening import Code
from randomization.models import Allocation
from randomization.validation import known_answers as known
from randomization.validation.made_up import RANDOMIZED, VERIFIED, Trial, mode
from randomization.validation.requirement import Findings, compare, requirement
from trials.audit import chain
from trials.models import Record

_REQUESTS = 8


def _all_at_once(trial: Trial, records: Sequence[Record]) -> dict[str, int]:
    """Randomizes each record on a database connection of its own, and counts the outcomes."""
    access, start = trial.shell, Barrier(len(records), timeout=60)

    def request(record: Record) -> str:
        start.wait()
        try:
            (outcome,) = allocate.randomize(access, [record], source=Allocation.Source.BUTTON)
        except Exception as error:
            return type(error).__name__
        finally:
            connection.close()
        return outcome.failure.code if outcome.failure else RANDOMIZED

    with ThreadPoolExecutor(len(records)) as threads:
        return dict(Counter(sorted(threads.map(request, records))))


@requirement(
    34,
    "Simultaneous requests are served one at a time.",
    risk="High: two participants could take the same place in a list.",
    clause="11.10(f)",
    check="Randomizes eight participants from one list at the same moment, over eight database connections.",
)
def simultaneous_requests_take_turns() -> Findings:
    trial, arms = Trial(method="list", modes=[mode({"A": 1, "B": 1})]), "ABBABAAB"
    trial.put_list_in_force(arms)
    yield compare("Outcomes", {RANDOMIZED: _REQUESTS}, _all_at_once(trial, trial.enter([{}] * _REQUESTS)))
    yield compare("Numbers", list(range(1, _REQUESTS + 1)), [int(row["number"]) for row in trial.allocations()])
    yield compare("The arms, as the list has them", arms, trial.arms())
    yield compare("The audit trail", VERIFIED, trial.verify())


@requirement(
    35,
    "Nobody is randomized twice.",
    risk="High: a double click could give two arms, or let somebody try for another.",
    clause="E6 4.7",
    check="Asks eight times at the same moment to randomize one participant.",
)
def nobody_is_randomized_twice() -> Findings:
    trial = Trial()
    outcomes = _all_at_once(trial, trial.enter([{}]) * _REQUESTS)
    yield compare("Outcomes", {Code.ALREADY_RANDOMIZED: _REQUESTS - 1, RANDOMIZED: 1}, outcomes)
    yield compare("Allocations stored", 1, len(trial.arms()))


@requirement(
    36,
    "An interrupted randomization leaves nothing behind.",
    risk="High: an allocation could exist without its audit entry, or an interruption could change an arm.",
    clause="11.10(e)",
    check="Makes a batch of 24 fail after its arms are drawn and before its audit entries are written. Repeats it.",
)
def interruption_leaves_nothing() -> Findings:
    trial = Trial(method="simple", modes=[mode({"A": 1, "B": 1, "C": 1})])
    records = trial.enter(known.PARTICIPANTS)
    with mock.patch.object(chain, "append", side_effect=InterruptedError), suppress(InterruptedError):
        trial.randomize(records)
    yield compare("Allocations stored after the failure", 0, len(trial.arms()))
    trial.randomize(records)
    yield compare("The arms when it is repeated, as if it had never failed", known.SIMPLE, trial.arms())
    yield compare("The audit trail", VERIFIED, trial.verify())
