"""A click that makes three randomizations, beside one that makes one: python -m benchmarks.factorial [sizes]"""

import statistics
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks.against_release import CLICKS, Trial
from benchmarks.server import ROOT
from benchmarks.trial import SITES, SLUG

SIZES, MOST = (1_000, 100_000), 2
KINDS = ("API click", "Button click")


def measure(folder: Path, size: int) -> dict[tuple[int, str], float]:
    """The median processor time, by the number of randomizations and the kind of click. Each is a minimization."""
    trials = {count: Trial(folder / str(count), ROOT, size, SITES, False, further=count - 1) for count in (1, 3)}
    seconds = defaultdict(list)
    with ExitStack() as processes:
        clickers = {}
        for count, trial in trials.items():
            trial.reset()
            trial.store.run("randomize", SLUG, "--all")
            clickers[count] = processes.enter_context(trial.clicking())
        # In turns, so that whatever else the machine does weighs on both alike.
        for record, kind in enumerate(KINDS * CLICKS, size + 1):
            for count, click in clickers.items():
                seconds[count, kind].append(click(kind, record))
    for count, trial in trials.items():
        assert trial.store.query("SELECT count(*) FROM randomization_allocation") == [(count * (size + 2 * CLICKS),)]
    return {key: statistics.median(each) for key, each in seconds.items()}


def main(sizes: list[int]) -> int:
    missed = False
    print(f"{'Earlier allocations':>20}  {'Click':<14}{'One':>10}{'Three':>10}{'Times':>8}{'Under':>7}")
    for size in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            seconds = measure(Path(scratch), size)
        for kind in KINDS:
            one, three = seconds[1, kind] * 1000, seconds[3, kind] * 1000
            print(f"{size:>20,}  {kind:<14}{one:>7.1f} ms{three:>7.1f} ms{three / one:>8.2f}{MOST:>7}", flush=True)
            missed |= three / one >= MOST
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(list(map(int, sys.argv[1:])) or list(SIZES)))
