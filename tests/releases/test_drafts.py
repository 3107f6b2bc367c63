"""A draft that 0.2.0 stored keeps its rule, although the defaults have changed."""

import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.server import Store
from tests.releases.stores import unpack


@pytest.mark.parametrize(
    ("factor", "percent", "exported"),
    [("", None, ("none", False)), ("S", 20, ("S", False)), ("S", 40, ("S", True))],
)
def test_its_export_states_what_it_did(tmp_path, factor, percent, exported):
    folder = unpack(Path(__file__).parent / "0.2.0", tmp_path / "data")
    with closing(sqlite3.connect(folder / "trialdraw.sqlite3")) as database, database:
        database.execute(
            "UPDATE randomization_design SET random_factor = ?, random_percent = ?, preserve_ratio = 0 "
            "WHERE method = 'minimization'",
            [factor, percent],
        )

    Store(folder).run_all(["migrate"], ["export_project", "minimization", "--out", tmp_path / "out"])

    design = tomllib.loads((tmp_path / "out/project.toml").read_text())["randomization"]
    assert (design["random_factor"], design["ratio_may_drift"]) == exported
