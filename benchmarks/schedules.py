"""Speed and memory of block schedules, beside a plain Python loop. Run as `python -m benchmarks.schedules`."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import TypeVar

from randomization.methods import schedules
from randomization.methods.schedules.signs import ArmList, signs_in
from randomization.methods.wichmann_hill import MODULI, MULTIPLIERS, State, stream_start

SEEDS = schedules.Seeds([123456789, 345678901, 567890123, 789012345])
# The number of blocks of each size in 1,000 places.
DESIGNS = {"blocks of 4": {4: 250}, "blocks of 2, 4 and 6": {2: 80, 4: 90, 6: 80}}
SIMULATIONS = 10_000
LOOPED_SIMULATIONS = 200

Result = TypeVar("Result")


def make_plan(counts: dict[int, int]) -> schedules.Plan:
    blocks = "".join(f"B{size},{'AP' * (size // 2)},Y\n" for size in counts)
    rows = "".join(f"S,1,B{size},{count}\n" for size, count in counts.items())
    return schedules.parse_plan(
        {
            "Blocks.csv": f"BlockKind,Treatments,Permute\n{blocks}".encode(),
            "Schemes.csv": f"Scheme,SuperBlock,BlockKind,Count\n{rows}".encode(),
            "Segments.csv": b"Segment,Scheme\nMain,S\n",
        }
    )


def plain_loop(counts: dict[int, int], state: State) -> list[int]:
    """The same draw a number at a time, with A as 0 and P as 1."""
    (x, y, z, t), (ax, ay, az, at), (mx, my, mz, mt) = state, MULTIPLIERS, MODULI

    def uniform() -> float:
        nonlocal x, y, z, t
        x, y, z, t = ax * x % mx, ay * y % my, az * z % mz, at * t % mt
        return (x / mx + y / my + z / mz + t / mt) % 1

    blocks = []
    for size, count in counts.items():
        patterns = sorted(set(permutations([0, 1] * (size // 2))))
        blocks += [(patterns[int(uniform() * len(patterns))], uniform()) for _ in range(count)]
    blocks.sort(key=lambda block: block[1])
    return [code for pattern, _ in blocks for code in pattern]


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The best time, which is the one least disturbed by other work on the machine."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        result = work()
        times.append(perf_counter() - start)
    return min(times), result


def write_files(counts: dict[int, int]) -> tuple[float, float]:
    """Seconds and peak megabytes, from reading the workbook to the last file. Run it in a process of its own."""
    start = perf_counter()
    with TemporaryDirectory() as scratch, schedules.output_folder(scratch) as open_file:
        schedules.write_schedule(make_plan(counts), SEEDS, open_file, workbook=False)
    return perf_counter() - start, peak_megabytes()


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    # On Linux ru_maxrss carries over the parent's peak.
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def report(what: str, figure: float, target: float, unit: str, beside: str = "") -> bool:
    verdict = "ok" if figure <= target else "MISSED"
    print(f"  {what:<38}{figure:8.3f} {unit:<3} target {target:<5g}{verdict:<7}{beside}".rstrip(), flush=True)
    return figure <= target


def measure(counts: dict[int, int]) -> bool:
    state = SEEDS.list_state("Main")
    million = {size: 1000 * count for size, count in counts.items()}
    (long_list,) = make_plan(million).lists
    seconds, draw = timed(lambda: schedules.draw_list(long_list, SEEDS), 3)
    loop_seconds, looped = timed(lambda: plain_loop(million, state))
    agree = draw.treatments[0].tolist() == looped
    met = [report("one list of 1,000,000, drawn", seconds, 0.25, "s", f"plain loop {loop_seconds:.2f} s")]

    arms = ["AP"[code] for code in looped]
    seconds, _ = timed(lambda: signs_in([ArmList("all", arms, {"A": 1, "P": 1})]), 3)
    tenth, _ = timed(lambda: signs_in([ArmList("a tenth", arms[:100_000], {"A": 1, "P": 1})]), 3)
    met.append(report("checked before it serves", seconds, 2, "s", f"a tenth of it {tenth:.2f} s"))

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, megabytes = pool.submit(write_files, million).result()
    met.append(report("written with its audit CSV files", seconds, 10, "s"))
    met.append(report("peak memory while writing", megabytes, 500, "MB"))

    plan = make_plan(counts)
    seconds, table = timed(lambda: schedules.draw_simulations(plan, SEEDS, range(1, SIMULATIONS + 1)), 3)
    streams = range(1, LOOPED_SIMULATIONS + 1)
    loop_seconds, rows = timed(lambda: [plain_loop(counts, stream_start(state, stream)) for stream in streams])
    agree &= table[:LOOPED_SIMULATIONS].tolist() == rows
    beside = f"plain loop {loop_seconds * SIMULATIONS / LOOPED_SIMULATIONS:.2f} s, scaled from {LOOPED_SIMULATIONS}"
    met.append(report("10,000 simulations of 1,000, drawn", seconds, 0.6, "s", beside))
    if not agree:
        print("  The plain loop gave OTHER allocations.")
    return agree and all(met)


def main() -> int:
    met = []
    for name, counts in DESIGNS.items():
        print(name)
        met.append(measure(counts))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
