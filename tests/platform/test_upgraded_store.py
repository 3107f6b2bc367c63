"""A live trial that a release stored can take a second randomization, and be backed up, restored and archived."""

import csv
import zipfile

import pytest

from benchmarks.server import Store
from tests.conduct.support import inspect
from tests.releases.stores import RELEASES, heads_of, rows, unpack

SLUG = "minimization"
HEPARIN = """
[randomizations.heparin]
method = "simple"
field = "second"
modes = [{ arms = [{ code = "H" }, { code = "N" }] }]
"""


def add_heparin(folder):
    with (folder / "project.toml").open("a") as file:
        file.write(HEPARIN)
    with (folder / "dictionary.csv").open("a", newline="") as file:
        csv.writer(file).writerow(
            ["second", "randomization", "", "radio", "Heparin", "H, Heparin | N, None", *[""] * 12]
        )


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
@pytest.mark.slow
def test_it_takes_a_second_randomization(release, tmp_path):
    store, restored = Store(unpack(release, tmp_path / "data")), Store(tmp_path / "restored")
    head = heads_of(release)[SLUG]
    export, heparin = ["export_allocations", SLUG, "--unblinded"], ["--randomization", "heparin"]
    before = store.run_all(["migrate"], ["export_project", SLUG, "--out", tmp_path / "files"], export)[-1]
    add_heparin(tmp_path / "files")
    signed = ["--by", "statistician", "--reason", "As planned"]

    *_, after, both, _ = store.run_all(
        ["import_project", tmp_path / "files/project.toml"],
        ["amend_design", SLUG, *heparin, *signed, "--approved-by", "investigator"],
        ["randomize", SLUG, "5", "next", *heparin],
        export,
        ["export_participants", SLUG, "--unblinded"],
        ["backup", tmp_path / "store.backup"],
    )
    assert after == before
    assert {row["record"]: row["heparin_number"] for row in rows(both) if row["heparin_number"]} == {
        "5": "1",
        "next": "2",
    }

    assert f"{SLUG}: paused, verified." in restored.run("restore", tmp_path / "store.backup")
    assert rows(restored.run("export_participants", SLUG, "--unblinded")) == rows(both)

    store.run_all(
        ["set_status", SLUG, "locked", *signed],
        ["release_codes", SLUG, *signed],
        ["archive", SLUG, "--out", tmp_path / "a.zip"],
    )
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        archive.extractall(tmp_path / "archive")
    assert "Allocations (heparin): 2 worked out again" in inspect(tmp_path / "archive", "--head", head)
