from typing import Any

from django.core.management.base import CommandParser

from trials.actions.exports import export_records
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Prints the records as CSV in REDCap's raw layout, with blinded fields blank."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--unblinded", action="store_true", help="fill in the real arms and their diagnostics")

    def handle(self, *args: Any, **options: Any) -> None:
        self.export(export_records, options["slug"], unblinded=options["unblinded"])
