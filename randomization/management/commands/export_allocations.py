from typing import Any

from django.core.management.base import CommandParser

from randomization.allocation.exports import export_allocations
from randomization.management.base import RandomizationCommand
from trials.tables import write_csv


class Command(RandomizationCommand):
    help = "Prints the allocations as CSV. A blinded project's have no real arm until the codes are released."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--unblinded", action="store_true", help="add the real arms and their diagnostics")

    def handle(self, *args: Any, **options: Any) -> None:
        write_csv(self.stdout, *export_allocations(self.access(options, unblinded=options["unblinded"])))
