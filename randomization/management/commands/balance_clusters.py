"""Allocates a block of clusters from a spreadsheet. Needs no database."""

import json
from argparse import BooleanOptionalAction
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.clusters.flags import read_codings, read_design, split_list
from randomization.clusters.report import render_report
from randomization.clusters.wording import allocations_text, score_text
from randomization.methods import clusters
from randomization.methods.schedules import output_folder
from randomization.refusals import refusing
from trials.management import base
from trials.tables import Table, read_file

_WEDGE_ADVICE = "Keep the steps concealed, and tell each cluster its date only when it needs to prepare."
_LOPSIDED_ADVICE = "To do so, add --indicators. To draw from this set all the same, add --no-indicators."

_EPILOG = """\
In any list, put an item that has a comma in double quotes. Give every block the same --arms.
A column given to --stratify is a covariate only if you also name it as one. For a nominal factor,
--limit bounds the gap in each level's share, from 0 to 1. A gap equal to the limit is allowed.

--recruited makes up for clusters that recruit slowly. An earlier cluster's weight w is what it recruited,
divided by the mean of all earlier clusters. Its own arm gets z * w, and all arms share z * (1 - w) in
their ratio, so equal recruitment changes nothing. It rules out the permutation test.

It writes all these files or none:
  allocation.csv  the input, with the columns block, code and arm
  candidates.csv  the rank, score and codes of up to the best 100,000. The draw is from the whole set
  report.html     the arms, a methods paragraph, the scores, the balance and the pair check
  summary.json    allocations (how many the strata and limits allow) and their min, mean and max score;
                  k, kth_score, set_size, exact, way, seeds and warnings; the pair check's counts;
                  and, under draw, the data, options and codes

Unless the way is "all", the histogram is of a sample, and max is the largest score that was found.
"""


class Command(base.Command):
    help = "Allocate a block of clusters to arms or steps, at random among the allocations that are best balanced."
    epilog = _EPILOG

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        add("file", type=Path, help="a CSV file or workbook with a row per cluster")
        base.add_encoding_option(parser)
        add("--id", required=True, metavar="C", help="the column that names the clusters")
        add("--out", type=Path, required=True, metavar="DIR", help="a folder that holds no earlier draw")
        add("--seeds", nargs=4, metavar=("A", "B", "C", "D"), help="default: fresh ones, which are recorded")

        add = parser.add_argument_group("the design").add_argument
        add("--arms", metavar="A=2,B=1", help="2 to 8 arms and their ratios (default: intervention and control, 1:1)")
        add("--wedge", type=int, metavar="STEPS", help="in place of arms, a stepped wedge of 2 to 20 steps")
        add("--stratify", action="append", metavar="C", help="each arm takes its share of each level, or of each pair")
        add("--limit", action="append", metavar="C=GAP", help="the largest gap allowed between two arms' means")

        add = parser.add_argument_group("covariates").add_argument
        add("--covariates", metavar="C,C", help="default: every other column")
        add("--nominal", action="append", metavar="C=LEVEL,LEVEL", help="a factor whose levels have no order")
        add("--ordinal", action="append", metavar="C=LEVEL:SCORE,...", help="a factor with a score for each level")
        add("--weight", action="append", metavar="C=W", help="multiplies the covariate's part of the score")
        add("--log", action="append", metavar="C,C", help="balance these numbers' logarithms")
        add("--indicators", action=BooleanOptionalAction, help="code a nominal factor with one column per level")

        add = parser.add_argument_group("the candidate set").add_argument
        add("--keep", type=int, metavar="N", help="keep the best N, and every tie")
        add("--keep-share", type=float, metavar="Q", help="keep the best share Q, such as 0.25")
        add("--metric", choices=["l2", "l1"], default="l2", help="sum the squared (default) or absolute imbalances")

        add = parser.add_argument_group("later blocks").add_argument
        add("--block", metavar="C", help="the column that tells the blocks apart")
        add("--arm", metavar="C", help="the column with earlier blocks' codes, blank in the block to allocate")
        add("--pooled", action="store_true", help="take z-scores over this and all earlier blocks together")
        add("--recruited", metavar="C", help="the column with what each earlier cluster recruited")
        add("--code1-size", type=int, metavar="N", help="stands in for an odd block's coin")
        add("--intervention-code", type=int, choices=[0, 1], help="the first block's toss, if no arm column shows it")

    @refusing("No block was drawn.")
    def handle(self, *args: Any, **options: Any) -> None:
        folder: Path = options["out"]
        seeds = clusters.check_seeds(options["seeds"]) if options["seeds"] else clusters.fresh_seeds()
        table, layout, problem = self._read(options)
        problem = clusters.toss_size_coin(problem, seeds)
        # Planning refuses strata and limits that allow nothing.
        clusters.plan_scoring(problem)
        with output_folder(folder) as open_file:
            if earlier := [name for name in clusters.OUTPUT_FILES if (folder / name).exists()]:
                raise CommandError(
                    f"{folder} already holds {', '.join(earlier)}. A draw is never overwritten: choose another folder."
                )
            scored = clusters.score(problem, self.show_progress)
            # Given seeds must repeat the draw that they made before.
            if options["indicators"] is None and not options["seeds"]:
                _refuse_lopsided(scored)
            allocation = clusters.draw(scored, seeds)
            origin = "given by the user" if options["seeds"] else "drawn by the operating system"
            details = [("Data", options["file"].name), ("Seeds", f"{origin}, and recorded in summary.json")]
            texts = {
                "allocation.csv": clusters.allocation_csv(table, layout, allocation),
                "candidates.csv": clusters.candidates_csv(scored),
                "report.html": render_report(scored, allocation, details=details),
                "summary.json": json.dumps(clusters.summary(scored, allocation, seeds), indent=2) + "\n",
            }
            for name, text in texts.items():
                with open_file(name) as stream:
                    stream.write(text.encode())

        self.warn(f"Warning: {finding.message}" for finding in scored.findings)
        if allocation.arm_of_code is None:
            which = "which arm" if problem.design.arms else "the intervention"
            self.warn([f"Warning: Nothing says which code is {which}, so the arms are named by their codes."])
        source = f"a sample of {scored.sampled:,} of " if scored.sampled else ""
        self.stdout.write(
            f"Block {problem.block.name}, {problem.size} clusters: drew one of the best {scored.set_size:,} of "
            f"{source}{allocations_text(scored)} allocations (cut-off {score_text(scored.kth_score)})."
        )
        self.stdout.write(f"Wrote {', '.join(texts)} to {folder}")
        self.stdout.write(_WEDGE_ADVICE if problem.design.wedge else clusters.ADVICE)

    def _read(self, options: dict[str, Any]) -> tuple[Table, clusters.Layout, clusters.Problem]:
        design = read_design(options["arms"], options["wedge"], options["stratify"] or (), options["limit"] or ())
        layout = clusters.Layout(
            id=options["id"],
            covariates=split_list(options["covariates"] or ""),
            codings=read_codings(**{flag: options[flag] or () for flag in ("nominal", "ordinal", "weight", "log")}),
            block=options["block"],
            code=options["arm"],
            recruited=options["recruited"],
        )
        table = clusters.read_cluster_table(
            read_file(options["file"]), str(options["file"]), layout.headers, encoding=options["encoding"]
        )
        chosen = {flag: options[flag] for flag in ("keep", "keep_share", "metric", "pooled")}
        chosen["indicators"] = bool(options["indicators"])
        coins = {flag: options[flag] for flag in ("code1_size", "intervention_code")}
        return table, layout, clusters.read_problem(table, layout, clusters.Options(**chosen), design=design, **coins)


def _refuse_lopsided(scored: clusters.Scored) -> None:
    if messages := [finding.message for finding in scored.findings if finding.kind == "lopsided"]:
        raise clusters.ClusterError(" ".join([*messages, _LOPSIDED_ADVICE]))
