"""Empty stores that are thrown away: a temporary SQLite file, or a schema in the installation's PostgreSQL database."""

import os
import secrets
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock
from urllib.parse import quote, urlencode

from django.conf import settings
from django.db import connection

from trials.config import env
from trials.errors import Refusal

SCHEMA_PREFIX = "trialdraw_validation_"
_VALIDATION_LOCK = 0x7472_6961_6C66


@contextmanager
def one_validation_at_a_time() -> Iterator[None]:
    """On PostgreSQL, drops every scratch schema afterwards, even one that a killed validation left behind."""
    if connection.vendor != "postgresql":
        yield
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_try_advisory_lock(%s)", [_VALIDATION_LOCK])
        if not cursor.fetchone()[0]:
            raise Refusal("Another validation is using this database. Wait for it to end.")
    try:
        yield
    finally:
        with connection.cursor() as cursor:
            cursor.execute("SELECT nspname FROM pg_namespace WHERE nspname ~ %s", [f"^{SCHEMA_PREFIX}[0-9a-f]{{16}}$"])
            for (schema,) in cursor.fetchall():
                cursor.execute(f"DROP SCHEMA {schema} CASCADE")
            cursor.execute("SELECT pg_advisory_unlock(%s)", [_VALIDATION_LOCK])


@contextmanager
def scratch_store() -> Iterator[str]:
    """Yields the URL of a new store, of the same kind as the one in use."""
    if connection.vendor == "sqlite":
        with TemporaryDirectory(prefix="trialdraw-validation-") as folder:
            yield _sqlite_url(Path(folder, "scratch.sqlite3"))
        return
    # A schema, since the user that owns Trialdraw's database seldom may create another.
    schema = SCHEMA_PREFIX + secrets.token_hex(8)
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE SCHEMA {schema}")
    try:
        yield _postgresql_url(f"-c search_path={schema}")
    finally:
        with connection.cursor() as cursor:
            cursor.execute(f"DROP SCHEMA {schema} CASCADE")


def require_scratch() -> None:
    """Call it before writing anything. A connection pooler may ignore the choice of schema, and lead to real trials."""
    schemas = [SCHEMA_PREFIX]
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SELECT current_schemas(false)::text[]")
            (schemas,) = cursor.fetchone()
    if [each.startswith(SCHEMA_PREFIX) for each in schemas] != [True] or connection.introspection.table_names():
        raise Refusal("The connection does not lead to an empty scratch store, so nothing was written to it.")


@contextmanager
def connected_to(scratch_url: str) -> Iterator[None]:
    with mock.patch.dict(os.environ, TRIALDRAW_DATABASE_URL=scratch_url):
        scratch = env.database_settings(settings.DATA_DIR)
    connection.close()
    with mock.patch.dict(connection.settings_dict, scratch):
        try:
            require_scratch()
            yield
        finally:
            connection.close()


def url_in_use() -> str:
    return _sqlite_url(connection.settings_dict["NAME"]) if connection.vendor == "sqlite" else _postgresql_url()


@contextmanager
def process_on(url: str, *arguments: str, **streams: Any) -> Iterator["subprocess.Popen[str]"]:
    """Runs a module of this installation on that store, until the block ends or standard input closes.

    It gets none of the site's settings. So it can reach no mail server and no sign-in provider, and no Redis, where a
    real worker would take the number of a made-up job for that of a real one.
    """
    with TemporaryDirectory(prefix="trialdraw-validation-") as folder:
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("TRIALDRAW", "CELERY"))
        }
        environment |= {
            "TRIALDRAW_DATABASE_URL": url,
            "TRIALDRAW_DATA_DIR": folder,
            "TMPDIR": folder,
            "DJANGO_SETTINGS_MODULE": "trials.config.settings",
        }
        with start_module(arguments, environment, stdin=subprocess.PIPE, **streams) as process:
            try:
                yield process
            finally:
                process.kill()


def start_module(arguments: Sequence[str], environment: Mapping[str, str], **options: Any) -> "subprocess.Popen[str]":
    """With this process's import path, so that it runs the very same code."""
    environment = {**environment, "PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen([sys.executable, "-P", "-m", *arguments], env=environment, text=True, **options)


def _sqlite_url(path: Path | str) -> str:
    return f"sqlite:///{quote(str(path))}"


def _postgresql_url(more_options: str = "") -> str:
    database = connection.settings_dict
    user, password, host, name = (quote(database[key], safe="") for key in ("USER", "PASSWORD", "HOST", "NAME"))
    # Of two values for one setting, the server takes the last.
    options = database["OPTIONS"] | {"options": f"{database['OPTIONS']['options']} {more_options}".strip()}
    port = f":{database['PORT']}" if database["PORT"] else ""
    return f"postgres://{user}:{password}@{host}{port}/{name}?{urlencode(options, quote_via=quote)}"
