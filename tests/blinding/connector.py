"""A blinded trial that is kept in REDCap, where somebody has typed a guess into the allocation field."""

import atexit
import json
from contextlib import ExitStack
from functools import cache
from unittest import mock

from benchmarks.stand_in import StandIn
from randomization.connector import connecting, systems
from randomization.connector.sync import sync_now
from tests import support
from tests.blinding.crawler import Request
from tests.connector.support import FIELDS, GROUPS, READY, make_project

TRIGGER_SECRET = "cd" * 32


@cache
def _redcap():
    """One for all the worlds, since pages show its address."""
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(StandIn(FIELDS, groups=GROUPS))


def unpaced():
    return mock.patch("randomization.connector.pacing.SECONDS_APART", 0)


def calls_of_another_system(project):
    """For somebody randomized, somebody new, and a name that is taken."""
    if project.slug not in ("trial", "live"):
        return []
    with mock.patch("randomization.connector.systems.secrets", mock.Mock(token_hex=lambda _: project.slug)):
        token = systems.issue_token(support.shell(project), "Castor")
    asked = [("1", "north"), ("called", "north"), ("1", "south")]
    bodies = (json.dumps({"record": name, "site": site, "by": "jo", "values": {"sex": "M"}}) for name, site in asked)
    return [Request("/api/randomize/", body, token=token) for body in bodies]


def kept_in_redcap(staff):
    redcap = _redcap()
    redcap.settings["in_production"] = 0
    redcap.records.clear()
    redcap.requests.clear()
    redcap.put("earlier", group="north", **READY)
    project = make_project(redcap, "kept")
    staff(project)
    with mock.patch("randomization.connector.connecting.secrets", mock.Mock(token_hex=lambda _: TRIGGER_SECRET)):
        connecting.connect("kept", redcap.url, redcap.token, actor="tester")
    project.refresh_from_db()
    redcap.locked = {("3", "randomization")}
    for name in "123":
        redcap.put(name, group="north", **READY)
    redcap.put("ready", group="north", sex="F", consent="1")
    redcap.put("refused", group="north", **READY | {"consent": "0"})
    sync_now(project)
    redcap.put("1", arm="A", sex="M")
    redcap.put("2", arm="P", when="")
    sync_now(project)
    # The crawler asks far more often than any person could.
    redcap.fault = lambda asked, answer: redcap.requests.clear() or answer()
    return project
