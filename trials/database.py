"""Transactions, as the actions use them."""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from typing import Any, TypeVar

from django.db import OperationalError, connection, transaction
from django.db.models import Model, QuerySet

from trials.errors import Refusal
from trials.models import Project

Row = TypeVar("Row", bound=Model)
_ROWS_PER_QUERY = 1000
_SQLITE_QUEUE = threading.Lock()


@contextmanager
def writing(project: Project) -> Iterator[Project]:
    """A transaction under the project's lock. Yields the project as it stands once the lock is held."""
    with ExitStack() as until_the_end:
        with _in_turn():
            until_the_end.enter_context(transaction.atomic())
        current = project.locked()
        if current.current_run_id != project.current_run_id:
            raise Refusal("A new run of this project has just been opened. Start again from the project's first page.")
        if project.current_run is not None:
            current.current_run = project.current_run
        yield current


@contextmanager
def _in_turn() -> Iterator[None]:
    """SQLite keeps no queue: its writers retry, ever less often, and newcomers overtake them. So a process's threads
    queue here, and only the first asks for the lock."""
    if connection.vendor != "sqlite" or connection.in_atomic_block:
        yield
        return
    if not _SQLITE_QUEUE.acquire(timeout=connection.settings_dict["OPTIONS"]["timeout"]):
        raise OperationalError("database is locked")
    try:
        yield
    finally:
        _SQLITE_QUEUE.release()


@contextmanager
def read_snapshot() -> Iterator[None]:
    """Every read inside sees the store at one moment, and no writer has to wait."""
    if connection.in_atomic_block:
        yield
    elif connection.vendor == "sqlite":
        sqlite: Any = connection
        sqlite.ensure_connection()
        usual, sqlite.transaction_mode = sqlite.transaction_mode, "DEFERRED"
        try:
            with transaction.atomic():
                yield
        finally:
            sqlite.transaction_mode = usual
    else:
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield


def in_order(rows: QuerySet[Row], key: str) -> Iterator[Row]:
    """Rows by a unique key, a thousand to a query.

    Unlike `iterator()` it leaves no cursor open when the reader stops early, as `verify` does at a mismatch. Such a
    cursor pins SQLite's connection to an old snapshot, and is closed at a random later moment on PostgreSQL.
    """
    remaining = rows
    while page := deque(remaining.order_by(key)[:_ROWS_PER_QUERY]):
        remaining = rows.filter(**{f"{key}__gt": getattr(page[-1], key)})
        while page:
            yield page.popleft()  # So that each row is freed as soon as it has been read.


def insert_rows(
    model: type[Model], columns: Sequence[str], rows: Sequence[Sequence[str | int | None]], *, updating: str = ""
) -> None:
    """For what is written in bulk under a project's lock. `bulk_create` takes about twice as long over each row.

    A time must be given as a `stored_time`. If `updating` names a column, the others must be unique together, and a
    row that is already stored gets that column's new value.
    """
    quoted = connection.ops.quote_name
    names, places = ", ".join(map(quoted, columns)), ", ".join(["%s"] * len(columns))
    statement = f"INSERT INTO {model._meta.db_table} ({names}) VALUES ({places})"
    if updating:
        unique = ", ".join(quoted(each) for each in columns if each != updating)
        statement += f" ON CONFLICT ({unique}) DO UPDATE SET {quoted(updating)} = excluded.{quoted(updating)}"
    if rows:
        with connection.cursor() as cursor:
            cursor.executemany(statement, rows)


def stored_time(moment: datetime) -> Any:
    """In the form that this database keeps."""
    return connection.ops.adapt_datetimefield_value(moment)


def give_way() -> None:
    """Call between the transactions of long work, each under 100 ms, so that a waiting click gets its turn.

    SQLite keeps no queue: a waiting writer retries, at most 25 ms apart for its first 128 ms.
    """
    if connection.vendor == "sqlite" and not connection.in_atomic_block:
        time.sleep(0.03)
