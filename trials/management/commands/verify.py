from typing import Any

from django.core.management.base import CommandError, CommandParser

from trials.access import Access
from trials.actions.conduct.verify import verify
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Checks the audit chain and replays every allocation from it. Fails at the first mismatch."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--head", default="", metavar="HASH", help="from a report or email; it must be in the trail"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        verdict = verify(Access.of_shell(self.project(options["slug"])), options["head"])
        if verdict.mismatch:
            raise CommandError(verdict.mismatch)
        self.stdout.write("\n".join([*verdict.proved, "Verified."]))
