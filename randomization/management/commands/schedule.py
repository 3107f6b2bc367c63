"""Draws a block schedule from a workbook. Needs no database."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError

from randomization.methods import schedules
from randomization.refusals import refusing
from trials.management import base

_EPILOG = """\
It writes all these files or none. Each is as secret as the schedule.

  schedule.csv           id, segment, stratum, cohort, position, superblock, block, block_kind and
                         treatment, then any labels and periods
  audit_blocks.csv       each block, in the order drawn: see below
  audit_treatments.csv   each place with its block, its place_in_block, and its code before doses
  simulations.csv        id, treatment, sim_1, sim_2 and so on, if simulations were asked for
  redcap_allocation.csv  redcap_randomization_number, redcap_randomization_group and the factors. REDCap
                         has no segments or cohorts, so lists with the same factor values run together
  schedule.xlsx          all of these as tabs, unless that takes over 1,000,000 cells
  notes.json             the version, warnings, checksums, and each list's first and last generator state.
                         It has no seeds, but runs with the same seeds have the same seeds_fingerprint

Every table but a live redcap_allocation.csv ends with the column run_type, which is dummy or live.
To try a dummy in REDCap, delete that column.

In audit_blocks.csv:
  simulation                 0 for the schedule itself
  SuperBlock, BlockKind      the block's row in Schemes, with its BlockSize
  Frequency, ReplaceQ        that row's Count and Replacement
  FidBlock, LidBlock         the kind's first and last pattern. Patterns are numbered from 1, kind after kind
  RndSamp, BlkPick, BlkPerm  the first random number, the pattern that it picked, and its codes
  Doses                      the cohort's renaming of codes, which BlkPerm does not show
  RndOrdr, BlkOrdr           the sort key, and the block's resulting number in its list
"""


class Command(base.Command):
    help = "Draw a block schedule from a workbook, with its audit tables. It is a dummy unless --live is given."
    epilog = _EPILOG

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("workbook", type=Path, help="an .xlsx, .xls or .ods file, or a folder of CSV files")
        parser.add_argument("--seeds", nargs=4, required=True, metavar=("A", "B", "C", "D"), help="four whole numbers")
        parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a folder that holds no schedule")
        parser.add_argument("--live", action="store_true", help="for real participants; never reuse a dummy's seeds")
        parser.add_argument("--simulations", type=int, default=0, metavar="N", help="draw N simulations too")
        parser.add_argument(
            "--audit-simulations",
            type=int,
            nargs="+",
            default=[],
            metavar="K",
            help="put these simulations in the audit tables too",
        )
        parser.add_argument("--no-workbook", action="store_true", help="leave out schedule.xlsx")
        base.add_encoding_option(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        faults: list[schedules.Fault] = []
        try:
            seeds = schedules.Seeds(options["seeds"], live=options["live"])
        except schedules.ScheduleError as error:
            faults += error.faults
        try:
            plan = schedules.read_plan(options["workbook"], encoding=options["encoding"])
            schedules.check_simulations(plan, options["simulations"], options["audit_simulations"])
        except schedules.ScheduleError as error:
            faults += error.faults
        if faults:
            raise CommandError("\n".join([f"No schedule was drawn from {options['workbook']}.", *map(str, faults)]))

        self.warn(f"Warning: {warning}" for warning in plan.warnings)
        with refusing("No schedule was written."), schedules.output_folder(options["out"]) as open_file:
            notes = schedules.write_schedule(
                plan,
                seeds,
                open_file,
                simulations=options["simulations"],
                audit_simulations=options["audit_simulations"],
                workbook=not options["no_workbook"],
                progress=self.show_progress,
            )
        for remark in notes["remarks"]:
            self.stderr.write(f"Note: {remark}", str)
        self._describe(schedules.summarize(plan), seeds.run_type)
        self.stdout.write(f"Wrote {', '.join(notes['files'])} and notes.json to {options['out']}")

    def _describe(self, summary: schedules.Summary, run_type: str) -> None:
        lists = f"{len(summary.lists):,} {'list' if len(summary.lists) == 1 else 'lists'}"
        title = f" for {summary.title}" if summary.title else ""
        self.stdout.write(f"A {run_type} schedule{title}: {summary.places:,} places in {lists}.")
        for each in summary.lists:
            self.stdout.write(f"  {each.name}: {each.length:,} places, scheme {each.scheme}, {each.ratio}")
