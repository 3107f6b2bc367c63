"""Logs that cannot hold an arm, a seed or a participant's value.

An error's text may quote any of those, so a log gets only its kind and where it was raised.
"""

import errno
import logging
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from types import TracebackType

# Our own messages quote nothing. These libraries are handed only addresses, headers and the ids of jobs.
_TRUSTED = (
    *("trials.", "randomization.", "waitress", "kombu", "celery.worker.consumer"),
    *("django.security.csrf", "django.security.DisallowedHost"),
)
logger = logging.getLogger(__name__)


class Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        lines = [f"{moment} {record.levelname} {record.name} {_message(record)}"]
        if record.exc_info and (error := record.exc_info[1]):
            for each in reversed(list(_with_causes(error))):
                lines += [*(frame.rstrip() for frame in traceback.format_tb(each.__traceback__)), _kind(each)]
        return "\n".join(lines)


def kind_of(error: BaseException) -> str:
    """Such as "OperationalError, DiskFull": enough to tell a full disk from a lost connection."""
    return ", ".join(dict.fromkeys(map(_kind, _with_causes(error))))


def log_uncaught_errors() -> None:
    """Send a server's warnings and uncaught errors through the formatter. Python would print their text."""

    def uncaught(kind: type[BaseException], error: BaseException | None, _: TracebackType | None) -> None:
        logger.error("An error was not caught.", exc_info=error)

    logging.captureWarnings(True)
    sys.excepthook = uncaught
    threading.excepthook = lambda raised: uncaught(raised.exc_type, raised.exc_value, None)
    sys.unraisablehook = lambda raised: uncaught(raised.exc_type, raised.exc_value, None)


def _message(record: logging.LogRecord) -> str:
    if record.name.startswith(_TRUSTED):
        if isinstance(record.args, tuple) and record.args:
            safe = tuple(kind_of(each) if isinstance(each, Exception) else each for each in record.args)
            return str(record.msg) % safe
        return record.getMessage()
    if request := getattr(record, "request", None):
        route = getattr(request.resolver_match, "route", "(no page)")
        return f"{getattr(record, 'status_code', '')} for {request.method} /{route}"
    return f"A message from {record.filename}, line {record.lineno}, is withheld."


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def _kind(error: BaseException) -> str:
    code = getattr(error, "sqlite_errorname", "") or errno.errorcode.get(getattr(error, "errno", None) or 0, "")
    return f"{type(error).__name__} {code}".rstrip()
