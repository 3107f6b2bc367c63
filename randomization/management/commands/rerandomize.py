import json
from typing import Any

from django.core.management.base import CommandParser

from randomization.management.base import RandomizationCommand
from randomization.management.findings import add_common_arguments, check_folder, write_tables
from randomization.planning.rerandomizing import Question, rerandomize
from randomization.planning.wording import p_value

_EPILOG = """\
--json prints, among other keys:
  statistic       the first arm's mean or proportion minus the second's
  p_value         two-sided: (1 + redraws at least as far from zero) / (1 + redraws)
  p_interval      Clopper and Pearson's 95% interval for the p that endless redraws would give
  sizes           how many were compared in each arm
  not_comparable  how many in the two arms were left out, as they could not have had both

--out writes statistics.csv, and redrawn_allocations.csv with a row for each participant:
  record, number, allocation, outcome
  redrawn          0 if the allocation stayed fixed
  could_have_both  1 if both arms were open to them
  draw_1, ...      their arm in each redraw, for up to 10,000 redraws and 20,000,000 cells

To test another statistic from that file, keep the rows that have an outcome and could_have_both = 1.
Count a redraw as extreme if it leaves an arm empty, or if only rounding keeps it from a tie.
"""


class Command(RandomizationCommand):
    help = "Test an outcome against the allocations that the design could have given. This unblinds, and is audited."
    epilog = _EPILOG

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        add = parser.add_argument
        add("--outcome", required=True, metavar="FIELD", help="whose means are compared")
        add("--event-value", default="", metavar="V", help="compare the proportions with this value instead")
        add(
            "--arms",
            nargs=2,
            default=(),
            metavar=("A", "B"),
            help="A less B, among those who could have had both (default: the first arm, and the control or second)",
        )
        add("--draws", type=int, default=10_000, metavar="K", help="how many redraws (default 10,000)")
        add("--redraw-imports", action="store_true", help="attest that this design made the imported allocations")
        add_common_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        access = self.access(options, unblinded=True)
        check_folder(options["out"])
        asked = {name: options[name] for name in ("outcome", "event_value", "arms", "draws", "seed", "redraw_imports")}
        findings = rerandomize(access, Question(**asked), self.show_progress)
        write_tables(findings, options["out"])
        report = findings.report
        self.warn(f"Note: {note}" for note in report["notes"])
        if options["json"]:
            self.stdout.write(json.dumps(report))
            return
        self.stdout.write(report["compares"])
        for title, mean, size in zip(report["arm_titles"], report["means"], report["sizes"], strict=True):
            self.stdout.write(f"  {title}: {mean:.6g}, among {size:,}")
        p, low, high = map(p_value, (report["p_value"], *report["p_interval"]))
        self.stdout.write(f"Difference: {report['statistic']:.6g}")
        self.stdout.write(
            f"Two-sided p = {p}, from {report['draws']:,} redraws (95% Monte Carlo interval {low} to {high})"
        )
