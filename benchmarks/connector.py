"""From a save in REDCap to its number there, and the cost of an idle poll: python -m benchmarks.connector"""

import json
import re
import sys
import tempfile
import time
from bisect import bisect_left
from datetime import timedelta
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.server import Server, Store
from benchmarks.stand_in import TOKEN, StandIn
from benchmarks.trial import PASSWORD, milliseconds
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import write_dictionary

SLUG, SMALL, LARGE, SAVES, POLLS = "trial", 200, 20_000, 60, 20
SECONDS_BETWEEN_SAVES = 2
MOST_MILLISECONDS, MOST_GROWTH = 2_000, 1.5
_FIELDS = [
    FieldSpec("record_id", "enrollment", label="Participant"),
    FieldSpec("sex", "enrollment", type="radio", label="Sex", choices_or_formula="F, Female | M, Male"),
    FieldSpec("arm", "result", type="radio", label="Allocation", choices_or_formula="A, Aspirin | P, Placebo"),
    FieldSpec("rand_no", "result", label="Randomization number", validation="integer"),
    FieldSpec("rand_status", "result", label="Randomization status"),
]
_DESIGN = {
    **{"field": "arm", "number_field": "rand_no", "status_field": "rand_status", "on_submit": "enrollment"},
    "strata": ["redcap_data_access_group"],
    "modes": [{"arms": [{"code": "A"}, {"code": "P"}], "variables": ["sex"]}],
}
_PRELUDE = """
import json, statistics, time
from django.db import connection
from django.test.utils import CaptureQueriesContext
from randomization.connector import polling, sync, worker
from randomization.models import RedcapConnection
"""
# A worker's whole pass, each time that a poll has fallen due. Our clock is made to run fast.
_IDLE_POLLS = f"""
from django.utils import timezone
from unittest import mock
began_at, seconds = timezone.now(), []
RedcapConnection.objects.update(polled_at=began_at)
for minutes in range(1, {POLLS} + 1):
    timezone.now = mock.Mock(return_value=began_at + minutes * polling.POLL_EVERY)
    RedcapConnection.objects.update(checked_at=timezone.now())
    began = time.process_time()
    with CaptureQueriesContext(connection) as queries:
        (due,) = worker.due()
        worker.serve(due)
    seconds.append(time.process_time() - began)
print(json.dumps([statistics.median(seconds), len(queries)]))
"""
# The baseline: what a poll would cost if it read every record.
_SWEEP = """
began = time.process_time()
sync.sync_now(RedcapConnection.objects.get().project, sweep=True)
print(time.process_time() - began)
"""


def stand_in() -> StandIn:
    redcap = StandIn(_FIELDS, groups={"north": "North", "south": "South"})
    redcap.settings["in_production"] = 0  # It serves a test run.
    return redcap


def set_up(store: Store, redcap: StandIn) -> None:
    """For a store that is migrated."""
    folder = store.folder.parent
    (folder / "dictionary.csv").write_text(write_dictionary(redcap.fields.values()))
    document = {"format": 1, "slug": SLUG, "title": "A trial", "dictionary": "dictionary.csv", "randomization": _DESIGN}
    (folder / "project.toml").write_text(tomli_w.dumps(document))
    store.run("import_project", folder / "project.toml")
    store.run("add_member", SLUG, "designer", "--role", "designer", "--password-stdin", stdin=PASSWORD)


def connect(store: Store, redcap: StandIn) -> str:
    """Returns the path of the trigger's address."""
    said = store.run("connect_redcap", SLUG, "--url", redcap.url, "--token-stdin", stdin=TOKEN)
    return str(re.findall(r"/triggers/\S+", said)[0])


def enroll(redcap: StandIn, name: str) -> None:
    redcap.save(name, "enrollment", group="north", sex="FM"[len(name) % 2], enrollment_complete="2")


def _shell(store: Store, script: str) -> Any:
    return json.loads(store.run("shell", "--no-imports", "--command", _PRELUDE + script).splitlines()[-1])


def _measure(folder: Path, size: int) -> tuple[float, float]:
    """Prints a row. Returns the 95th percentile from save to write, and the processor time of an idle poll."""
    folder.mkdir()
    store = Store(folder / "data")
    store.run("migrate")
    with stand_in() as redcap:
        # Its clock is nine hours behind ours, and these were last changed two days ago.
        redcap.clock_lead = -timedelta(days=2, hours=9)
        for at in range(size):
            redcap.put(f"earlier-{at}", group="south", sex="FM"[at % 2])
        redcap.clock_lead += timedelta(days=2)
        set_up(store, redcap)
        path = connect(store, redcap)
        store.run("sync_redcap", SLUG)
        time.sleep(1)  # Until then, a poll asks again for the second of the latest change.
        requests, rows = len(redcap.requests), redcap.rows_served
        poll, queries = _shell(store, _IDLE_POLLS)
        requests, rows = len(redcap.requests) - requests, redcap.rows_served - rows
        sweep = _shell(store, _SWEEP)
        seconds = []
        with Server(store) as server:
            redcap.trigger_url = server.url + path
            time.sleep(15)  # For the worker to start, and the sweep's requests to stop counting.
            for name in map(str, range(SAVES)):
                began = time.perf_counter()
                enroll(redcap, name)
                assert redcap.wait_for(name, "rand_no")
                seconds.append(time.perf_counter() - began)
                time.sleep(max(SECONDS_BETWEEN_SAVES - seconds[-1], 0))
        moments = [each.at for each in redcap.requests]
    median, high = milliseconds(seconds)
    busiest = max(bisect_left(moments, each + 60) - at for at, each in enumerate(moments))
    idle = f"{poll * 1000:>9.1f} ms{requests / POLLS:>10.1f}{rows / POLLS:>6.0f}{queries:>9}"
    print(f"{size:>8,}{median:>9,.0f} ms{high:>9,.0f} ms{idle}{sweep * 1000:>12,.0f} ms{busiest:>16}", flush=True)
    return high, poll


def main() -> int:
    idle = f"{'Idle poll':>12}{'Requests':>10}{'Rows':>6}{'Queries':>9}"
    print(f"{'Records':>8}{'Median':>12}{'95th':>12}{idle}{'Reading all':>15}{'Busiest minute':>16}")
    with tempfile.TemporaryDirectory() as scratch:
        (small_high, small_poll), (large_high, large_poll) = (
            _measure(Path(scratch) / str(it), it) for it in (SMALL, LARGE)
        )
    growth = large_poll / small_poll
    print(
        f"Growth of an idle poll {growth:.2f} (target {MOST_GROWTH}); 95th percentile target {MOST_MILLISECONDS:,} ms"
    )
    return int(growth > MOST_GROWTH or max(small_high, large_high) >= MOST_MILLISECONDS)


if __name__ == "__main__":
    sys.exit(main())
