import re
import sqlite3
from contextlib import closing

import pytest

import trials
from benchmarks.server import Server, Store
from benchmarks.visitor import Visitor
from tests.releases.stores import RELEASES, assert_holds, heads_of, rows, unpack
from tests.support import PASSWORD

WITHDRAWN = "/projects/minimization/records/?show=Consent+withdrawn"
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_this_release_has_left_a_store():
    assert trials.__version__ in [each.name for each in RELEASES]


@each_release
def test_its_store_opens_whole_and_goes_on_as_it_would_have(release, tmp_path):
    store = Store(unpack(release, tmp_path / "data"))
    with Server(store, "--workers", 0) as server:
        monitor = Visitor(server.url, "monitor", PASSWORD)
        assert "Randomized, no. 1" in monitor.get("/projects/list/records/")
        (erased,) = re.findall(r'class="record-name" href="(.*?)"', monitor.get(WITHDRAWN))
        story = monitor.get(erased)
        assert all(each in story for each in ("Randomized as Female; now Male", "Identifiers erased", "Timeline"))
    assert_holds(store, release)

    slugs = list(heads_of(release))
    store.run_all(*(["randomize", slug, "next"] for slug in slugs))

    exports = store.run_all(*(["export_allocations", slug, "--unblinded"] for slug in slugs))
    drawn = [f"{slug} {rows(each)[-1]['allocation']}" for slug, each in zip(slugs, exports, strict=True)]
    assert drawn == (release / "next.txt").read_text().splitlines()


@each_release
def test_its_backup_restores_whole(release, tmp_path, make_store):
    store = make_store(tmp_path / "data")

    assert store.run("restore", release / "store.backup").count(": paused, verified.") == len(heads_of(release))

    assert_holds(store, release)


@each_release
def test_its_seeds_give_the_same_schedule(release, tmp_path):
    with closing(sqlite3.connect(unpack(release, tmp_path / "data") / "trialdraw.sqlite3")) as database:
        ((workbook,),) = database.execute("SELECT data FROM randomization_workbookfile")
        ((schedule,),) = database.execute("SELECT data FROM trials_filepiece WHERE name = 'schedule.csv'")
        seeds = [seed for (seed,) in database.execute("SELECT value FROM randomization_seed ORDER BY number")]
    (tmp_path / "w.xlsx").write_bytes(workbook)

    Store(tmp_path / "new").run("schedule", tmp_path / "w.xlsx", "--seeds", *seeds, "--live", "--out", tmp_path / "out")

    assert (tmp_path / "out/schedule.csv").read_bytes() == schedule
