"""The archive's verifier knows each method by name, and still passes the trials that a release stored."""

import zipfile

import pytest

from benchmarks.server import Store
from randomization.allocation.method import METHODS
from randomization.inspector import verify
from tests.conduct.support import Trial, inspect
from tests.inspector.test_inspector import verdict
from tests.releases.stores import RELEASES, heads_of, unpack


def test_it_knows_every_method_of_the_app():
    assert set(METHODS) <= set(verify.METHODS)


def test_a_method_that_it_does_not_know_is_refused_by_name(db, tmp_path, monkeypatch):
    trial = Trial.of()
    trial.enroll(1)
    folder = trial.archive(tmp_path)
    assert verdict(folder).endswith("Verified.")

    monkeypatch.delitem(verify.METHODS, "minimization")

    assert 'This verifier does not know the method "minimization". It knows: list, ' in verdict(folder)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_it_passes_the_archives_of_a_released_store(release, tmp_path):
    store = Store(unpack(release, tmp_path / "data"))
    heads = heads_of(release)
    commands = [["migrate"]]
    for slug in heads:
        commands += [
            ["set_status", slug, "locked", "--by", "investigator", "--reason", "Done"],
            ["release_codes", slug, "--by", "statistician", "--reason", "Done"],
            ["archive", slug, "--out", tmp_path / f"{slug}.zip"],
        ]
    store.run_all(*commands)

    for slug in heads:
        with zipfile.ZipFile(tmp_path / f"{slug}.zip") as archive:
            archive.extractall(tmp_path / slug)
        assert inspect(tmp_path / slug, "--head", heads[slug]).endswith("Verified.\n")
