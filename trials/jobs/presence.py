"""Each worker says that it is alive in the database, which every machine can read, with or without Redis."""

import os
import socket
import time
from datetime import timedelta

from django.conf import settings
from django.db import Error, connection
from django.db.models import QuerySet
from django.db.models.functions import Now

from trials.models import Worker


def own_name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def living() -> QuerySet[Worker]:
    return Worker.objects.filter(seen_at__gt=Now() - timedelta(seconds=settings.JOB_LEASE_SECONDS))


def announce(*, reaches_queue: bool) -> None:
    told = {"seen_at": Now(), "reaches_queue": reaches_queue}
    if not Worker.objects.filter(name=own_name()).update(**told):
        Worker.objects.exclude(pk__in=living()).delete()
        Worker.objects.create(name=own_name(), **told)


def announce_for_ever() -> None:
    while True:
        try:
            announce(reaches_queue=queue_takes_writes())
        except Error:
            connection.close()
        time.sleep(settings.JOB_LEASE_SECONDS / 3)


def queue_takes_writes() -> bool:
    """Test Redis with a write. It answers a ping even when it is out of memory or read-only, and cannot queue a job."""
    if not settings.REDIS_URL:
        return True
    import redis  # Only workers need it, and it is slow to load.

    seconds = settings.JOB_LEASE_SECONDS / 6
    try:
        with redis.Redis.from_url(settings.REDIS_URL, socket_timeout=seconds, socket_connect_timeout=seconds) as client:
            return bool(client.set("trialdraw-health", 1, ex=60))
    except redis.RedisError:
        return False
