from argparse import BooleanOptionalAction
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from trials.access import Access
from trials.actions.importing.import_columns import ORDERS, ImportOptions
from trials.actions.importing.import_records import import_records
from trials.addresses import MAIN
from trials.management.base import ProjectCommand, add_encoding_option
from trials.tables import read_file


class Command(ProjectCommand):
    help = "Imports records from a CSV file or workbook: all rows or none."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("file")
        parser.add_argument("--site-column", default="", metavar="C", help="instead of redcap_data_access_group")
        parser.add_argument("--ignore-unknown-columns", action="store_true")
        parser.add_argument("--blanks-erase", action="store_true", help="let blank cells erase stored values")
        parser.add_argument("--allow-lookalikes", action="store_true", help="add 1 although there is a record 001")
        parser.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], default="", help="how to read 03/04/2026")
        parser.add_argument("--missing-codes", default="", metavar="UNK,NASK", help="read these as blanks")
        parser.add_argument(
            "--check-only", "--dry-run", action="store_true", help="list what would change, and store nothing"
        )
        parser.add_argument("--reason", default="", help="kept in the audit trail")
        add_encoding_option(parser)
        group = parser.add_argument_group("taking over a running trial")
        group.add_argument("--with-allocations", action="store_true", help="take over the allocations in the file")
        group.add_argument(
            "--time-zone", default="", metavar="ZONE", help="of their times; UTC for Trialdraw's own exports"
        )
        group.add_argument(
            "--order-by", choices=ORDERS, default="", help="by default the first of these that every row has"
        )
        group.add_argument(
            "--skip-used", action=BooleanOptionalAction, help="whether they used the first rows of the lists in force"
        )
        group.add_argument(
            "--unblinded", action="store_true", help="in a preview, count by arm even where the file has only numbers"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        access = Access.of_shell(self.project(options["slug"]), unblinded=options["unblinded"])
        path = Path(options["file"])
        chosen = ImportOptions(**{option.name: options[option.name] for option in fields(ImportOptions)})
        report = import_records(access, read_file(path), path.name, chosen)
        self.warn(report.notes)
        for record, reference, old, new in report.changes:
            self.stdout.write(f"{record}, {reference}: {old or '(blank)'} -> {new or '(blank)'}")
        if more := report.change_count - len(report.changes):
            self.stdout.write(f"... and {more:,} more changes.")
        for name, allocations in (report.allocations or {}).items():
            if name != MAIN:
                self.stdout.write(f"Randomization {name}:")
            self._list(allocations)
        self.stdout.write(f"{report}{' Nothing was stored.' if chosen.check_only else ''}")

    def _list(self, allocations: Mapping[str, Any]) -> None:
        for number, record, when in allocations["order"]:
            self.stdout.write(f"Allocation {number}: record {record}, {when or 'no time'}")
        if allocations["more"]:
            self.stdout.write(f"... and {allocations['more']:,} more allocations.")
        counts = ", ".join(f"{arm}: {count:,}" for arm, count in allocations["arms"])
        self.stdout.write(f"By arm: {counts}." if counts else "To see the counts by arm, add --unblinded.")
