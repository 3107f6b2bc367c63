"""Randomize clicks while a job runs, beside clicks on an idle server: python -m benchmarks.busy"""

import itertools
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.server import Server
from benchmarks.trial import PASSWORD, SLUG, build, milliseconds, records_file
from benchmarks.visitor import Visitor

FIRST, FOR_CLICKS, RECORDS, PAUSE_SECONDS, MOST_MILLISECONDS = 100, 3_000, 20_000, 0.05, 500
BASE = f"/projects/{SLUG}"


def clicks_while(busy: Callable[[], bool], nurse: Visitor, records: Iterator[int]) -> list[float]:
    seconds = []
    while busy():
        seconds.append(nurse.randomize(SLUG, next(records)))
        time.sleep(PAUSE_SECONDS)
    return seconds


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        store, _ = build(Path(scratch) / "data", randomized=FIRST, waiting=FOR_CLICKS)
        # The data manager's batch must leave the nurse's records alone.
        store.run("add_member", SLUG, "data_manager", "--role", "data_manager", "--site", "site0")
        with Server(store) as server:
            nurse, manager, statistician = (
                Visitor(server.url, role, PASSWORD) for role in ("site_staff", "data_manager", "statistician")
            )
            # Names are ids here, and every 500th is at the data manager's site.
            records = (each for each in range(FIRST + 1, FIRST + FOR_CLICKS) if each % 500)

            def during(starter: Visitor) -> list[float]:
                page = starter.path
                seconds = clicks_while(lambda: "data-running-job" in starter.get(page), nurse, records)
                assert "The job failed" not in starter.get(page)
                return seconds

            idle = itertools.count()
            found = {"Nothing": clicks_while(lambda: next(idle) < 100, nurse, records)}
            file = records_file(10_000, RECORDS, sites=1)
            manager.post(f"{BASE}/import/", {}, {"file": ("records.csv", file)})
            found[f"An import of {RECORDS:,}"] = during(manager)
            manager.post(f"{BASE}/batch/", {"last": 10**9})
            found[f"A batch of {RECORDS:,}"] = during(manager)
            answers = {"arms": "A\nN", "layout": "parallel", "block_sizes": 4, "length": 1_000_000, "run_type": "dummy"}
            statistician.post(f"{BASE}/schedules/short-form/", answers)
            statistician.post(f"{BASE}/schedules/1/", {"step": "generate", "simulations": 20})
            found["A schedule of 1,000,000"] = during(statistician)
    print(f"{'Running meanwhile':<26}{'Clicks':>7}{'Median':>11}{'95th':>11}{'Slowest':>11}")
    for name, seconds in found.items():
        figures = "".join(f"{figure:>8.0f} ms" for figure in (*milliseconds(seconds), max(seconds) * 1000))
        print(f"{name:<26}{len(seconds):>7}{figures}")
    print(f"Target: the 95th percentile under {MOST_MILLISECONDS} ms")
    return int(any(milliseconds(seconds)[1] >= MOST_MILLISECONDS for seconds in found.values()))


if __name__ == "__main__":
    sys.exit(main())
