"""Lists, the admin and the bulk commands at 20,000 records and 500 sites: python -m benchmarks.pages"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.server import Server
from benchmarks.trial import PASSWORD, SLUG, build, milliseconds, timed
from benchmarks.visitor import Visitor

BASELINE, SIZE, VISITS, MOST_MILLISECONDS = 500, 20_000, 20, 300
PAGES = {
    "data_manager": [
        *("records/", "records/?q=77&show=Not+randomized", "records/?page=400", "records/add/", "records/1/"),
        "records/?q=no+such+kit",
        *("allocations/", "allocations/?q=77", "batch/", "audit/", "audit/?record=77", "audit/?kind=configured"),
    ],
    "designer": [
        *("/admin/trials/project/1/change/", "/admin/trials/site/", "/admin/trials/site/?q=site7"),
        *("/admin/trials/member/add/", "/admin/randomization/design/1/change/"),
    ],
}


def measure(folder: Path, size: int) -> tuple[dict[str, float], dict[str, float]]:
    store, commands = build(folder, randomized=size, waiting=50)
    commands |= {name: timed(store, name, SLUG) for name in ("export_records", "export_allocations", "verify")}
    pages = {}
    with Server(store) as server:
        for role, paths in PAGES.items():
            visitor = Visitor(server.url, role, PASSWORD)
            for path in paths:
                seconds = []
                for _ in range(VISITS):
                    began = time.perf_counter()
                    visitor.get(path if path.startswith("/") else f"/projects/{SLUG}/{path}")
                    seconds.append(time.perf_counter() - began)
                pages[path] = milliseconds(seconds)[0]
    return pages, commands


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (measure(Path(scratch) / str(size), size) for size in (BASELINE, SIZE))
    print(f"{'Records':<42}{BASELINE:>10,}{SIZE:>10,}")
    for unit, few, many in zip(("ms", "s"), small, large, strict=True):
        for name in few:
            print(f"{name:<42}{few[name]:>10.1f}{many[name]:>10.1f} {unit}")
    print(f"Target: every page's median under {MOST_MILLISECONDS} ms")
    return int(max(large[0].values()) >= MOST_MILLISECONDS)


if __name__ == "__main__":
    sys.exit(main())
