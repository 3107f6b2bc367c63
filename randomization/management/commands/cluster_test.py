"""The permutation test of a trial whose clusters were drawn by `balance_clusters`. Needs no database."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from randomization.clusters.results import outcomes_in
from randomization.methods import clusters
from randomization.refusals import refusing
from trials.management import base
from trials.tables import read_file


class Command(base.Command):
    help = "Test a cluster-level outcome against the allocations that the constrained draws could have given."

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        add("file", type=Path, help="a CSV file or workbook with each cluster's outcome")
        base.add_encoding_option(parser)
        add("--id", required=True, metavar="C", help="the column that names the clusters")
        add("--outcome", required=True, metavar="C", help="the column with a number for each cluster")
        add("--blocks", type=Path, nargs="+", required=True, metavar="DIR", help="each block's output folder, in order")
        add("--compare", nargs=2, metavar="ARM", help="two arms or steps to compare (default: all at once)")
        add("--redraws", type=int, default=10_000, metavar="K", help="where the test is not exact (default 10,000)")
        add("--seed", type=int, default=1, metavar="S", help="of the redraws (default 1)")
        add("--json", action="store_true", help="print the result as JSON")

    def handle(self, *args: Any, **options: Any) -> None:
        columns = (options["id"], options["outcome"])
        with refusing("The test cannot be made."):
            allocations = [clusters.read_allocation(folder) for folder in options["blocks"]]
            data, name = read_file(options["file"]), str(options["file"])
            result = clusters.permutation_test(
                allocations,
                outcomes_in(allocations, name, data, *columns, encoding=options["encoding"]),
                compare=options["compare"] or (),
                redraws=options["redraws"],
                seed=options["seed"],
                progress=self.show_progress,
            )
        if options["json"]:
            self.stdout.write(json.dumps({**asdict(result), "standard_error": result.standard_error}))
            return
        is_part = options["compare"] and not allocations[0].problem.design.has_two_arms
        others = " that leave the other clusters in place" if is_part else ""
        basis = (
            f"exact, over the {result.compared:,} allocations of the candidate set{others}"
            if result.exact
            else f"from {result.compared:,} redraws, standard error {result.standard_error:.2g}"
        )
        self.stdout.write(f"Mean {options['outcome']}, {result.measure}: {result.statistic:.6g}")
        self.stdout.write(f"Two-sided p = {result.p_value:.4g} ({basis})")
