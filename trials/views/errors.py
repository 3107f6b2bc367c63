"""What people and scripts are told when a request fails. It must work with no database."""

import sys

from django.db import DatabaseError, InterfaceError, InternalError, OperationalError
from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string
from django.views import defaults

from trials.redcap import answers

_UNAVAILABLE = "The database is busy, full or out of reach. Ask again shortly: nobody can be randomized twice."
_FAULT = "Trialdraw met an unexpected error. Asking again is safe: nobody can be randomized twice."


def server_error(request: HttpRequest) -> HttpResponse:
    is_outage = _is_an_outage(sys.exception())
    status = 503 if is_outage else 500
    if request.path_info.startswith("/api/"):
        kind = getattr(request, "error_format", answers.JSON)
        response = answers.error(kind, status, _UNAVAILABLE if is_outage else _FAULT)
    else:
        response = HttpResponse(render_to_string("500.html", {"is_passing": is_outage}), status=status)
    if is_outage:
        response["Retry-After"] = "5"
    return response


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """Django blames the request whenever it cannot save a session, even if the disk is full."""
    return server_error(request) if _is_an_outage(exception) else defaults.bad_request(request, exception)


def _is_an_outage(error: BaseException | None) -> bool:
    """PostgreSQL calls some failed writes internal errors, and gives no kind at all to some lost connections. Cleaning
    up after either can raise something else."""
    while error is not None:
        # With no cause, it is Django's own word that a row has gone.
        is_of_no_kind = type(error) is DatabaseError and error.__cause__ is not None
        if is_of_no_kind or isinstance(error, OperationalError | InterfaceError | InternalError):
            return True
        error = error.__context__
    return False
