"""Finds the records that have changed with no trigger, as by an import.

REDCap selects changes by its own clock, and never says what that reads. So we search for the time of its latest
change, and count on from there by our own clock. The two need only run at the same speed.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

from django.utils import timezone

from randomization.connector.bridge import Bridge
from randomization.models import RedcapHint

POLL_EVERY, SWEEP_EVERY = timedelta(minutes=1), timedelta(hours=1)
# An import is stamped when it begins, and can be seen only when it ends.
OVERLAP = timedelta(minutes=5)
# Two hours more than the time zone that is furthest behind UTC.
_FURTHEST_BEHIND = timedelta(hours=14)
# REDCap's clock may be put back, as when summer time ends. Until the next search, sweeps find what polls miss.
_SEARCH_EVERY = timedelta(days=1)
_SECOND = timedelta(seconds=1)
_STEPS = [timedelta(days=days) for days in (1, 32, 1024, 16_384)]


def is_due(moment: datetime | None, every: timedelta) -> bool:
    """Whether that long has passed since the moment. It is also due if our clock has been put back."""
    return moment is None or not timedelta() <= timezone.now() - moment < every


def needs_sweep(bridge: Bridge) -> bool:
    return is_due(bridge.connection.swept_at, SWEEP_EVERY)


def poll(bridge: Bridge, meanwhile: Callable[[], object], *, looks_far_back: bool = False) -> None:
    """Queues whatever has changed. Looking far back also covers a clock in REDCap that has just been put back.

    `meanwhile` is called between the requests of a search, so that no participant waits for one.
    """
    connection, began = bridge.connection, timezone.now()
    if needs_sweep(bridge) or not (connection.polled_at and connection.latest_change):
        _sweep(bridge, meanwhile)
        return
    since = _changed_since(bridge, connection.polled_at)
    if looks_far_back:
        since = min(since, _wall(connection.polled_at - _FURTHEST_BEHIND))
    names = bridge.names(since=_spelled(since))
    _queue(bridge, names)
    connection.change(polled_at=began, last_contact_at=timezone.now())
    # A change that is later than we thought possible shows that REDCap's clock is further on.
    too_late = _earliest_reading(bridge, timezone.now()) + OVERLAP
    if names and bridge.names(since=_spelled(too_late)):
        _find_latest_change(bridge, too_late, meanwhile)


def _sweep(bridge: Bridge, meanwhile: Callable[[], object]) -> None:
    """Queues every record. Only this finds a deletion, or a move between sites that REDCap counts as no change."""
    connection = bridge.connection
    began, names = timezone.now(), bridge.names()
    if names and is_due(connection.latest_change_seen_at, _SEARCH_EVERY):
        _find_latest_change(bridge, _wall(timezone.now()), meanwhile)
        began, names = timezone.now(), bridge.names()
    ours = bridge.project.run.records.order_by("pk").values_list("name", flat=True)
    _queue(bridge, dict.fromkeys([*names, *ours]))
    connection.change(polled_at=began, swept_at=began, last_contact_at=timezone.now())


def _changed_since(bridge: Bridge, polled_at: datetime) -> datetime:
    """On REDCap's clock, a time before which every change had been made when we last polled."""
    latest, earliest = datetime.fromisoformat(bridge.connection.latest_change), _earliest_reading(bridge, polled_at)
    return min(earliest, max(earliest - OVERLAP, latest + _SECOND))


def _earliest_reading(bridge: Bridge, moment: datetime) -> datetime:
    """The earliest that REDCap's clock can read at a moment on ours."""
    seen_at = bridge.connection.latest_change_seen_at
    assert seen_at is not None
    return datetime.fromisoformat(bridge.connection.latest_change) + (moment - seen_at)


def _find_latest_change(bridge: Bridge, guess: datetime, meanwhile: Callable[[], object]) -> None:
    """By halving, in about 20 requests. If there is no record to go by, each poll stays a sweep."""

    def has_change_since(moment: datetime) -> bool:
        meanwhile()
        return bool(bridge.names(since=_spelled(moment)))

    is_later = has_change_since(guess)
    bounds = (guess + step if is_later else guess - step for step in _STEPS)
    bound = next((each for each in bounds if has_change_since(each) != is_later), None)
    if bound is None:
        bridge.connection.change(latest_change="", latest_change_seen_at=None)
        return
    early, late = sorted([guess, bound])
    while late - early > _SECOND:
        middle = early + (late - early) // _SECOND // 2 * _SECOND
        early, late = (middle, late) if has_change_since(middle) else (early, middle)
    bridge.connection.change(latest_change=_spelled(early), latest_change_seen_at=timezone.now())


def _queue(bridge: Bridge, names: Iterable[str]) -> None:
    """Only the holder of the lease polls and reads, so none that is queued already is being read now."""
    queued = set(bridge.connection.hints.filter(is_trigger=False).values_list("name", flat=True))
    new = (RedcapHint(connection=bridge.connection, name=name) for name in names if name not in queued)
    RedcapHint.objects.bulk_create(new, batch_size=1000)


def _wall(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None, microsecond=0)


def _spelled(wall: datetime) -> str:
    return f"{wall:%Y-%m-%d %H:%M:%S}"
