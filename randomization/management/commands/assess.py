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

_EPILOG = """\
--json prints {SCHEME: {METRIC: {"value", "se"}}}. The standard error se is 0 for an exact figure.
A figure that is too costly to work out is null. The metrics are:

  n                             the number of places
  correct_guess_share           the share guessed by always naming the arm that is furthest behind;
                                a tie between arms earns its share
  correct_guess_by_position     the same, at each position
  forced_share                  the share that is certain to somebody who knows the design and all
                                earlier allocations, but not where blocks begin
  forced_by_position            the same, at each position
  max_possible_imbalance        the largest imbalance at any point of any schedule
  expected_max_imbalance        a schedule's largest imbalance, on average
  expected_final_abs_imbalance  the imbalance at the end, on average
  longest_possible_run          the longest run of one treatment in any schedule
  expected_longest_run          a schedule's longest run, on average
  share_by_run_length           the share of places in runs of length 1, 2, ... and 10 or more
  entropy_bits                  the entropy of the whole sequence
  distinct_schedules            how many sequences are possible, as a string
"""


class Command(base.Command):
    help = "Work out how predictable and how balanced each scheme of a schedule's workbook is."
    epilog = _EPILOG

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
