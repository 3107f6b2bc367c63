"""Whatever a command writes can be read only by its owner, however permissive the caller's umask is."""

import os
import stat

import pytest

from benchmarks.server import Store
from randomization.methods.schedules import output_folder
from tests.lists.support import EXAMPLE, SEEDS


@pytest.fixture(autouse=True)
def permissive_umask():
    earlier = os.umask(0)
    yield
    os.umask(earlier)


def open_to_others(folder):
    return [path for path in folder.rglob("*") if stat.S_IMODE(path.stat().st_mode) & 0o077]


def test_a_schedules_files_are_private_while_they_are_written_and_after(tmp_path):
    with output_folder(tmp_path / "out") as open_file, open_file("schedule.csv") as stream:
        stream.write(b"arms")
        assert open_to_others(tmp_path) == []

    assert ((tmp_path / "out/schedule.csv").read_bytes(), open_to_others(tmp_path)) == (b"arms", [])


def test_commands_make_only_private_files_and_folders(tmp_path):
    (tmp_path / "practices.csv").write_text("practice,size\n" + "".join(f"p{at},{at * at}\n" for at in range(12)))
    # A data folder that somebody made beforehand keeps its mode, so the files in it must be private themselves.
    data, out = tmp_path / "data", tmp_path / "out"
    data.mkdir()
    out.mkdir()
    store = Store(data)

    store.run("schedule", EXAMPLE, "--seeds", *SEEDS, "--live", "--out", out / "new/schedule")
    store.run("balance_clusters", tmp_path / "practices.csv", "--id", "practice", "--out", out / "draw")
    store.run("assess", EXAMPLE, "--simulations", 100, "--out", out / "report")
    store.run("migrate")
    store.run("backup", out / "store.backup")

    written = {path.name for path in (*data.iterdir(), *out.rglob("*"))}
    assert {"trialdraw.sqlite3", "secret_key", "schedule.xlsx", "allocation.csv", "report", "store.backup"} <= written
    assert open_to_others(data) + open_to_others(out) == []
