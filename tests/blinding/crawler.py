"""Finds every URL by itself, from the URL configuration and from the pages, and records what each role is told."""

import io
import itertools
import re
from collections import Counter
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple
from unittest import mock
from urllib.parse import urlencode, urljoin, urlsplit

from django.apps import apps
from django.core import mail
from django.core.management.color import no_style
from django.db import connection, transaction
from django.test import Client
from django.urls import Resolver404, URLResolver, get_resolver, resolve

from randomization.models import Kit
from randomization.validation import kept_reports
from tests.html import Page
from tests.support import PASSWORD, run_jobs
from trials.addresses import AddressConverter
from trials.models.mail import Letter

MOST_PER_ROUTE, MOST_REFUSALS = 3, 2
# Tried on every list: searching, sorting, facets, and lookups that walk from any table to the arm.
PROBES = [
    *(f"q={guess}" for guess in ("A", "Aspirin", "1")),
    *(f"{name}=arm" for name in ("o", "sort", "order")),
    "o=2&_facets=1",
    "random_percent__gt=50",
    *(f"{path}arm=A" for path in ("", "allocation__", "records__allocation__", "project__runs__allocations__")),
]
GUESSES = b"record_id,arm\n1,A\n2,A\n3,P\n"
# So that what takes a signature is carried out, and not only refused.
FILLED_IN = {
    "reason": "A reason",
    "password": PASSWORD,
    "at": "2026-05-06T07:08",
    "kit": "KIT-0000",
    "units": "1",
    "period": "1",
}
TOLD_OF_STOCK = ("pharmacist@example.org", "statistician@example.org")
# Each world has its own, and would refuse a form that carried another's.
_RANDOM_FIELDS = ("csrfmiddlewaretoken", "_opened_at")
_PARAMETER = re.compile(r"<(?:\w+:)?(\w+)>|\(\?P<(\w+)>[^)]*\)")
_ADDRESS = re.compile(f"/projects/{AddressConverter.regex}")
_MASKS = [
    (re.compile(rb'(name="csrfmiddlewaretoken" value=")\w+'), rb"\1"),
    (re.compile(rb"\b([0-9a-f]{64}|[0-9a-f]{12})\b"), b"HASH"),
    # Which kit somebody is given must depend on their arm. Its lot, its expiry and all stock are not masked.
    (re.compile(rb"KIT-\d{4}"), b"KIT"),
]


class Request(NamedTuple):
    url: str
    data: tuple | None = None
    """Pairs to post, or None to get."""
    files: tuple = ()
    token: str = ""
    """Another system's. The data is then JSON text."""


class Answer(NamedTuple):
    responses: list
    said: bytes
    """Status, headers, body and mail, with only hashes, CSRF tokens and kit numbers masked. The clock is stopped."""
    letters: bytes


@contextmanager
def undone():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


def reuse_undone_ids():
    """PostgreSQL does not roll back its sequences, so a job's id would depend on the requests that came before."""
    if statements := _sequence_resets():
        with connection.cursor() as cursor:
            cursor.execute(statements)


@cache
def _sequence_resets():
    return " ".join(connection.ops.sequence_reset_sql(no_style(), apps.get_models(include_auto_created=True)))


def masked(said):
    for pattern, mask in _MASKS:
        said = pattern.sub(mask, said)
    return said


def by_place(url):
    """Each world gives a participant other kits, so a link to one is kept as its place among their visits."""

    def place(found):
        kit = Kit.objects.exclude(record=None).get(number=found[1], run__project__slug=url.split("/")[2])
        return f"kit=@{kit.record_id}.{kit.visit}.{kit.slot}.{kit.state}"

    return re.sub(r"kit=(KIT-\d{4})", place, url)


def by_number(url):
    def number(found):
        return f"kit={Kit.objects.get(record=found[1], visit=found[2], slot=found[3], state=found[4]).number}"

    return re.sub(r"kit=@(\d+)\.(\w*)\.(\d+)\.(\w+)", number, url)


def letters_to_the_blinded():
    letters = Letter.objects.exclude(to__in=TOLD_OF_STOCK).order_by("to", "pk")
    return "\n".join(f"{each.to} {each.subject} {each.body}" for each in letters).encode()


def routes(patterns=None, prefix=""):
    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + str(pattern.pattern).removeprefix("^")
        if isinstance(pattern, URLResolver):
            yield from routes(pattern.url_patterns, route)
        elif pattern.name or not route.startswith("admin/"):
            # The admin's unnamed routes are its 404 and its redirects from old addresses.
            yield route


def route_of(url):
    try:
        return resolve(urlsplit(url).path).route
    except Resolver404:
        return None


def guesses_for(route, known):
    """A parameter that nobody has told the crawler of is tried as 1, and with whatever pages link to."""
    names = [plain or grouped for plain, grouped in _PARAMETER.findall(route)]
    for values in itertools.product(*(known.get(name, [1]) for name in names)):
        remaining = iter(values)
        yield "/" + _PARAMETER.sub(lambda _, left=remaining: str(next(left)), route).removesuffix("$")


class Visitor:
    def __init__(self, user):
        self._client = Client()
        if user:
            self._client.force_login(user)
        self._cookies = dict(self._client.cookies)

    def send(self, request):
        """Each request, with its redirects, meets the same store. Any job that it starts is run."""
        self._client.cookies.clear()
        self._client.cookies.load({name: morsel.value for name, morsel in self._cookies.items()})
        mail.outbox.clear()
        request = request._replace(url=by_number(request.url))
        if request.data is not None:
            reuse_undone_ids()
        # A validation would be another process, which has nothing to do with any trial.
        with undone(), mock.patch.object(kept_reports, "start"):
            if request.data is None:
                responses = [self._client.get(request.url)]
            elif request.token:
                headers = {"Authorization": f"Bearer {request.token}"}
                responses = [self._client.post(request.url, request.data, "application/json", headers=headers)]
            else:
                uploads = {name: io.BytesIO(GUESSES) for name in request.files}
                responses = [self._client.post(request.url, self._as_in_this_world(request) | uploads)]
            while responses[-1].status_code == 302 and not _turned_away(request, responses[-1]) and len(responses) < 5:
                run_jobs()
                responses.append(self._client.get(urljoin(request.url, responses[-1]["Location"])))
            for response in responses:
                response.body = response.getvalue()
            letters = b"" if request.data is None else letters_to_the_blinded()
        parts = []
        for response in responses:
            headers = sorted((name, value) for name, value in response.items() if name != "Expires")
            parts += [repr((response.status_code, headers, sorted(response.cookies))).encode(), response.body]
        parts += [f"{message.to} {message.subject} {message.body}".encode() for message in mail.outbox]
        return Answer(responses, masked(b"\n".join(parts)), masked(letters))

    def _as_in_this_world(self, request):
        """Some forms name a kit, or the salted hash of an acceptance report, and each world has its own."""
        data = dict(request.data)
        if urlsplit(request.url).path.endswith(("/replace-kit/", "/return-kit/", "/status/to/live/")):
            for form in Page(self._client.get(request.url)).forms:
                data |= {name: value for name, value in form.data.items() if name in ("current", "shown")}
        return data


def discover(visitors, known, only=None, guides=()):
    """What each visitor, by name, is told for every request worth making, and the routes that answered somebody.

    `known` has each project's ids and calls. Whoever is shut out of a route by their role tries it only a few times.
    `guides` are there to find links and forms, so they search and post only where nobody before them could.
    """
    guessed = (url for route in routes() if only in (None, route) for each in known for url in guesses_for(route, each))
    queue = list(map(Request, dict.fromkeys(guessed)))
    queue += [call for each in known for call in each.get("calls", ()) if only in (None, route_of(call.url))]
    queued, answered = set(queue), set()
    per_route = Counter()

    def add(request, kind):
        address = _ADDRESS.match(request.url) if kind == "post" else None
        key = route_of(request.url), kind, address and address[0]
        if (
            key[0]
            and only in (None, key[0])
            and request not in queued
            and per_route[key] < (1 if kind.startswith("?") else MOST_PER_ROUTE)
        ):
            per_route[key] += 1
            queued.add(request)
            queue.append(request)

    told, shut_out, let_in = {}, Counter(), set()
    for request in queue:
        needs_no_guide = False
        for name, visitor in visitors.items():
            door = name, route_of(request.url)
            if (shut_out[door] >= MOST_REFUSALS and door not in let_in) or (needs_no_guide and name in guides):
                continue
            answer = visitor.send(request)
            told[name, request] = answer[1:]
            first, last = answer.responses[0], answer.responses[-1]
            if first.status_code == 403 or "?next=" in first.get("Location", ""):
                shut_out[door] += 1
            elif first.status_code != 404:
                let_in.add(door)
            if last.status_code == 200:
                answered.add(route_of(request.url))
                needs_no_guide = request.data is not None or "?" in request.url
            if first.status_code == 200 and request.data is None and first["Content-Type"].startswith("text/html"):
                _follow(request.url, Page(first), add)
    return told, answered


def _turned_away(request, response):
    """Sent to sign in, or, as the admin answers an unknown id, to its first page."""
    location = response.get("Location", "")
    return "?next=" in location or (location == "/admin/" and bool(re.search(r"/\d+/", request.url)))


def _follow(url, page, add):
    for link in page.links:
        target = by_place(urljoin(url, link).partition("#")[0])
        if target.startswith("/"):
            add(Request(target), "?link" if "?" in target else "link")
    for form in page.forms:
        target = urljoin(url, form.action)
        data = {name: value for name, value in form.data.items() if name not in _RANDOM_FIELDS}
        if form.method == "post":
            data |= {name: value for name, value in FILLED_IN.items() if name in data and url.startswith("/projects/")}
            for button in form.buttons[:2]:
                add(Request(target, tuple((data | button).items()), tuple(form.files)), "post")
        elif "?" not in url:
            chosen = [urlencode({name: value}) for name, values in form.options.items() for value in values if value]
            for query in PROBES + chosen:
                add(Request(f"{target}?{query}"), f"?{query}")
