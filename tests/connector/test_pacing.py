from bisect import bisect_left
from unittest import mock

import pytest

from benchmarks.stand_in import BANS_ABOVE, StandIn
from randomization.connector import pacing
from randomization.connector.errors import RedcapError
from tests.connector.support import FIELDS, GROUPS, connected, enroll, randomized


class Clock:
    """Time passes only while somebody sleeps."""

    def __init__(self):
        self.now = 1e9

    def time(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(db):
    with mock.patch.object(pacing, "time", Clock()) as made:
        yield made


def most_in_a_minute(moments):
    return max(bisect_left(moments, each + 60) - at for at, each in enumerate(moments))


def test_no_minute_has_a_third_of_the_requests_at_which_redcap_bans(clock):
    moments = []
    for at in range(700):
        clock.sleep(300 if at == 400 else 0)
        pacing.wait_for_turn("redcap")
        moments.append(clock.now)

    assert 150 <= most_in_a_minute(moments) < BANS_ABOVE / 3
    assert moments[pacing.BURST - 2] == moments[0]


def test_every_request_of_every_project_on_one_server_waits_its_turn(clock):
    moments = []
    with StandIn(FIELDS, groups=GROUPS) as redcap, StandIn(FIELDS, groups=GROUPS, project_id=2) as other:
        redcap.fault = other.fault = lambda asked, answer: moments.append(clock.now) or answer()
        project = connected(redcap)
        connected(other, slug="other", live=False)
        for name in range(10):
            enroll(redcap, str(name))

    assert len(randomized(project)) == 10
    assert moments[-1] - moments[0] >= (len(moments) - pacing.BURST - 1) * pacing.SECONDS_APART > 0


def test_a_long_queue_is_refused_and_a_clock_put_back_stalls_nobody(clock):
    with mock.patch.object(clock, "sleep"), pytest.raises(RedcapError, match="Try again in a minute"):
        list(map(pacing.wait_for_turn, ["redcap"] * 100))

    clock.now = began = clock.now - 3600
    pacing.wait_for_turn("redcap")

    assert clock.now - began < 1
