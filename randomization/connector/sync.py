"""One pass over a connected project: it reads what has changed, randomizes who is ready, and writes what is owed."""

import time
from datetime import timedelta
from functools import partial

from django.db.models import Q
from django.utils import timezone

from randomization.connector import checking, copying, owing, pacing, polling, reminders, submissions, watching, writing
from randomization.connector.bridge import NAMES_PER_REQUEST, Bridge
from randomization.connector.errors import Rejected
from randomization.connector.lease import leased
from randomization.models import RedcapConnection
from trials import database
from trials.errors import Refusal
from trials.models import Project
from trials.models.records import chunks

CHECK_EVERY = timedelta(minutes=10)
LONGEST_WAIT_SECONDS = 60
_LEASE_PATIENCE_SECONDS = 120


def ask_for_whole_pass(project: Project, *, sweep: bool = False) -> None:
    """The next pass then compares the set-up, polls, and tries every write, whether or not they are due."""
    with database.writing(project) as locked:
        locked.run.redcap_records.filter(write_due_at__gt=timezone.now()).update(write_due_at=timezone.now())
        now_due = {"swept_at": None, "latest_change_seen_at": None} if sweep else {}
        RedcapConnection.objects.filter(project=locked).update(check_asked=True, retry_at=None, **now_due)


def sync_now(project: Project, *, sweep: bool = False) -> None:
    """One whole pass, after any that is under way."""
    Bridge.of(project)
    deadline = time.monotonic() + _LEASE_PATIENCE_SECONDS
    while True:
        with leased(project.redcap.pk) as is_ours:
            if is_ours:
                ask_for_whole_pass(project, sweep=sweep)
                return run_pass(project)
        if time.monotonic() > deadline:
            raise Refusal("A worker is busy with this project's REDCap, and will do all that this would.")
        time.sleep(0.2)


def run_pass(project: Project) -> None:
    """The caller holds the lease. A failure is kept for the status page, and raised."""
    try:
        while _take_turns(Bridge.of(project)):
            pass
    except Refusal as failure:
        note_failure(project, str(failure))
        raise
    project.refresh_from_db()
    connection = RedcapConnection.objects.get(project=project)
    if connection.failures or connection.error:
        connection.change(error="", failures=0, retry_at=None)
    reminders.remind(project, connection)


def note_failure(project: Project, said: str) -> None:
    project.refresh_from_db()
    connection = RedcapConnection.objects.get(project=project)
    wait = timedelta(seconds=min(2 ** min(connection.failures, 10), LONGEST_WAIT_SECONDS))
    # The next pass begins with the set-up, which shows both whether REDCap is back and whether a field has gone.
    connection.change(error=said, failures=connection.failures + 1, retry_at=timezone.now() + wait, checked_at=None)
    reminders.remind(project, connection)


def _take_turns(bridge: Bridge) -> bool:
    """A little of each kind of work, so that neither a flood of triggers nor a sweep holds up the rest."""
    connection, is_asked = bridge.connection, bridge.connection.check_asked
    owing.follow_trail(bridge.project, connection)
    if is_asked:
        connection.change(check_asked=False, checked_at=None)
    if bridge.project.is_locked:
        return bool(writing.write_some(bridge))
    has_new_plan = connection.copied != bridge.plan.read or not watching.is_watching(bridge)
    checking.check_set_up(bridge, unless_within=checking.BEFORE_RANDOMIZING if has_new_plan else CHECK_EVERY)
    if not bridge.plan.designs:
        connection.hints.all().delete()
        connection.change(polled_at=timezone.now())
        return False
    try:
        watching.follow_designs(bridge)
        submissions.retry_if_fit(bridge)
        has_worked = _serve_staff(bridge)
        if is_asked or polling.needs_sweep(bridge) or polling.is_due(connection.polled_at, polling.POLL_EVERY):
            polling.poll(bridge, partial(_let_staff_go_first, bridge), looks_far_back=is_asked)
        if not connection.hints.filter(is_trigger=False).exists():
            return has_worked
        _wait_for_spare_turn(bridge)
        _read_hinted(bridge, Q(is_trigger=False))
        return True
    except Rejected:
        checking.check_set_up(bridge)
        raise


def _let_staff_go_first(bridge: Bridge) -> None:
    _serve_staff(bridge)
    _wait_for_spare_turn(bridge)


def _wait_for_spare_turn(bridge: Bridge) -> None:
    pacing.wait_for_spare_turn(bridge.client.host, partial(_serve_staff, bridge))


def _serve_staff(bridge: Bridge) -> bool:
    """What somebody may be waiting for. Returns whether there was any."""
    owing.follow_trail(bridge.project, bridge.connection)
    has_read = _read_hinted(bridge, Q(is_trigger=True))
    if written := writing.write_some(bridge):
        # Until it is read again, a record may have been renamed, and each new one like it costs more requests.
        _read_hinted(bridge, Q(name__in=written))
    return has_read or bool(written)


def _read_hinted(bridge: Bridge, which: Q) -> bool:
    """A hint is deleted last, so after a crash its record is only read again."""
    waiting = bridge.connection.hints.order_by("pk")
    names = list(dict.fromkeys(waiting.filter(which).values_list("name", flat=True)[:NAMES_PER_REQUEST]))
    if not names:
        return False
    hints = list(waiting.filter(name__in=names))
    submissions.randomize_submitted(bridge, copying.copy_afresh(bridge, names), hints)
    owing.follow_trail(bridge.project, bridge.connection)
    for some in chunks(hint.pk for hint in hints):
        waiting.filter(pk__in=some).delete()
    return True
