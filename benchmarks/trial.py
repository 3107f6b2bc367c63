"""A made-up trial of any size, with the design of examples/ist: six variables, one of them 500 sites."""

import random
import statistics
import time
from collections.abc import Sequence
from io import StringIO
from pathlib import Path

from benchmarks.server import ROOT, Store
from trials.tables import write_csv

SLUG, SITES, PASSWORD = "ist", 500, "only-for-benchmarks"
_LEVELS = {"sex": "FM", "rconsc": "FDU", "ratrial": "NY", "stype": ["TACS", "PACS", "LACS", "POCS", "OTH"]}


def records_file(first: int, count: int, sites: int = SITES) -> bytes:
    chance, text = random.Random(first), StringIO()
    rows = (
        [
            name,
            f"site{name % sites}",
            chance.randint(30, 95),
            chance.randint(1, 48),
            *map(chance.choice, _LEVELS.values()),
        ]
        for name in range(first, first + count)
    )
    write_csv(text, ["row", "redcap_data_access_group", "age", "rdelay", *_LEVELS], rows)
    return text.getvalue().encode()


def timed(store: Store, *arguments: object) -> float:
    began = time.perf_counter()
    store.run(*arguments)
    return time.perf_counter() - began


def build(folder: Path, *, randomized: int, waiting: int) -> tuple[Store, dict[str, float]]:
    """Records have the ids 1, 2, 3 and so on, the randomized first. Also gives the seconds that each step took."""
    store, file = Store(folder), folder.with_suffix(".csv")
    store.run("migrate")
    store.run("import_project", ROOT / "examples/ist/project.toml")
    file.write_bytes(records_file(1, randomized))
    seconds = {
        "import": timed(store, "import_records", SLUG, file),
        "randomize": timed(store, "randomize", SLUG, "--all"),
    }
    file.write_bytes(records_file(randomized + 1, waiting))
    store.run("import_records", SLUG, file)
    for role in ("site_staff", "data_manager", "statistician", "designer"):
        store.run("add_member", SLUG, role, "--role", role, "--password-stdin", stdin=PASSWORD)
    return store, seconds


def milliseconds(seconds: Sequence[float]) -> tuple[float, float]:
    """The median and the 95th percentile."""
    return statistics.median(seconds) * 1000, statistics.quantiles(seconds, n=20, method="inclusive")[-1] * 1000
