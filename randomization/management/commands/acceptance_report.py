from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.validation.acceptance import making, reports
from trials.access import Access
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Makes an acceptance report before going live. It fails if a made-up participant is not treated as expected."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--participants", type=int, metavar="N", help="in each simulated trial, if not the target")

    def handle(self, *args: Any, **options: Any) -> None:
        access = Access.of_shell(self.project(options["slug"]))
        report = making.make(access, options["participants"], self.show_progress)
        lines = [f"{report} is at {reports.url_of(report)}", f"SHA-256: {report.sha256}", *reports.findings(report)]
        self.stdout.write("\n".join(lines))
        if reports.verdicts(report)[reports.Verdict.UNEXPECTED]:
            raise CommandError("Some made-up participants were not treated as expected. The report marks them.")
