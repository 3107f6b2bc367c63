"""The cost of a Randomize click in a small trial and a huge one: python -m benchmarks.click"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.server import Server
from benchmarks.trial import PASSWORD, SLUG, build, milliseconds
from benchmarks.visitor import Visitor

SMALL, LARGE, CLICKS, WARM_UP = 1_000, 100_000, 300, 10
MOST_GROWTH, MOST_MILLISECONDS = 1.5, 50
# The baseline: what a click would cost if it counted the records afresh.
RECOUNT = """
import time
from randomization.minimization.cells import tally
from randomization.models import Randomization
from trials.models.records import each_with_values
project, began = Project.objects.get(), time.perf_counter()
arms = dict(project.run.allocations.values_list("record", "arm"))
records = each_with_values(project.run.records.filter(allocation__isnull=False))
tally(Randomization(project).version().spec, [(values, arms[record.pk], ()) for record, values in records])
print(time.perf_counter() - began)
"""


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        stores = {
            size: build(Path(scratch) / str(size), randomized=size, waiting=CLICKS + WARM_UP)[0]
            for size in (SMALL, LARGE)
        }
        seconds: dict[int, list[float]] = {SMALL: [], LARGE: []}
        with Server(stores[SMALL]) as small, Server(stores[LARGE]) as large:
            visitors = {
                SMALL: Visitor(small.url, "site_staff", PASSWORD),
                LARGE: Visitor(large.url, "site_staff", PASSWORD),
            }
            # In turns, so that whatever else the machine does weighs on both alike.
            for click in range(1, CLICKS + WARM_UP + 1):
                for size, visitor in visitors.items():
                    seconds[size].append(visitor.randomize(SLUG, size + click))
                time.sleep(0.005)
        figures = {size: milliseconds(each[WARM_UP:]) for size, each in seconds.items()}
        print(f"{'Earlier allocations':>20}{'Median':>12}{'95th':>12}{'A recount':>14}")
        for size, (median, high) in figures.items():
            recount = float(stores[size].run("shell", "--verbosity", 0, "--command", RECOUNT)) * 1000
            print(f"{size:>20,}{median:>9.1f} ms{high:>9.1f} ms{recount:>11,.0f} ms")
    growth = figures[LARGE][0] / figures[SMALL][0]
    print(f"Growth {growth:.2f} (target {MOST_GROWTH}); 95th percentile target {MOST_MILLISECONDS} ms")
    return int(growth > MOST_GROWTH or figures[LARGE][1] >= MOST_MILLISECONDS)


if __name__ == "__main__":
    sys.exit(main())
