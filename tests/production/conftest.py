import pytest

from benchmarks.server import Store
from tests.releases.stores import RELEASES, unpack


@pytest.fixture
def running_trials(tmp_path):
    """The latest release's SQLite store, brought up to date, with a live trial of each method."""
    store = Store(unpack(RELEASES[-1], tmp_path / "original"))
    store.run("migrate")
    return store
