"""Claims a job, runs it, and tidies up after it. Any number of workers may call these at once."""

import json
import logging
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.db import InterfaceError, OperationalError, connection, transaction
from django.db.models import F, Q, QuerySet
from django.db.models.functions import Now

from trials import held_uploads
from trials.config.logs import kind_of
from trials.database import give_way
from trials.errors import Refusal
from trials.extensions import registry
from trials.jobs import presence
from trials.jobs.attempt import Attempt, Superseded
from trials.models import FilePiece, Job
from trials.models.records import chunks
from trials.tables import TableError

MOST_ATTEMPTS = 10
HEARTBEAT_SECONDS = 0.5
logger = logging.getLogger(__name__)


def due() -> QuerySet[Job]:
    """The jobs that are queued or whose lease has ended. It uses the database's clock, as workers' may disagree."""
    abandoned = Q(state=Job.State.RUNNING, lease_until__lt=Now())
    return Job.objects.filter(Q(state=Job.State.QUEUED) | abandoned, swept=False).order_by("pk")


def claim(job_id: int) -> Attempt | None:
    """Take a due job, or return None if another worker has. So a message that arrives twice does no harm."""
    counted = {"attempt": F("attempt") + 1, "stalls": F("stalls") + 1}
    with transaction.atomic():
        taken = {"state": Job.State.RUNNING, "worker": presence.own_name(), "lease_until": _lease(), **counted}
        if not due().filter(pk=job_id).update(**taken):
            return None
        return Attempt(Job.objects.select_related("project__current_run", "user", "whole").get(pk=job_id))


def perform(attempt: Attempt) -> None:
    job = attempt.job
    try:
        if job.stalls > MOST_ATTEMPTS:
            raise Refusal(f"It was interrupted {MOST_ATTEMPTS} times. The server may be short of memory or disk space.")
        if job.run_id != job.project.current_run_id:
            raise Refusal("The project has begun a new run since this was started.")
        kind = registry.job_kinds[job.kind]
        attempt.access.require(kind.permission)
        kind.run(attempt)
    except Superseded:
        pass
    except Refusal as refusal:
        _fail(attempt, refusal.summary, *refusal.problems)
    except TableError as error:
        _fail(attempt, str(error))
    except PermissionDenied:
        _fail(attempt, f"{job.user} no longer holds a role that allows this.")
    except (OperationalError, InterfaceError) as error:
        logger.warning("The database failed during %s (%s). It is taken up again when its lease ends.", job, error)
    except Exception as error:
        # Not the error's text, which might quote an arm, a seed or a participant's value.
        logger.error("%s in %s:\n%s", kind_of(error), job, "".join(traceback.format_tb(error.__traceback__)))
        _fail(attempt, f"Trialdraw met an unexpected {type(error).__name__}. The server's log has the details.")


@contextmanager
def heartbeat(attempt: Attempt) -> Iterator[None]:
    """Renews the lease, stores the progress, and notices a cancellation."""
    finished = threading.Event()

    def beat() -> None:
        while not attempt.superseded and not finished.wait(HEARTBEAT_SECONDS):
            try:
                told = {"progress": attempt.share, "stage": attempt.stage[:200]}
                attempt.superseded = not attempt.current().update(lease_until=_lease(), **told)
            except (OperationalError, InterfaceError):
                connection.close()
        connection.close()

    thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def sweep() -> None:
    """Removes ended jobs' uploads and parts' results, abandoned attempts' files, and uploads never confirmed."""
    ended = Job.objects.filter(swept=False).exclude(state__in=Job.UNFINISHED).exclude(whole__state__in=Job.UNFINISHED)
    for job in ended:
        keeps_files = job.state == Job.State.DONE and job.whole_id is None
        spare = job.pieces.exclude(attempt=job.attempt) if keeps_files else job.pieces.all()
        for some in chunks(list(spare.values_list("pk", flat=True)), 5):
            FilePiece.objects.filter(pk__in=some).delete()
            give_way()
        Job.objects.filter(pk=job.pk).update(swept=True)
    held_uploads.discard_expired()


def _lease() -> Any:
    return Now() + timedelta(seconds=settings.JOB_LEASE_SECONDS)


def _fail(attempt: Attempt, *said: str) -> None:
    job, failed = attempt.job, {"state": Job.State.FAILED, "failure_json": json.dumps(said)}
    with transaction.atomic():
        job.project.locked()
        if attempt.current().update(**failed) and job.whole_id:
            Job.objects.filter(Q(pk=job.whole_id) | Q(whole=job.whole_id), state__in=Job.UNFINISHED).update(**failed)
