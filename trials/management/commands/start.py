import os
import signal
import sys
from typing import Any

from django.conf import settings
from django.core.management import call_command
from django.core.management.base import CommandError, CommandParser
from django.db import connection

from trials.access import shell_actor
from trials.actions.people.first_run import prepare_first_run
from trials.config.env import LOOPBACK_HOSTS
from trials.config.logs import log_uncaught_errors
from trials.jobs.supervisor import supervise
from trials.management import base
from trials.models.append_only import missing_triggers
from trials.store.versions import Version
from trials.web_server import WebServer


class Command(base.Command):
    help = "Migrates the store, then serves the app with a worker beside it."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--demo", action="store_true", help="add made-up trials, with a sign-in for each role")
        parser.add_argument("--host", default="127.0.0.1")
        parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
        parser.add_argument(
            "--workers", type=int, default=1, choices=range(65), metavar="N", help="for background jobs"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        host = options["host"]
        log_uncaught_errors()
        self.check(include_deployment_checks=settings.BEHIND_TLS_PROXY, databases=["default"])
        # First, so that a busy port cannot cost the passwords, which are shown only once.
        server = self._listen(host, options["port"])
        if not Version.of_store().is_current or missing_triggers(connection):
            call_command("migrate", verbosity=0, interactive=False, stderr=self.stderr)
        if missing := missing_triggers(connection):
            raise CommandError(f"The database lacks the guards {', '.join(missing)}, and migrate could not add them.")
        self._print_sign_ins(options["demo"])
        connection.close()
        shown_host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
        settings.ALLOWED_HOSTS.append(shown_host)
        address = f"http://{shown_host}:{server.port}"
        # Only here is it certain that people reach the server at the address on which it listens.
        if host in LOOPBACK_HOSTS and not (settings.BASE_URL or settings.BEHIND_TLS_PROXY):
            settings.BASE_URL = os.environ["TRIALDRAW_BASE_URL"] = address  # Workers send the email.
        supervise(options["workers"])
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        self.stdout.write(f"Ready: {address}/")
        self.stdout.flush()
        server.run()

    def _listen(self, host: str, port: int) -> WebServer:
        if not 0 <= port <= 65535:
            raise CommandError("--port must be from 0 to 65535.")
        try:
            return WebServer(host, port)
        except (OSError, ValueError) as error:
            raise CommandError(f"Cannot listen on {host}:{port}: {error}. Choose another --host or --port.") from error

    def _print_sign_ins(self, demo: bool) -> None:
        sign_ins = prepare_first_run(shell_actor(), demo=demo)
        self.stdout.write(f"Data folder: {settings.DATA_DIR}")
        if not sign_ins:
            self.stdout.write("Sign-ins were shown on the first run. To set a new password: changepassword USER")
            return
        self.stdout.write("\nSign in with these. The passwords are not shown again.\n\n")
        self.stdout.write(f"  {'User':<20}{'Password':<22}Role")
        for each in sign_ins:
            self.stdout.write(f"  {each.username:<20}{each.password:<22}{each.role}")
        self.stdout.write("")
