"""The reports as CSV tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import count
from typing import Any

from randomization.methods.simulation import Spread

Report = dict[str, Any]
Table = tuple[Sequence[str], Iterable[Sequence[object]]]
Tables = dict[str, Callable[[], Table]]
_SPREAD = [field.name for field in fields(Spread)]
BY_POSITION = ("correct_guess_by_position", "forced_by_position")
BY_RUN_LENGTH = "share_by_run_length"


@dataclass(frozen=True)
class Findings:
    """`report` is plain JSON. A table is made only when it is asked for, by its file's name."""

    report: Report
    tables: Tables


def simulation_tables(report: Report) -> Tables:
    shares, stated = report["arm_share_by_position"], report["stated_share_by_position"]
    strata = [each["levels"] for each in report["by_stratum"]]
    tables: dict[str, Table] = {
        "figures.csv": (
            ["design", "figure", *_SPREAD],
            [
                [each["name"], name, *spread.values()]
                for each in report["designs"]
                for name, spread in each["figures"].items()
            ],
        ),
        "by_position.csv": (
            ["position", *(f"share_{arm}" for arm in shares), *(f"stated_{arm}" for arm in stated)],
            list(zip(count(1), *shares.values(), *stated.values())),
        ),
        "by_level.csv": (
            ["factor", "level", *_SPREAD],
            [[each["factor"], each["level"], *each["imbalance"].values()] for each in report["by_level"]],
        ),
        "by_stratum.csv": (
            [*(f"stratum_{factor}" for factor in (strata or [()])[0]), "mean_size", "underfilled_share", *_SPREAD],
            [
                [*each["levels"].values(), each["mean_size"], each["underfilled_share"], *each["imbalance"].values()]
                for each in report["by_stratum"]
            ],
        ),
    }
    named = ["arm", "versus", "mean_size", "mean_size_versus", "share", "stated_share"]
    spreads = ["imbalance", "level_imbalance"]
    tables["by_comparison.csv"] = (
        [*named, *(f"{spread}_{statistic}" for spread in spreads for statistic in _SPREAD)],
        [
            [*map(each.get, named), *(value for spread in spreads for value in each[spread].values())]
            for each in report["by_comparison"]
        ],
    )
    return _ready({name: table for name, table in tables.items() if table[1]})


def assessment_tables(report: Report) -> Tables:
    figures, positions, runs = [], [], []
    for name, scheme in report["schemes"].items():
        its = scheme["figures"]
        figures += [
            [name, metric, figure["value"], figure["se"]]
            for metric, figure in its.items()
            if metric not in (*BY_POSITION, BY_RUN_LENGTH)
        ]
        guesses, forced = (_with_errors(its[metric], its["n"]["value"]) for metric in BY_POSITION)
        positions += [[name, *row] for row in zip(count(1), *guesses, *scheme["guess_range"], *forced)]
        runs += [[name, *row] for row in zip(count(1), *its[BY_RUN_LENGTH].values())]
    by_position = ["correct_guess", "correct_guess_se", "lowest", "highest", "forced", "forced_se"]
    return _ready(
        {
            "figures.csv": (["scheme", "metric", "value", "se"], figures),
            "by_position.csv": (["scheme", "position", *by_position], positions),
            "run_lengths.csv": (["scheme", "run_length", "share_of_places", "se"], runs),
        }
    )


def _with_errors(figure: Mapping[str, Any], length: int) -> tuple[list[Any], list[Any]]:
    return figure["value"] or [None] * length, figure["se"] or [figure["se"]] * length


def _ready(tables: Mapping[str, Table]) -> Tables:
    return {name: partial(tables.__getitem__, name) for name in tables}
