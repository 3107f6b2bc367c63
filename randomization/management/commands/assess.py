"""Assesses the schemes of a workbook. Needs no database."""

import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from randomization.management.findings import add_common_arguments, aligned, check_folder, write_tables
from randomization.methods.schedules import read_plan
from randomization.planning import wording
from randomization.planning.assessing import NOT_ASSESSED, assess
from randomization.refusals import refusing
from trials.management import base


class Command(base.Command):
    help = "Work out how predictable and how balanced each scheme of a schedule's workbook is."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("workbook", type=Path, help="an .xlsx, .xls or .ods file, or a folder of CSV files")
        base.add_encoding_option(parser)
        add("--simulations", type=int, default=10_000, metavar="N", help="where a figure is not exact (default 10,000)")
        add_common_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        check_folder(options["out"])
        with refusing(NOT_ASSESSED):
            plan = read_plan(options["workbook"], encoding=options["encoding"])
        findings = assess(plan, simulations=options["simulations"], seed=options["seed"], progress=self.show_progress)
        write_tables(findings, options["out"])
        schemes = findings.report["schemes"]
        self.warn(
            f"Warning: {warning}" for each in (findings.report, *schemes.values()) for warning in each["warnings"]
        )
        if options["json"]:
            self.stdout.write(json.dumps({name: scheme["figures"] for name, scheme in schemes.items()}))
            return
        rows = [["Scheme", *schemes], ["Ratio", *(scheme["ratio"] for scheme in schemes.values())]]
        for metric, title in wording.ASSESSED.items():
            rows.append([title, *(wording.assessed(metric, scheme["figures"][metric]) for scheme in schemes.values())])
        self.stdout.write(aligned(rows))
        self.stdout.write("A figure is exact unless its standard error follows it, in parentheses.")
