"""The exact text of whatever gets hashed. Stored hashes depend on it, so it never changes."""

import json
from datetime import UTC, datetime
from functools import lru_cache

_ENCODER = json.JSONEncoder(
    sort_keys=True, separators=(",", ":"), ensure_ascii=True, allow_nan=False, check_circular=False
)


def canonical_json(value: object) -> str:
    return _ENCODER.encode(value)


def exact_time(moment: datetime) -> str:
    return _utc_text(moment.astimezone(UTC))


@lru_cache(maxsize=16)
def _utc_text(moment: datetime) -> str:
    """Cached, since the entries of one transaction have the same time."""
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def iso_time(moment: datetime) -> str:
    """A time as exports show it: ISO 8601 in UTC, to the second."""
    return exact_time(moment)[:19] + "Z"
