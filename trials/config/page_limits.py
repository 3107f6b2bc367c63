"""Django has one limit on what may be posted, and the API needs it high. Pages are held to a lower one here."""

from collections.abc import Callable
from typing import Any

from django.core.exceptions import RequestDataTooBig, TooManyFieldsSent
from django.http import HttpRequest
from django.utils.deprecation import MiddlewareMixin

# Uploaded files do not count.
MAX_BYTES, MAX_FIELDS = 2_621_440, 10_000
MULTIPART = "multipart/form-data"


class PageLimitsMiddleware(MiddlewareMixin):
    """Goes before the CSRF middleware, which is the first to read a form."""

    def process_view(self, request: HttpRequest, view: Callable[..., Any], *_: Any) -> None:
        if request.method != "POST" or request.path_info == "/api/":
            return
        # Parsing is what takes time and memory, so check first. But a member's upload may be too large to hold whole.
        if request.content_type != MULTIPART or not request.user.is_authenticated:
            _check(count_fields(request), 0 if request.content_type == MULTIPART else len(request.body))
        values = [value for _, sent in request.POST.lists() for value in sent]
        _check(len(values), sum(map(len, values)))


def _check(fields: int, size: int) -> None:
    if fields > MAX_FIELDS:
        raise TooManyFieldsSent
    if size > MAX_BYTES:
        raise RequestDataTooBig


def field_separator(request: HttpRequest) -> bytes:
    if request.content_type == MULTIPART:
        return b"--" + (request.content_params or {}).get("boundary", "").encode()
    return b"&"


def count_fields(request: HttpRequest) -> int:
    separators = request.body.count(field_separator(request))
    return separators - 1 if request.content_type == MULTIPART else separators + 1
