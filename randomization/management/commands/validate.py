import argparse
import signal
import sys
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.methods.schedules import output_folder
from randomization.refusals import refusing
from randomization.validation.report import FILES, HTML_FILE, make_report, report_files, summary
from randomization.validation.validate import validate
from trials.access import shell_actor
from trials.management import base


class Command(base.Command):
    help = "Checks this installation on made-up trials, and writes a report to print and sign. It changes no trial."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a folder with no earlier report")
        parser.add_argument("--started-by", help=argparse.SUPPRESS)  # For the admin's page.

    def run_from_argv(self, argv: list[str]) -> None:
        # So that the scratch store is still removed if it is stopped, or its terminal closes. `nohup` is respected.
        for each in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(each) != signal.SIG_IGN:
                signal.signal(each, lambda *_: sys.exit(1))
        super().run_from_argv(argv)

    def handle(self, *args: Any, **options: Any) -> None:
        folder: Path = options["out"]
        with refusing("No report was written."), output_folder(folder) as open_file:
            if any((folder / name).exists() for name in FILES):
                raise CommandError(f"{folder} already holds a report. None is ever overwritten: choose another folder.")
            report = make_report(validate(self.show_progress), options["started_by"] or shell_actor())
            for name, content in report_files(report).items():
                with open_file(name) as stream:
                    stream.write(content)
        self.warn(f"Caveat to {check['id']}: {caveat}" for check in report["checks"] for caveat in check["caveats"])
        self.stdout.write(f"{summary(report)} The report to print and sign is {folder / HTML_FILE}")
        if failed := [f"- {each['id']}: {each['requirement']}" for each in report["checks"] if not each["passed"]]:
            raise CommandError("\n".join(["These requirements are not met. The report says what was found.", *failed]))
