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


@pytest.mark.parametrize(("ratio", "stated"), [("1", None), ("id", 0)])
def test_it_keeps_the_plain_rule_only_for_a_ratio_that_is_already_unequal(tmp_path, ratio, stated):
    store = Store(unpack(Path(__file__).parent / "0.2.0", tmp_path / "data"))
    store.query("UPDATE randomization_design SET preserve_ratio = 0")
    store.query(f"UPDATE randomization_arm SET ratio = {ratio}")

    store.run("migrate")

    choices = "SELECT DISTINCT json_extract(stated_json, '$.preserve_ratio') FROM randomization_design"
    assert store.query(f"{choices} WHERE method = 'minimization'") == [(stated,)]


def test_its_rows_are_kept_in_their_order(tmp_path):
    folder = unpack(Path(__file__).parent / "0.2.0", tmp_path / "data")
    with closing(sqlite3.connect(folder / "trialdraw.sqlite3")) as database, database:
        [(design, site, code)] = database.execute(
            "SELECT design.id, site.id, code FROM randomization_design design JOIN trials_site site USING (project_id) "
            "WHERE method = 'minimization' LIMIT 1"
        )
        database.executescript(f"""
            DELETE FROM randomization_stratumfield; DELETE FROM randomization_duplicatefield;
            DELETE FROM randomization_sitetarget;
            INSERT INTO randomization_stratumfield (design_id, reference) VALUES ({design}, 'z'), ({design}, 'a');
            INSERT INTO randomization_duplicatefield (design_id, reference) VALUES ({design}, 'born');
            INSERT INTO randomization_sitetarget (design_id, site_id, target) VALUES ({design}, {site}, 0);
            INSERT INTO randomization_mode (id, design_id, value) VALUES (99, {design}, 'child');
            INSERT INTO randomization_arm (mode_id, code, label, ratio) VALUES (99, 'P', '', 1), (99, 'A', 'Syrup', 2);
            INSERT INTO randomization_variable (mode_id, reference, weight) VALUES (99, 'y', 3), (99, 'b', 1);
        """)

    Store(folder).run_all(["migrate"], ["export_project", "minimization", "--out", tmp_path / "out"])

    design = tomllib.loads((tmp_path / "out/project.toml").read_text())["randomization"]
    assert (design["strata"], design["duplicate_fields"], design["site_targets"]) == (["z", "a"], ["born"], {code: 0})
    assert design["modes"][-1] == {
        "value": "child",
        "arms": [{"code": "P", "ratio": 1}, {"code": "A", "label": "Syrup", "ratio": 2}],
        "variables": ["y", "b"],
        "weights": {"y": 3, "b": 1},
    }
