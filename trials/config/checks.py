"""What `check --deploy` asks of a server for real trials, besides Django's own questions."""

from collections.abc import Iterator, Sequence
from typing import Any

from django.conf import settings
from django.core.checks import Tags, Warning, register
from django.db import connection

from trials import database_log

# For each setting of PostgreSQL: whether its value will do, and what goes wrong otherwise.
_POSTGRESQL = {
    "fsync": (("on",), "A power cut could lose allocations that people were told of."),
    "synchronous_commit": (
        ("on", "local", "remote_write", "remote_apply"),
        "A crash could lose allocations that people were told of.",
    ),
}


@register(Tags.security, deploy=True)
def deployment(databases: Sequence[str] | None = None, **_: Any) -> list[Warning]:
    on_postgresql = connection.vendor == "postgresql"
    return [*_environment(on_postgresql), *(_database_server() if on_postgresql and databases else ())]


def _environment(on_postgresql: bool) -> Iterator[Warning]:
    if not settings.BEHIND_TLS_PROXY:
        hint = "Serve it through a TLS proxy, and set TRIALDRAW_BEHIND_TLS_PROXY=true."
        yield Warning("Passwords and arms would cross the network unencrypted.", hint, id="trialdraw.W001")
    if not settings.BASE_URL:
        hint = "Set TRIALDRAW_BASE_URL to the address that people use."
        yield Warning("Nobody can reset a password, and email has no links.", hint, id="trialdraw.W002")
    if "smtp" not in settings.EMAIL_BACKEND:
        hint = "Set TRIALDRAW_SMTP_URL and TRIALDRAW_MAIL_FROM."
        yield Warning(
            "Email goes to the log, with its record names, and nobody is sent a reset link.", hint, id="trialdraw.W003"
        )
    if on_postgresql and not settings.SECRET_KEY_IS_GIVEN:
        hint = "Set TRIALDRAW_SECRET_KEY to the same 50 random characters on every machine."
        yield Warning("A sign-in holds only on the machine where it was made.", hint, id="trialdraw.W004")


def _database_server() -> Iterator[Warning]:
    for name, value in database_log.server_settings(_POSTGRESQL).items():
        allowed, otherwise = _POSTGRESQL[name]
        if value not in allowed:
            hint = f"Set {name} = {allowed[0]} in postgresql.conf."
            yield Warning(f"PostgreSQL has {name} = {value}. {otherwise}", hint, id="trialdraw.W005")
    for leak in database_log.leaks():
        yield Warning(
            leak, "Until then, going live, resuming, restoring and upgrading are refused.", id="trialdraw.W005"
        )
