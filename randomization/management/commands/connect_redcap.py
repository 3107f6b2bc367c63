import getpass
import sys
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError, CommandParser
from django.urls import reverse

from randomization.connector import connecting
from randomization.connector.triggers import trigger_path
from trials.access import shell_actor
from trials.management.base import ProjectCommand
from trials.store.versions import require_current

_USUAL_ADDRESS = "http://127.0.0.1:8000"


class Command(ProjectCommand):
    help = "Serves a REDCap project from this one, which is made if need be. Prints the address for its trigger."
    stealth_options = ("stdin",)

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        add = parser.add_argument
        add("--url", help="REDCap's API, such as https://redcap.example.org/api/")
        add("--token-stdin", action="store_true", help="read the API token from standard input")
        add(
            "--own-randomization-field",
            default="",
            metavar="FIELD",
            help="if REDCap also randomizes, into another field",
        )
        add("--disconnect", action="store_true", help="forget the token, and stop serving REDCap")

    def handle(self, *args: Any, **options: Any) -> None:
        if options["disconnect"] and not options["url"]:
            connecting.disconnect(self.project(options["slug"]), shell_actor())
            self.stdout.write("Disconnected. Remove the Data Entry Trigger in REDCap, and delete the token there.")
            return
        if options["disconnect"] or not (options["url"] and options["token_stdin"]):
            raise CommandError("Give --url and --token-stdin, or else --disconnect alone.")
        require_current()
        stdin = options.get("stdin") or sys.stdin
        token = getpass.getpass("REDCap's API token: ") if stdin.isatty() else stdin.readline(1000)
        connection, warnings = connecting.connect(
            options["slug"],
            options["url"],
            token,
            actor=shell_actor(),
            own_randomization_field=options["own_randomization_field"],
        )
        self.warn(f"Warning: {warning}" for warning in warnings)
        if not settings.BASE_URL:
            self.warn([f"TRIALDRAW_BASE_URL is not set. Replace {_USUAL_ADDRESS} with this server's address."])
        base, link = settings.BASE_URL or _USUAL_ADDRESS, reverse("redcap_record", args=[options["slug"]])
        self.stdout.write(f"Connected {options['slug']} to {connection}: {connection.redcap_title}")
        self.stdout.write(f"Data Entry Trigger: {base}{trigger_path(connection)}")
        self.stdout.write(f"Link from a record: {base}{link}?record=[record-name]")
