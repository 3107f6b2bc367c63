from datetime import timedelta

import pytest
from django.utils import timezone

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
def wait(redcap, monkeypatch):
    """Moves our clock and REDCap's on together: wait(hours=1)."""

    def move_on(**how_long):
        now, step = timezone.now, timedelta(**how_long)
        monkeypatch.setattr(timezone, "now", lambda: now() + step)
        redcap.clock_lead += step

    return move_on


@pytest.fixture
def trial(redcap):
    """Live, blinded and connected. It randomizes when the form enrollment is complete."""
    return support.connected(redcap)
