from typing import Any

from django.core.management.base import CommandParser

from randomization.allocation.participants import export_participants
from trials.access import Access
from trials.management.base import ProjectCommand
from trials.tables import write_csv


class Command(ProjectCommand):
    help = "Prints CSV with a row for each randomized participant, and columns for each randomization."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--unblinded", action="store_true", help="add the blinded ones' arms and comparisons")

    def handle(self, *args: Any, **options: Any) -> None:
        access = Access.of_shell(self.project(options["slug"]), unblinded=options["unblinded"])
        write_csv(self.stdout, *export_participants(access))
