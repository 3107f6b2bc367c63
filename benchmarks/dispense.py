"""The cost of a Dispense click with a small shelf and a huge one: python -m benchmarks.dispense"""

import re
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.server import ROOT, Server, Store
from benchmarks.trial import PASSWORD, milliseconds
from benchmarks.visitor import Visitor

SMALL, LARGE, CLICKS, WARM_UP = 1_000, 100_000, 200, 10
MOST_GROWTH = 1.2
SLUG = "demo-titration"
# The baseline: what a click would add if it read the site's shelf.
READ_THE_SHELF = """
import time
began = time.perf_counter()
sorted(Project.objects.get().run.kits.filter(state="in_stock").values_list("number", flat=True))
print(time.perf_counter() - began)
"""


def build(folder: Path, kits: int) -> Store:
    """The worst case: every kit is of one type, at one site."""
    store, file = Store(folder), folder.with_suffix(".csv")
    rows = (f"{name},city,{'FM'[name % 2]},70,5\n" for name in range(1, CLICKS + WARM_UP + 1))
    file.write_text("record_id,redcap_data_access_group,sex,weight,dose_2\n" + "".join(rows))
    counts = [f"A={kits // 2}", f"P={kits // 2}", "--type", "5"]
    store.run_all(
        ["migrate"],
        ["import_project", ROOT / "randomization/demo/titration/project.toml"],
        ["import_records", SLUG, file],
        ["kits", SLUG, "generate", *counts, "--expires", "2999-12-31"],
        ["kits", SLUG, "send", "city", *counts],
        ["randomize", SLUG, "--all"],
    )
    store.run("add_member", SLUG, "site_staff", "--role", "site_staff", "--password-stdin", stdin=PASSWORD)
    return store


def click(nurse: Visitor, record: int) -> float:
    """From the click on Confirm to the page with the kit's number."""
    path = f"/projects/{SLUG}/records/{record}/dispense/week_2/"
    (confirmed,) = re.findall(r'name="confirmed" value="(\w+)"', nurse.get(path))
    began = time.perf_counter()
    assert "Kit to give" in nurse.post(path, {"confirmed": confirmed})
    return time.perf_counter() - began


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        stores = {size: build(Path(scratch) / str(size), size) for size in (SMALL, LARGE)}
        seconds: dict[int, list[float]] = {SMALL: [], LARGE: []}
        with Server(stores[SMALL]) as small, Server(stores[LARGE]) as large:
            nurses = {
                size: Visitor(each.url, "site_staff", PASSWORD) for size, each in ((SMALL, small), (LARGE, large))
            }
            # In turns, so that whatever else the machine does weighs on both alike.
            for record in range(1, CLICKS + WARM_UP + 1):
                for size, nurse in nurses.items():
                    seconds[size].append(click(nurse, record))
        figures = {size: milliseconds(each[WARM_UP:]) for size, each in seconds.items()}
        print(f"{'Kits':>10}{'Median':>12}{'95th':>12}{'Reading the shelf':>20}")
        for size, (median, high) in figures.items():
            reading = float(stores[size].run("shell", "--verbosity", 0, "--command", READ_THE_SHELF)) * 1000
            print(f"{size:>10,}{median:>9.1f} ms{high:>9.1f} ms{reading:>17,.1f} ms")
    growth = figures[LARGE][0] / figures[SMALL][0]
    print(f"Growth {growth:.2f} (target {MOST_GROWTH})")
    return int(growth > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
