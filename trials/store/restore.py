"""Fills an empty store from a backup, and brings it up to this release."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from django.core.management import call_command
from django.core.management.color import no_style
from django.core.management.commands import migrate
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.recorder import MigrationRecorder

from trials import database_log
from trials.errors import Refusal
from trials.store import backup_file
from trials.store.versions import Version, changing_schema

# What a store holds when it has only been migrated, and a worker has waited on it.
_NEVER_EMPTY = ("django_content_type", "auth_permission", "trials_worker")


@contextmanager
def restoring(path: Path) -> Iterator[datetime]:
    """Yields the time of the backup. Nobody sees the store until the block ends, and a failure leaves it as it was."""
    database_log.require_no_leaks("Nothing was restored.")
    with changing_schema():
        with backup_file.reading(path) as backup:
            _clear()
            MigrationExecutor(connection).migrate(backup.version.latest)
            models = backup.version.models()
            if connection.vendor == "postgresql":
                # Tables are filled in any order, and a migration leaves the keys checked row by row.
                with connection.cursor() as cursor:
                    cursor.execute("SET CONSTRAINTS ALL DEFERRED")
            for model in models:
                backup.fill(model)
        connection.check_constraints()
        with connection.cursor() as cursor:
            for statement in connection.ops.sequence_reset_sql(no_style(), models):
                cursor.execute(statement)
        call_command(migrate.Command(), verbosity=0, interactive=False)
        yield backup.taken_at


def _clear() -> None:
    """Drop the tables of a store that was only migrated, as they may be too new. Refuse a store with data."""
    version = Version.of_store()
    if version.is_blank:
        return
    models = version.models()
    if any(model._base_manager.exists() for model in models if model._meta.db_table not in _NEVER_EMPTY):
        raise Refusal(
            "This store already holds accounts or projects, so nothing was restored. Point TRIALDRAW_DATA_DIR at a new "
            "folder, or TRIALDRAW_DATABASE_URL at a new database."
        )
    with connection.schema_editor() as editor:
        for model in models:
            editor.execute(editor.sql_delete_table % {"table": model._meta.db_table})
    MigrationRecorder(connection).flush()
