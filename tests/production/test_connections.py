"""Connections that do nothing must not shut others out."""

import resource
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from benchmarks.server import Server
from trials.web_server import MOST_CONNECTIONS

# Well short of the two minutes after which any idle connection is closed.
PATIENCE_SECONDS = 45


@pytest.fixture(scope="module")
def port(tmp_path_factory, make_store, migrated):
    limits = soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4 * MOST_CONNECTIONS), hard))
    with Server(make_store(tmp_path_factory.mktemp("idle") / "data", migrated), "--workers", 0) as server:
        yield urlsplit(server.url).port
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def status_on(connection):
    connection.request("GET", "/health/web/")
    with connection.getresponse() as response:
        response.read()
        return response.status


def connect(port):
    return closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS))


def test_connections_kept_alive_give_way_and_the_latest_stay_open(port):
    with ExitStack() as open_connections:
        for _ in range(MOST_CONNECTIONS + 100):
            latest = open_connections.enter_context(connect(port))
            assert status_on(latest) == 200

        with connect(port) as newcomer:
            assert (status_on(newcomer), status_on(latest)) == (200, 200)


@pytest.mark.parametrize(
    "sent",
    [b"", b"GET / HTT", b"POST /api/ HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\ntoken="],
    ids=["nothing", "half a line", "half a body"],
)
def test_connections_that_fall_silent_give_way(port, sent):
    with ExitStack() as open_connections:
        for _ in range(MOST_CONNECTIONS + 100):
            silent = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
            open_connections.enter_context(silent).sendall(sent)

        with connect(port) as newcomer:
            assert status_on(newcomer) == 200
