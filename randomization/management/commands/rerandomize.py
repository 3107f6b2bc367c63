import json
from typing import Any

from django.core.management.base import CommandParser

from randomization.management.base import RandomizationCommand
from randomization.management.findings import add_common_arguments, check_folder, write_tables
from randomization.planning.rerandomizing import Question, rerandomize
from randomization.planning.wording import p_value


class Command(RandomizationCommand):
    help = "Test an outcome against the allocations that the design could have given. This unblinds, and is audited."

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
