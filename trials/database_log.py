"""Keeps arms and participants' values out of PostgreSQL's own log, which by default quotes each failed statement."""

from collections.abc import Iterable
from typing import Any

from django.db import connection
from django.db.backends.base.base import BaseDatabaseWrapper

from trials.errors import Refusal

# For each setting of PostgreSQL: the values that will do, and what its log gets otherwise.
_QUIET = {
    "log_error_verbosity": (("terse",), "refused rows"),
    "log_min_duration_sample": (("-1",), "some slow statements"),
    "log_min_duration_statement": (("-1",), "slow statements"),
    "log_min_error_statement": (("panic",), "failed statements"),
    "log_statement": (("none", "ddl"), "all changes"),
    "log_transaction_sample_rate": (("0",), "some transactions"),
}


def quieten(connection: BaseDatabaseWrapper, **_: Any) -> None:
    """For each new connection. Only a superuser can do it, and a value that somebody chose is left alone."""
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute(
                "SELECT set_config(name, quiet, false) FROM unnest(%s::text[], %s::text[]) AS wanted (name, quiet) "
                "JOIN pg_settings USING (name) WHERE source = 'default' AND current_setting('is_superuser') = 'on'",
                [list(_QUIET), [values[0] for values, _ in _QUIET.values()]],
            )


def server_settings(names: Iterable[str]) -> dict[str, str]:
    with connection.cursor() as cursor:
        cursor.execute("SELECT name, setting FROM pg_settings WHERE name = ANY(%s) ORDER BY name", [list(names)])
        return dict(cursor.fetchall())


def leaks() -> list[str]:
    """Each setting that would put arms in the log, with its cure."""
    if connection.vendor != "postgresql":
        return []
    found = server_settings(_QUIET)
    return [
        f"PostgreSQL has {name} = {found[name]}, so its log would get {logged}, with any arm or value in them. "
        f"Set {name} = {values[0]} in postgresql.conf."
        for name, (values, logged) in _QUIET.items()
        if found[name] not in values
    ]


def require_no_leaks(refusal: str) -> None:
    """For each way in which real arms first reach a database. A running trial goes on, so codes can still be broken."""
    if found := leaks():
        raise Refusal(refusal, found)
