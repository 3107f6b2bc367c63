"""/health/ for whoever watches the server, and /health/web/ for a load balancer."""

import logging
import os

from django.db import Error, OperationalError, connection
from django.http import HttpRequest, JsonResponse
from django.utils.deprecation import MiddlewareMixin

from trials.jobs import presence
from trials.models import Worker

_NEEDS = {"/health": ("database", "worker", "queue"), "/health/web": ("database",)}
logger = logging.getLogger(__name__)


class HealthMiddleware(MiddlewareMixin):
    """Answers before everything else: a load balancer has no session, no TLS and no allowed host name."""

    def process_request(self, request: HttpRequest) -> JsonResponse | None:
        needs = _NEEDS.get(request.path.removesuffix("/"))
        if needs is None:
            return None
        found = _check_services()
        is_healthy = all(found[each] for each in needs)
        return JsonResponse(
            {"ok": is_healthy, **found}, status=200 if is_healthy else 503, headers={"Cache-Control": "no-store"}
        )


def _check_services() -> dict[str, bool]:
    try:
        workers = list(presence.living().values_list("reaches_queue", flat=True))
        _require_writable()
    except Error as error:
        logger.warning("The database cannot be used (%s).", error)
        connection.close()
        return {"database": False, "worker": False, "queue": False}
    return {"database": True, "worker": bool(workers), "queue": any(workers)}


def _require_writable() -> None:
    """Raise if the database is read-only. This waits for no writer, so a long import does not fail the health check."""
    if connection.vendor == "postgresql":
        # A standby or a read-only database refuses this although no row matches.
        Worker.objects.filter(pk=0).update(reaches_queue=False)
    elif not os.access(connection.settings_dict["NAME"], os.W_OK):
        raise OperationalError("The database's file is read-only.")
