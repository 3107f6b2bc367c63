"""The reports in words, for pages and commands alike."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

SIMULATED = {
    "correct_guess_share": "Guessed, knowing everything",
    "own_site_guess_share": "Guessed, knowing only their own site",
    "overall_imbalance": "Imbalance overall",
    "level_imbalance": "Imbalance in the worst level of any factor",
    "stratum_imbalance": "Imbalance in the worst stratum",
    "site_imbalance": "Imbalance at the worst site",
    "single_arm_sites": "Sites with a single arm",
    "loss": "Loss of efficiency, in participants",
    "underfilled_strata": "Under-filled strata",
    "refused": "Participants with no place in a list",
}
STATISTICS = {"mean": "mean", "p95": "95th percentile", "worst": "worst"}
RANDOM_FACTORS = {
    "S": "Skip once: with that chance, the second-best arm is given instead of the best.",
    "C": "Skip, compounding: with that chance the best arm is passed over, and so is each next one but the last. "
    "With two arms it is the same as S.",
    "R": "Random: with that chance, the arm is drawn at random in the ratio. It may still be the best one, so with two "
    "equal arms R at 40% is like S at 20%.",
}
ASSESSED = {
    "n": "Places",
    "correct_guess_share": "Guessed correctly",
    "forced_share": "Forced",
    "max_possible_imbalance": "Largest possible imbalance",
    "expected_max_imbalance": "Largest imbalance, on average",
    "expected_final_abs_imbalance": "Final imbalance, on average",
    "longest_possible_run": "Longest possible run",
    "expected_longest_run": "Longest run, on average",
    "entropy_bits": "Entropy, in bits",
    "distinct_schedules": "Distinct schedules",
}
FILES = {
    "figures.csv": "Every figure",
    "by_position.csv": "Position by position",
    "by_level.csv": "The imbalance in each level of each factor",
    "by_stratum.csv": "The size and imbalance of each stratum",
    "by_comparison.csv": "The size, shares and imbalance of each comparison",
    "by_trial.csv": "The figures of each simulated trial of each design",
    "whole_trials.csv": "A few whole trials, with each allocation's diagnostics",
    "run_lengths.csv": "The share of places in runs of each length",
    "statistics.csv": "The difference in each redraw",
    "redrawn_allocations.csv": "Each participant's real arm, outcome and redrawn arms, for R or SAS",
    "report.json": "The whole report",
}
_OF_FIRST_DESIGN = ("by_position.csv", "by_level.csv", "by_stratum.csv", "by_comparison.csv", "whole_trials.csv")
COMPARISON_HEADERS = ("Comparison", "Mean sizes", "Share", "By the ratio", "Imbalance", "In the worst level")


def about_file(name: str, report: Mapping[str, Any]) -> str:
    return FILES[name] + (f", for {report['name']}" if "designs" in report and name in _OF_FIRST_DESIGN else "")


def number(name: str, value: float) -> str:
    """A figure whose name ends in share is a percentage."""
    return f"{value:.1%}" if name.endswith("share") else f"{round(value, 2):,.10g}"


def spread_cells(name: str, spread: Mapping[str, float]) -> list[str]:
    """Each of `STATISTICS`. Means have equally many decimals, so that a column of them lines up."""
    mean, *others = (number(name, spread[statistic]) for statistic in STATISTICS)
    return [mean if name.endswith("share") else f"{spread['mean']:,.2f}", *others]


def spread_rows(figures: Mapping[str, Mapping[str, float]]) -> list[list[str]]:
    return [
        [title, *spread_cells(name, figures[name])]
        for name, title in SIMULATED.items()
        if name in figures and (name != "refused" or figures[name]["worst"])
    ]


def comparison_rows(report: Mapping[str, Any]) -> list[list[str]]:
    """Under `COMPARISON_HEADERS`. An imbalance is its mean, and in brackets its 95th percentile."""
    return [
        [
            " against ".join(each["titles"]),
            f"{each['mean_size']:,.1f} and {each['mean_size_versus']:,.1f}",
            *("none" if each[name] is None else f"{each[name]:.1%}" for name in ("share", "stated_share")),
            *("{} ({})".format(*spread_cells(name, each[name])) for name in ("imbalance", "level_imbalance")),
        ]
        # An earlier release's report has none.
        for each in report.get("by_comparison", ())
    ]


def assessed(name: str, figure: Mapping[str, Any]) -> str:
    value, error = figure["value"], figure["se"]
    if value is None:
        return "too costly to work out"
    if isinstance(value, str):
        return f"{int(value):,}" if len(value) < 13 else f"{Decimal(value):.2e}".replace("e+", " x 10^")
    if not error:
        return number(name, value)
    return f"{number(name, value)} ({f'{error * 100:.2g}%' if name.endswith('share') else f'{error:.2g}'})"


def ran_out(design: Mapping[str, Any]) -> str:
    """What stands in a comparison in place of the figures of lists that turned somebody away, or "" for any other."""
    worst = design["figures"]["refused"]["worst"]
    return f"Not ranked: its lists ran out, leaving up to {worst:,.0f} without a place" if worst else ""


def random_factors(report: Mapping[str, Any]) -> dict[str, str]:
    """What each letter means, if any of the report's designs has one."""
    has_one = any(
        each["role"] == "sweep" or (each.get("settings") or {}).get("random_factor") in RANDOM_FACTORS
        for each in report["designs"]
    )
    return RANDOM_FACTORS if has_one else {}


def verdict(report: Mapping[str, Any]) -> str:
    """Say which design is least predictable within the stated balance, or return "" if none was stated."""
    if not (balance := report["balance"]):
        return ""
    what = SIMULATED[balance["imbalance"]].lower()
    wanted = f"keeps the {what} to {balance['limit']:g} or less ({STATISTICS[balance['statistic']]} of the trials)"
    if any(map(ran_out, report["designs"])):
        wanted = f"has a place for everybody and {wanted}"
    if report["least_predictable"] is None:
        return f"None of these designs {wanted}."
    return f"The least predictable design that {wanted}: {report['least_predictable']}."


def p_value(value: float) -> str:
    return f"{value:.4f}" if value >= 0.001 else f"{value:.2g}"
