"""Each report as the tables and charts of its page."""

from collections.abc import Mapping, Sequence
from typing import Any

from randomization.planning import wording
from randomization.planning.tables import BY_RUN_LENGTH, Report
from trials import charts
from trials.dictionary.levels import Labels
from trials.dictionary.schema import Schema

_MOST_ROWS, _MOST_LINES, _POSITIONS_SHOWN = 40, 8, 100
_GUESSES, _OWN_SITE = "correct_guess_share", "own_site_guess_share"


def simulation(report: Report, schema: Schema, sites: Mapping[str, str], wanted: str) -> dict[str, Any]:
    """`sites` has their names by code. `wanted` is the number of the design whose paragraph is shown."""
    balance = report["balance"] or {"imbalance": "level_imbalance", "limit": None}
    measure, designs = balance["imbalance"], report["designs"]
    rows = [
        each
        | {
            "number": number,
            "cells": _compared(each["figures"], measure),
            "ran_out": wording.ran_out(each),
            "best": each["name"] == report["least_predictable"],
        }
        for number, each in enumerate(designs, 1)
    ]
    compared, swept = ([each for each in rows if (each["role"] == "sweep") == sweep] for sweep in (False, True))
    chosen = [each for each in rows if str(each["number"]) == wanted] + [each for each in rows if each["best"]]

    labels = Labels(schema, sites)
    levels = [
        [labels.title({each["factor"]: each["level"]}), *wording.spread_cells("imbalance", each["imbalance"])]
        for each in _worst(report["by_level"])
    ]
    strata = [
        [
            labels.title(each["levels"]),
            f"{each['mean_size']:,.1f}",
            f"{each['underfilled_share']:.0%}",
            *wording.spread_cells("imbalance", each["imbalance"]),
        ]
        for each in _worst(report["by_stratum"])
    ]
    return {
        "figures": wording.spread_rows(report["figures"]),
        "comparison_headers": wording.COMPARISON_HEADERS,
        "comparisons": wording.comparison_rows(report),
        "share_chart": _shares(report),
        "positions_shown": _POSITIONS_SHOWN,
        "assumed": [
            (schema.title(name), [(labels.level(name, level), f"{share:.1%}") for level, share in shares.items()])
            for name, shares in report["frequencies"].items()
        ],
        "levels": levels,
        "strata": strata,
        "measure": wording.SIMULATED[measure],
        "has_sites": _OWN_SITE in report["figures"],
        "compared": compared if len(compared) > 1 else [],
        "comparison_chart": _trade_off(compared, measure, balance["limit"], joined=False),
        "swept": swept,
        "sweep_chart": _trade_off(swept, measure, balance["limit"], joined=True),
        "verdict": wording.verdict(report),
        "best": next((each for each in rows if each["best"]), None),
        "random_factors": wording.random_factors(report),
        "chosen": (chosen or rows)[0],
    }


def assessment(report: Report) -> dict[str, Any]:
    schemes = []
    for name, scheme in report["schemes"].items():
        figures = scheme["figures"]
        told = {metric: wording.assessed(metric, figures[metric]) for metric in wording.ASSESSED}
        runs = figures[BY_RUN_LENGTH]["value"]
        bars = [
            charts.Bar(f"{length}{' or more' if length == len(runs) else ''}", share, text=f"{share:.1%}")
            for length, share in enumerate(runs, 1)
            if any(runs[length - 1 :])
        ]
        guesses = [figures["correct_guess_by_position"]["value"], *scheme["guess_range"]]
        shown = {
            "name": name,
            "told": told,
            "rows": [(wording.ASSESSED[metric], text) for metric, text in told.items()],
            "guess_chart": _guesses(name, [each[:_POSITIONS_SHOWN] for each in guesses]),
            "whole_chart": len(guesses[0]) > _POSITIONS_SHOWN and _guesses(name, guesses),
            "run_chart": charts.bar_chart(bars, title=f"The share of places of {name} in runs of each length"),
        }
        schemes.append(scheme | shown)
    return {"schemes": schemes}


def test(report: Report) -> dict[str, Any]:
    bars, observed = report["histogram"], report["statistic"]
    mirror = [charts.Marker(-observed, "Its mirror", dashed=True)] if observed else []
    chart = charts.histogram(
        bars["heights"],
        bars["width"],
        start=bars["start"],
        title="The difference between the arms in each redraw",
        x_label="Difference between the arms",
        y_label="Redraws",
        markers=[charts.Marker(observed, "Observed"), *mirror],
    )
    return {
        "chart": chart,
        "groups": list(zip(report["arm_titles"], report["means"], report["sizes"], strict=True)),
        "p": [wording.p_value(each) for each in (report["p_value"], *report["p_interval"])],
    }


def _worst(groups: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """All in their own order, or if they are too many, those with the most imbalance."""
    if len(groups) <= _MOST_ROWS:
        return groups
    return sorted(groups, key=lambda each: -each["imbalance"]["mean"])[:_MOST_ROWS]


def _compared(figures: Mapping[str, Mapping[str, float]], measure: str) -> dict[str, Any]:
    cells = {name: wording.spread_cells(name, spread) for name, spread in figures.items()}
    return {"means": {name: each[0] for name, each in cells.items()}, "imbalance": cells[measure]}


def _trade_off(designs: Sequence[Mapping[str, Any]], measure: str, limit: float | None, *, joined: bool) -> str:
    def extent(spread: Mapping[str, float], scale: float) -> charts.Extent:
        return charts.Extent(*(spread[name] * scale for name in ("mean", "p5", "p95", "worst")))

    points = [
        charts.Point(
            each["name"].rpartition(" ")[2].rstrip("%") if joined else str(each["number"]),
            each["name"],
            extent(each["figures"][_GUESSES], 100),
            extent(each["figures"][measure], 1),
        )
        for each in designs
        if not each["ran_out"]
    ]
    if not points:
        return ""
    labels = {"x_label": "Guessed, knowing everything (%)", "y_label": wording.SIMULATED[measure]}
    return charts.scatter_chart(points, title="Predictability against imbalance", joined=joined, limit=limit, **labels)


def _shares(report: Report) -> str:
    """Chart each arm's share of the first positions, where drift is widest and a longer chart would hide it."""
    positions = range(1, min(report["participants"], _POSITIONS_SHOWN) + 1)
    arms = list(report["arm_share_by_position"])[:_MOST_LINES]

    def percents(key: str, arm: str) -> list[float]:
        return [100 * share for share in report[key][arm][: len(positions)]]

    stated = dict.fromkeys(tuple(percents("stated_share_by_position", arm)) for arm in arms)
    series = [charts.Series(arm, positions, percents("arm_share_by_position", arm)) for arm in arms]
    series += [
        charts.Series("" if at else "Stated ratio", positions, its, reference=True) for at, its in enumerate(stated)
    ]
    labels: dict[str, Any] = {"x_label": "Participant", "y_label": "Share of trials (%)"}
    return charts.line_chart(series, title="Each arm's share, participant by participant", y_range=(0, 100), **labels)


def _guesses(name: str, line_and_band: Sequence[Sequence[float]]) -> str:
    line, lowest, highest = ([100 * each for each in values] for values in line_and_band)
    series = charts.Series(name, range(1, len(line) + 1), line, band=(lowest, highest))
    labels: dict[str, Any] = {"x_label": "Position", "y_label": "Guessed correctly (%)"}
    return charts.line_chart([series], title=f"The chance of a correct guess in {name}", y_range=(0, 100), **labels)
