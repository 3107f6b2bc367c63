from typing import Any

from django.core.management.base import CommandParser

from trials.actions.capture.exports import export_records
from trials.dictionary.layout import Selection
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Prints the records as CSV in REDCap's raw layout, with blinded fields blank until the codes are released."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--unblinded", action="store_true", help="fill in the real arms and their diagnostics")
        parser.add_argument("--labels", action="store_true", help="labels in place of codes and field names")
        parser.add_argument("--no-identifiers", action="store_true", help="leave out the fields marked as identifiers")

    def handle(self, *args: Any, **options: Any) -> None:
        labels = options["labels"]
        wanted = Selection(
            labels=labels, label_headers=labels, identifiers=not options["no_identifiers"], withdrawals=True
        )
        self.export(lambda access: export_records(access, wanted), options["slug"], unblinded=options["unblinded"])
