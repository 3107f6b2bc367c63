"""Keeps a script from taking a page for the API's answer.

Clients follow a 301 with a GET that has none of their data. If that finds a page, its status is 200, and they report
a write that never happened.
"""

from django.http import HttpRequest, HttpResponseBase, RawPostDataException
from django.utils.deprecation import MiddlewareMixin

from trials.errors import Refusal
from trials.redcap import answers
from trials.redcap.parameters import Parameters

API_PATH = "/api/"
_OTHER_SPELLINGS = ("/api", "/api/index.php")


class ApiMiddleware(MiddlewareMixin):
    """Goes before the middleware that redirects to HTTPS or adds a slash."""

    def process_request(self, request: HttpRequest) -> None:
        if request.path_info.rstrip("/") in _OTHER_SPELLINGS:
            request.path_info = API_PATH

    def process_response(self, request: HttpRequest, response: HttpResponseBase) -> HttpResponseBase:
        if response.status_code == 301 and request.method not in ("GET", "HEAD"):
            address = request.build_absolute_uri(response["Location"]).partition("?")[0]
            return _error(request, 400, f"Nothing was done. Send this request to {address} instead.")
        if response.status_code == 404 and _was_meant_for_the_api(request):
            return _error(request, 404, f"Nothing was done. The API is at {request.build_absolute_uri(API_PATH)}")
        return response


def _was_meant_for_the_api(request: HttpRequest) -> bool:
    """Whether this was posted to an address such as /redcap/api/, where most REDCap servers have their API."""
    return request.method == "POST" and request.resolver_match is None and "api" in request.path.lower().split("/")


def _error(request: HttpRequest, status: int, cause: str) -> HttpResponseBase:
    try:
        kind = Parameters(request).error_format()
    except (Refusal, RawPostDataException):
        kind = answers.JSON
    return answers.error(kind, status, cause)
