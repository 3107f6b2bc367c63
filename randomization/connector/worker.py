"""Each worker serves the connected projects beside its other jobs, so that no simulation holds up a participant."""

import logging
import threading
import time

from django.db import Error, connection
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from randomization.connector import sync
from randomization.connector.lease import is_free, leased
from randomization.connector.polling import POLL_EVERY
from randomization.models import RedcapConnection, RedcapHint, RedcapRecord
from trials.errors import Refusal
from trials.models import AuditEntry, Project

BUSY_SECONDS, IDLE_SECONDS = 0.1, 1.0
logger = logging.getLogger(__name__)


def due() -> QuerySet[RedcapConnection]:
    now = timezone.now()
    owed = RedcapRecord.objects.filter(run=OuterRef("project__current_run"), write_due_at__lte=now)
    entries = AuditEntry.objects.filter(chain=OuterRef("project"), sequence__gt=OuterRef("trail_followed_to"))
    is_polled = Q(polled_at__gt=now - POLL_EVERY, polled_at__lte=now)
    must_read = Q(Exists(RedcapHint.objects.filter(connection=OuterRef("pk")))) | ~is_polled | Q(failures__gt=0)
    has_work = (must_read & ~Q(project__status=Project.Status.LOCKED)) | Q(check_asked=True) | Q(Exists(entries))
    has_work |= Q(Exists(owed), project__restored_from=None)
    connected = RedcapConnection.objects.filter(token__isnull=False)
    return connected.filter(has_work, is_free()).exclude(retry_at__gt=now).select_related("project__current_run")


def serve_for_ever() -> None:
    """A thread for each pass, so that a REDCap which hangs holds up only its own project."""
    passes: dict[int, threading.Thread] = {}
    while True:
        is_any_connected = False
        try:
            is_any_connected = RedcapConnection.objects.filter(token__isnull=False).exists()
            for each in due() if is_any_connected else ():
                if not (each.pk in passes and passes[each.pk].is_alive()):
                    passes[each.pk] = threading.Thread(target=_serve_in_thread, args=[each], daemon=True)
                    passes[each.pk].start()
        except Error:
            connection.close()
        time.sleep(BUSY_SECONDS if is_any_connected else IDLE_SECONDS)


def serve(connected: RedcapConnection) -> None:
    with leased(connected.pk) as is_ours:
        try:
            if is_ours:
                sync.run_pass(connected.project)
        except Refusal:
            pass  # The status page has it.
        except Error:
            raise
        except Exception as error:
            # The log's formatter leaves out the error's text.
            logger.exception("A pass over %s failed.", connected)
            said = f"Trialdraw met an unexpected {type(error).__name__}. The server's log has the details."
            sync.note_failure(connected.project, said)


def _serve_in_thread(connected: RedcapConnection) -> None:
    try:
        serve(connected)
    except Error as error:
        logger.warning("REDCap is waiting: the database cannot be used (%s).", error)
        time.sleep(IDLE_SECONDS)
    finally:
        connection.close()
