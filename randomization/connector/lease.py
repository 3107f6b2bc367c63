"""One process at a time polls and writes for a project. No allocation depends on that: it spares REDCap."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db import Error, connection
from django.db.models import Q
from django.db.models.functions import Now

from randomization.models import RedcapConnection


def is_free() -> Q:
    return Q(lease_until=None) | Q(lease_until__lt=Now())


@contextmanager
def leased(connection_id: int) -> Iterator[bool]:
    """Yields whether it was free. If this process is killed, the lease runs out as a job's does."""
    row, lease = RedcapConnection.objects.filter(pk=connection_id), secrets.token_hex(16)
    if not row.filter(is_free()).update(lease=lease, lease_until=_until()):
        yield False
        return
    finished = threading.Event()

    def renew() -> None:
        while not finished.wait(settings.JOB_LEASE_SECONDS / 3):
            try:
                row.filter(lease=lease).update(lease_until=_until())
            except Error:
                connection.close()
        connection.close()

    thread = threading.Thread(target=renew, name="lease", daemon=True)
    thread.start()
    try:
        yield True
    finally:
        finished.set()
        thread.join()
        row.filter(lease=lease).update(lease="", lease_until=None)


def _until() -> Any:
    return Now() + timedelta(seconds=settings.JOB_LEASE_SECONDS)
