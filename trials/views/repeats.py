"""For a page that answers a form with its result instead of a redirect, so that a reload sends the form again.

A result may be a secret that must not be stored, so only the fact that the form was acted on is kept.
"""

import hashlib
from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import redirect

_DONE = "forms_acted_on"
_MOST_REMEMBERED = 50
View = Callable[..., HttpResponseBase]


def only_once(remark: str) -> Callable[[View], View]:
    """Once the view has called `note_done`, the same copy of its form, with the same answers, gets only the remark."""

    def decorate(view: View) -> View:
        @wraps(view)
        def checked(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
            if _copy_sent(request) not in request.session.get(_DONE, ()):
                return view(request, *args, **kwargs)
            messages.info(request, remark)
            return redirect(request.get_full_path())

        return checked

    return decorate


def note_done(request: HttpRequest) -> None:
    if copy := _copy_sent(request):
        request.session[_DONE] = [*request.session.get(_DONE, ()), copy][-_MOST_REMEMBERED:]


def _copy_sent(request: HttpRequest) -> str:
    """Django masks the CSRF token afresh for each page, so it tells one copy of a form from the next."""
    if "csrfmiddlewaretoken" not in request.POST:
        return ""
    sent = [(name, values) for name, values in request.POST.lists() if name != "password"]
    files = [(file.name, file.size) for _, chosen in request.FILES.lists() for file in chosen]
    return hashlib.sha256(repr([sent, files]).encode()).hexdigest()[:16]
