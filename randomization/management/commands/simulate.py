import json
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from randomization.management.base import RandomizationCommand
from randomization.management.findings import add_common_arguments, aligned, check_folder, write_tables
from randomization.methods.simulation import Balance
from randomization.planning import wording
from randomization.planning.simulating import NOT_SIMULATED, SimulationOptions, simulate
from randomization.refusals import refusing
from trials.management import base
from trials.tables import read_file

_PASSED_ON = (
    *("participants", "trials", "seed", "design", "frequencies", "sites", "site_spread", "site_column"),
    *("compare", "versus", "sweep", "encoding", "same_arm"),
)

_EPILOG = """\
participants:
  A factor's levels are its field's choices, its formula's bands, or the project's sites. A number or
  date that available_if reads is drawn around the rule's threshold, and an earlier randomization's
  arm is drawn in its ratio. In --frequencies only the proportions matter, and "site" is the site.
  Naming a field that the design does not use measures its balance too.
  A file to --resample (up to 50 MB) has columns named as the fields. Rows that lack a value are left out.
  With --same-arm P, P% of participants take the arm, site and levels of the one before them.

--versus:
  The settings are random_factor, random_percent, initial_random, measure, preserve_ratio, strata,
  variables and weights. Separate names with commas, or write none. Give weights in the order of the
  variables, as in weights=3,1,1. For permuted blocks, write 'block_size=6; strata=site'.

figures:
  Each is taken at a trial's end. --json gives its mean, se, p5, p95 and worst over the trials.

  correct_guess_share   the share of arms guessed by somebody who knows the design, every earlier
                        allocation and each participant's values. They name the likeliest arm, knowing
                        any virtual arms. Against a list they name the arm furthest behind in it,
                        looking as far ahead as pays best if the ratio is unequal
  own_site_guess_share  the same, knowing only the allocations at the participant's site. If always
                        naming the largest arm does better, they do that
  overall_imbalance     in the whole trial
  level_imbalance       in the worst level of any factor
  stratum_imbalance     in the worst stratum or, without strata, the worst combination of the factors
  site_imbalance        at the worst site
  single_arm_sites      sites with two or more participants, all in one arm
  loss                  Atkinson's loss of efficiency, in participants, adjusting for the factors' main
                        effects. Simple randomization loses one for each term
  underfilled_strata    strata that have somebody, but fewer than twice the sum of the reduced ratio
  refused               participants for whom no list had a place. The other figures leave them out

  The JSON also has arm_share_by_position, by_level, by_stratum, by_comparison, designs and protocol.
  With --out, by_trial.csv has the figures of the first 200,000 trials, and whole_trials.csv has up to
  three trials in full.
"""


class Command(RandomizationCommand):
    help = "Simulate whole trials of a project's design, and compare it with others. Reads no record; changes nothing."
    epilog = _EPILOG

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        add = parser.add_argument
        add("--participants", type=int, required=True, metavar="N", help="in each trial")
        add("--trials", type=int, default=1_000, metavar="K", help="how many to simulate (default 1,000)")
        add("--design", default="", metavar="D", help="current (the default), draft, chances, or a schedule's number")
        add("--frequencies", action="append", default=[], metavar="F", help="such as 'sex: F=40, M=60'; repeatable")
        add("--sites", type=int, metavar="N", help="made-up sites, in place of the project's own")
        add("--site-spread", type=float, default=1, metavar="R", help="the largest site is R times the smallest")
        add("--resample", type=Path, metavar="FILE", help="draw the participants from this file's rows")
        base.add_encoding_option(parser)
        add("--site-column", default="", metavar="C", help="the column of that file that holds the site")
        add("--same-arm", type=float, default=0, metavar="P", help="the percentage who take another's arm")
        add("--compare", action="store_true", help="with simple randomization and stratified blocks")
        add("--versus", action="append", default=[], metavar="V", help="and with 'SETTING=VALUE; ...' or a --design")
        add("--sweep", action="store_true", help="try eleven random percentages")
        add("--max-imbalance", type=float, metavar="X", help="name the least predictable design that keeps within X")
        add("--imbalance", choices=["level", "overall", "stratum"], default="level", help="which (default level)")
        add("--statistic", choices=list(wording.STATISTICS), default="p95", help="over the trials (default p95)")
        add_common_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        access = self.access(options)
        limit, imbalance, file = options["max_imbalance"], f"{options['imbalance']}_imbalance", options["resample"]
        check_folder(options["out"])
        with refusing(NOT_SIMULATED):
            balance = None if limit is None else Balance(limit, imbalance, options["statistic"])
        sample = file and (str(file), read_file(file))
        wanted = SimulationOptions(**{name: options[name] for name in _PASSED_ON}, sample=sample, balance=balance)
        findings = simulate(access, wanted, self.show_progress)
        write_tables(findings, options["out"])
        report = findings.report
        self.warn([f"Note: {each}" for each in report["notes"]])
        self.warn([f"Warning: {each}" for each in report["warnings"]])
        if (chosen := _chosen(report))["name"] != report["name"]:
            self.warn([f"Warning ({chosen['name']}): {each}" for each in chosen["warnings"]])
        self.stdout.write(json.dumps(report) if options["json"] else "\n\n".join(filter(None, _in_words(report))))


def _chosen(report: dict[str, Any]) -> dict[str, Any]:
    return next((each for each in report["designs"] if each["name"] == report["least_predictable"]), report)


def _in_words(report: dict[str, Any]) -> list[str]:
    heading = f"{report['name']}: {report['trials']:,} trials of {report['participants']:,} participants"
    figures = aligned([["", *wording.STATISTICS.values()], *wording.spread_rows(report["figures"])])
    if pairs := wording.comparison_rows(report):
        figures += "\n\nAmong those who could have had both arms; imbalance as mean (95th percentile):\n"
        figures += aligned([list(wording.COMPARISON_HEADERS), *pairs])
    measure = report["balance"]["imbalance"] if report["balance"] else "level_imbalance"
    rows = [["Design", "guessed", f"{measure.replace('_', ' ')}: mean", "95th percentile", "worst"]]
    for each in report["designs"]:
        guessed = each["figures"]["correct_guess_share"]["mean"]
        if not wording.ran_out(each):
            rows.append([each["name"], f"{guessed:.1%}", *wording.spread_cells(measure, each["figures"][measure])])
    unranked = [f"{each['name']}. {wording.ran_out(each)}." for each in report["designs"] if wording.ran_out(each)]
    comparison = "\n".join([aligned(rows), *unranked]) if len(report["designs"]) > 1 else ""
    letters = "\n".join(f"{letter}: {meaning}" for letter, meaning in wording.random_factors(report).items())
    chosen = _chosen(report)
    paragraph = f"For the protocol ({chosen['name']}): {chosen['protocol']}"
    return [f"{heading}\n{report['summary']}", figures, comparison, letters, wording.verdict(report), paragraph]
