"""Waitress, with idle connections giving way to new ones.

By itself it stops accepting at its limit of connections, however many of them are doing nothing.
"""

import resource
import time
from typing import Any

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from waitress import create_server, wasyncore
from waitress.channel import HTTPChannel

from trials.tables import MAX_FILE_BYTES

MOST_CONNECTIONS = 500
# A connection may also hold temporary files for its request and its answer, and the rest of the process needs some.
_FILES_PER_CONNECTION = 4
# A client that has only just connected must have time to send its request.
_IDLE_AFTER_SECONDS = 1


class WebServer:
    """Listens from the moment it is made, and answers once it is run."""

    def __init__(self, host: str, port: int) -> None:
        most_files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._limit = MOST_CONNECTIONS
        if most_files != resource.RLIM_INFINITY:
            self._limit = min(MOST_CONNECTIONS, most_files // _FILES_PER_CONNECTION)
        self._sockets: dict[int, Any] = {}
        self._server = create_server(
            get_wsgi_application(),
            map=self._sockets,
            host=host,
            port=port,
            threads=8,
            connection_limit=self._limit,
            ident="Trialdraw",
            max_request_body_size=MAX_FILE_BYTES + 1_000_000,
            clear_untrusted_proxy_headers=not settings.BEHIND_TLS_PROXY,
        )

    @property
    def port(self) -> int:
        server = self._server
        return int(server.effective_listen[0][1] if hasattr(server, "effective_listen") else server.effective_port)

    def run(self) -> None:
        try:
            while True:
                # The alternative to poll, select, fails once a file descriptor passes 1023.
                wasyncore.loop(timeout=0.25, use_poll=True, map=self._sockets, count=1)
                if len(self._sockets) >= self._limit:
                    self._close_the_idlest()
        except (SystemExit, KeyboardInterrupt):
            self._server.task_dispatcher.shutdown()

    def _close_the_idlest(self) -> None:
        """A connection whose request is being answered is never closed. If all are, newcomers wait."""
        idle = [each for each in self._sockets.values() if isinstance(each, HTTPChannel) and not each.requests]
        idlest = min(idle, key=lambda each: each.last_activity, default=None)
        if idlest is not None and time.time() - idlest.last_activity >= _IDLE_AFTER_SECONDS:
            idlest.handle_close()
