from typing import Any

from django.core.management.base import CommandParser

from trials.actions.capture.exports import export_audit
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Prints the project's audit trail as CSV."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--unblinded", action="store_true", help="add the reasons that could tell of an arm")

    def handle(self, *args: Any, **options: Any) -> None:
        self.export(export_audit, options["slug"], unblinded=options["unblinded"])
