from typing import Any

from django.core.management.base import CommandParser

from randomization.allocation.participants import export_participants
from trials.access import Access
from trials.management.base import ProjectCommand
from trials.tables import write_csv

_EPILOG = """\
The columns are:
  record                        the participant
  NAME_number, NAME_allocation  and the other columns of export_allocations, for each randomization
  NAME_DX_vs_UC                 1 for those in the comparison of arms DX and UC, and otherwise 0. These
                                would give the arms away, so they appear only with NAME_allocation
"""


class Command(ProjectCommand):
    help = "Prints CSV with a row for each randomized participant, and columns for each randomization."
    epilog = _EPILOG

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--unblinded", action="store_true", help="add the blinded ones' arms and comparisons")

    def handle(self, *args: Any, **options: Any) -> None:
        access = Access.of_shell(self.project(options["slug"]), unblinded=options["unblinded"])
        write_csv(self.stdout, *export_participants(access))
