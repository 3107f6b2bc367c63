"""Django has one limit on what may be posted, and the API needs it high. Pages are held to a lower one here."""

from collections.abc import Callable
from typing import Any

from django.core.exceptions import RequestDataTooBig, TooManyFieldsSent
from django.http import HttpRequest
from django.utils.deprecation import MiddlewareMixin

# Uploaded files do not count.
MAX_BYTES, MAX_FIELDS = 2_621_440, 10_000


class PageLimitsMiddleware(MiddlewareMixin):
    """Goes before the CSRF middleware, which is the first to read a form."""

    def process_view(self, request: HttpRequest, view: Callable[..., Any], *_: Any) -> None:
        if request.method != "POST" or request.path_info == "/api/":
            return
        # Before it is parsed, since that takes many times its size in memory.
        if request.content_type != "multipart/form-data" and len(request.body) > MAX_BYTES:
            raise RequestDataTooBig
        values = [value for _, sent in request.POST.lists() for value in sent]
        if len(values) > MAX_FIELDS:
            raise TooManyFieldsSent
        if sum(map(len, values)) > MAX_BYTES:
            raise RequestDataTooBig
