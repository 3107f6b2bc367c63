from bisect import bisect_left
from collections import Counter
from unittest import mock

import pytest

from benchmarks.stand_in import BANS_ABOVE, StandIn
from randomization.connector import pacing
from randomization.connector.client import Client
from randomization.connector.errors import RedcapError
from tests.connector.support import FIELDS, GROUPS, READY, connected, enroll, fire, randomized, sync


class Clock:
    """Time passes only while somebody sleeps."""

    def __init__(self):
        self.now = 1e9

    def time(self):
        return self.now

    monotonic = time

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


def test_saves_during_a_long_sweep_wait_for_no_turn_and_need_no_more_requests(clock, monkeypatch):
    post, saved_at, written_at = Client._post, [], []

    def post_and_save(client, form):
        answer = post(client, form)
        if "data" in form:
            written_at.append(clock.now)
        elif form.get("records[0]") in ("earlier-50", "earlier-52", "earlier-54"):
            name = form["records[0]"].replace("earlier", "new")
            redcap.put(name, group="north", **READY)
            fire(redcap, name)
            saved_at.append(clock.now)
        return answer

    with StandIn(FIELDS, groups=GROUPS) as redcap:
        for at in range(60):
            redcap.put(f"earlier-{at}", group="south", sex="F")
        project = connected(redcap)
        sync()
        monkeypatch.setattr(Client, "_post", post_and_save)
        monkeypatch.setattr("randomization.connector.sync.NAMES_PER_REQUEST", 1)
        sync("--all")

    reads = Counter(each.asked.get("records[0]") for each in redcap.requests)
    assert randomized(project) == ["new-50", "new-52", "new-54"]
    assert written_at == saved_at
    assert reads["new-50"] == reads["new-54"] == 3


def test_staff_who_take_every_turn_hold_up_a_sweep_only_for_a_while(clock):
    def serve_staff():
        pacing.wait_for_turn("redcap")
        return True

    list(map(pacing.wait_for_turn, ["redcap"] * pacing.BURST))
    began = clock.now
    pacing.wait_for_spare_turn("redcap", serve_staff)

    assert clock.now - began == pytest.approx(pacing.LONGEST_WAIT_FOR_STAFF, abs=1)


def test_a_long_queue_is_refused_and_a_clock_put_back_stalls_nobody(clock):
    with mock.patch.object(clock, "sleep"), pytest.raises(RedcapError, match="Try again in a minute"):
        list(map(pacing.wait_for_turn, ["redcap"] * 100))

    clock.now = began = clock.now - 3600
    pacing.wait_for_turn("redcap")

    assert clock.now - began < 1
