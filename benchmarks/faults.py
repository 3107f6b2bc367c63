"""Kills, outages and a full disk under load, on both databases: python -m benchmarks.faults [--short] [--seed S]"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http.client import HTTPException
from pathlib import Path

from benchmarks import aftermath
from benchmarks.crowd import CLIENTS, NO_ANSWER, Crowd, by_the_button, then_a_refill, through_the_api
from benchmarks.fleet import Fleet, with_children, writes_failing
from benchmarks.live_trial import BATCH_SITE, DATABASES, REFILL, SLUG, LiveTrial, live_trial, records_file
from benchmarks.services import Service
from benchmarks.trial import PASSWORD
from benchmarks.visitor import Visitor

BASE, PATIENCE_SECONDS = f"/projects/{SLUG}", 180


@dataclass(frozen=True)
class Size:
    kills: int
    outages: int
    """How many times each outage happens."""
    records: int
    pause: float
    """How long a client waits between records, on average."""
    by_button: int
    job_records: int
    job_rounds: int


FULL = Size(kills=60, outages=2, records=12_000, pause=1.5, by_button=8, job_records=5_000, job_rounds=8)
SHORT = Size(kills=6, outages=1, records=4_000, pause=3, by_button=2, job_records=1_500, job_rounds=4)


def until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"After {PATIENCE_SECONDS} s, still waiting for {what}.")
        time.sleep(0.1)


class Storm:
    """Each fault must be seen to bite, and randomization must then go on."""

    def __init__(self, trial: LiveTrial, fleet: Fleet, crowd: Crowd, chance: random.Random) -> None:
        self._trial, self._fleet, self._crowd, self._chance = trial, fleet, crowd, chance

    def run(self, size: Size) -> None:
        kills = [partial(self._fleet.kill_and_restart, self._chance, kind) for kind in ("start", "worker")]
        outages: list[Callable[[], None]] = [self._fill_the_disk]
        if server := self._trial.postgresql:
            outages += [partial(self._lose_database, server, end) for end in (server.kill, server.stop)]
        if self._trial.redis:
            outages += [partial(self._lose_redis, self._trial.redis)]
        faults = kills * (size.kills // 2) + outages * size.outages
        for fault in self._chance.sample(faults, len(faults)):
            time.sleep(self._chance.uniform(0, 1.5))
            fault()
            self._see_allocations(3, "randomization to go on")

    def _see_allocations(self, count: int, what: str) -> None:
        wanted = len(self._crowd.told) + count
        until(lambda: len(self._crowd.told) >= wanted, what)

    def _see_refusals(self, what: str) -> None:
        wanted = self._crowd.failures["503"] + CLIENTS
        until(lambda: self._crowd.failures["503"] >= wanted, f"clients to be told of {what}")

    def _fill_the_disk(self) -> None:
        server = self._trial.postgresql
        pids = with_children(int((server.folder / "postmaster.pid").read_text().split()[0])) if server else []
        with writes_failing(pids or self._fleet.pids):
            self._see_refusals("a full disk")
        if server:
            # PostgreSQL gives up when it cannot write its log, and has to be started again.
            server.kill()
            server.start()

    def _lose_database(self, server: Service, end: Callable[[], None]) -> None:
        end()
        self._see_refusals("a lost database")
        server.start()

    def _lose_redis(self, server: Service) -> None:
        server.kill()
        self._see_allocations(2 * CLIENTS, "randomization to go on without Redis")
        server.start()


@contextmanager
def jobs_running(trial: LiveTrial, urls: list[str], size: Size) -> Iterator[None]:
    """Starts an import, a batch and a schedule in turn, each when the last has ended, and at the end waits for them."""
    manager, statistician = (Visitor(urls[0], role, PASSWORD) for role in ("data_manager", "statistician"))
    ending = threading.Event()

    def start_import(first: int) -> None:
        file = records_file(first, size.job_records, [BATCH_SITE])
        manager.post(f"{BASE}/import/", {}, {"file": ("records.csv", file)})

    def start_schedule() -> None:
        length = size.job_records * 40
        answers = {"arms": "X\nY", "layout": "parallel", "block_sizes": 4, "length": length, "run_type": "dummy"}
        statistician.post(f"{BASE}/schedules/short-form/", answers)
        statistician.post(statistician.path, {"step": "generate", "simulations": 0})

    def is_idle() -> bool:
        with suppress(*trial.store.ERRORS):
            return not trial.store.query("SELECT 1 FROM trials_job WHERE state IN ('waiting', 'queued', 'running')")
        return False

    def has_started(start: Callable[[], object]) -> bool:
        manager.url = statistician.url = random.choice(urls)
        with suppress(OSError, HTTPException):
            start()
            return True
        return False

    def keep_starting() -> None:
        for turn in range(100):
            starts: list[Callable[[], object]] = [start_schedule]
            if turn < size.job_rounds:
                batch = partial(manager.post, f"{BASE}/batch/", {"last": 10**9})
                starts[:0] = [partial(start_import, (turn + 1) * 100_000), batch]
            for start in starts:
                while not (is_idle() and has_started(start)):
                    if ending.wait(0.2):
                        return
                if turn and ending.is_set():
                    return

    starter = threading.Thread(target=keep_starting)
    starter.start()
    try:
        yield
    finally:
        ending.set()
        starter.join()
    until(is_idle, "the jobs to end")


def run(database: str, size: Size, seed: int) -> bool:
    with (
        tempfile.TemporaryDirectory() as scratch,
        live_trial(
            Path(scratch),
            database,
            records=size.records,
            for_batches=size.job_records * size.job_rounds,
            is_factorial=True,
            has_visits=True,
        ) as trial,
        Fleet(trial.store, web=2, workers=2) as fleet,
    ):
        clients = [by_the_button(fleet.urls[0]) for _ in range(size.by_button)]
        clients += [through_the_api(trial.token) for _ in range(CLIENTS - size.by_button)]
        refills: set[tuple[int, str]] = set()
        clients = [then_a_refill(each, trial.token, refills) for each in clients]
        # Every fifth record goes to two clients, one straight after the other.
        records = (name for name in range(1, size.records + 1) for _ in range(1 + (name % 5 == 0)))
        try:
            with jobs_running(trial, fleet.urls, size), Crowd(fleet.urls, clients, records, size.pause) as crowd:
                Storm(trial, fleet, crowd, random.Random(seed)).run(size)
        except RuntimeError as error:
            error.add_note(f"The end of the log:\n{fleet.log()[-6000:]}")
            raise
        problems = aftermath.problems(trial.store, crowd.told, fleet.log())
        problems += aftermath.half_made(
            trial.store.query("SELECT record_id, randomization FROM randomization_allocation")
        )
        given = trial.store.query("SELECT record_id, number FROM randomization_kit WHERE visit = %s", REFILL)
        problems += aftermath.in_refills(refills, given)
        problems += [f"A process of {kind} ended by itself." for kind in fleet.ended_by_themselves()]
        problems += [f"Clients got {what}." for what in crowd.failures.keys() - {"503", NO_ANSWER}]
        ((jobs, retaken),) = trial.store.query("SELECT count(*), sum(attempt - 1) FROM trials_job")
        ((allocations,),) = trial.store.query("SELECT count(*) FROM randomization_allocation")
        print(f"{database}: {size.kills} kills; {allocations:,} allocations; {len(crowd.told):,} answers")
        print(f"  {len(given):,} kits dispensed at a second visit")
        print(f"  failed requests: {dict(crowd.failures)}; {jobs} jobs, taken up again {retaken} times")
        for problem in problems[:20]:
            print(f"  WRONG: {problem}")
        log = fleet.log()
        from_the_fault = log[log.find(" 500 for ") :][:6000] if " 500 for " in log else log[-6000:]
        print(
            from_the_fault if problems else "  nothing lost, doubled or half made, no gap, each job done once, verified"
        )
    return not problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="the form that CI runs")
    parser.add_argument("--seed", type=int, default=1, help="of the order and timing of the faults")
    parser.add_argument("--on", choices=DATABASES, action="append")
    options = parser.parse_args()
    passed = [run(database, SHORT if options.short else FULL, options.seed) for database in options.on or DATABASES]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
