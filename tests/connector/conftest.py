import pytest

from benchmarks.stand_in import StandIn
from randomization.connector import pacing
from tests.connector import support


@pytest.fixture
def redcap(db, monkeypatch):
    # Only test_pacing.py waits its turn.
    monkeypatch.setattr(pacing, "SECONDS_APART", 0)
    with StandIn(support.FIELDS, groups=support.GROUPS) as stand_in:
        yield stand_in


@pytest.fixture
def trial(redcap):
    """Live, blinded and connected. It randomizes when the form enrollment is complete."""
    return support.connected(redcap)
