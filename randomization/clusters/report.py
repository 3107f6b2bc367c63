"""A drawn block's report as one HTML page, and the parts of it that can be shown before the draw."""

import hashlib
from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from django.contrib.staticfiles import finders
from django.template.loader import render_to_string
from django.utils.safestring import SafeString

from randomization.methods.clusters import (
    ADVICE,
    Allocation,
    BalanceRow,
    Cluster,
    ClusterError,
    Problem,
    Scored,
    balance_rows,
)
from trials import charts

from .wording import allocations_text, figure, methods_paragraph, percent, score_text

# A wider matrix does not fit a printed page.
LARGEST_MATRIX = 30
_EXTREME_PAIRS = 5
_COVARIATES_IN_A_TABLE = 4


@dataclass(frozen=True)
class AbandonedRun:
    """A scoring run that was not drawn from, in words for the report."""

    when: str
    who: str
    description: str
    reason: str = ""


class Share(NamedTuple):
    """A number of members of the candidate set, and their percentage."""

    members: int
    percent: str
    level: str
    """`locked` for none or all, `uneven` if over halfway there from what chance would give, else `free`."""


class PairRow(NamedTuple):
    id: str
    chances: list[Share]
    """Of each code, or in a first block that is no even split, of each arm."""
    same_arm: list[Share]
    """With each earlier cluster. Empty in a block of more than LARGEST_MATRIX."""


@dataclass(frozen=True)
class PairTable:
    set_size: int
    problem: Problem
    usual: str
    """How often chance alone would put two clusters together, in percent."""
    rows: list[PairRow]
    least_together: list[tuple[str, str, Share]]
    most_together: list[tuple[str, str, Share]]

    @property
    def has_matrix(self) -> bool:
        return len(self.rows) <= LARGEST_MATRIX

    @property
    def labels_are_shuffled(self) -> bool:
        design = self.problem.design
        return not self.problem.earlier and len(design.swappable) < len(design.ratios)

    @property
    def chance_names(self) -> Sequence[str]:
        return code_names(self.problem) if self.problem.earlier else self.problem.design.names


def histogram_svg(scored: Scored, allocation: Allocation | None = None) -> SafeString:
    """With the cut-off marked, and the draw if there is one."""
    counts, width = scored.histogram.counts, scored.histogram.width
    total = sum(counts)
    markers = [charts.Marker(scored.kth_score, f"Cut-off {score_text(scored.kth_score)}", dashed=True)]
    if allocation:
        markers.insert(0, charts.Marker(allocation.score, f"Drawn {score_text(allocation.score)}"))
    return charts.histogram(
        [100 * count / total for count in counts],
        width,
        title=f"Imbalance scores of {_histogram_source(scored)}",
        x_label="Imbalance score (lower is better balanced)",
        y_label="% of allocations" if scored.histogram.exact else "% of a sample of allocations",
        markers=markers,
    )


def code_names(problem: Problem) -> list[str]:
    """What to call each code before the draw: its arm or step, unless the draw is yet to shuffle the labels."""
    design = problem.design
    if problem.labels:
        return [design.names[arm] for arm in problem.labels]
    is_fixed = {group[0] for group in design.swappable if len(group) == 1}
    return [name if code in is_fixed else f"code {code}" for code, name in enumerate(design.names)]


def pair_table(scored: Scored) -> PairTable:
    pairs, problem = scored.pairs, scored.problem
    sizes = np.bincount(scored.candidates.best(1)[0][0], minlength=len(problem.design.ratios)).tolist()
    usual = Fraction(sum(size * (size - 1) for size in sizes), problem.size * (problem.size - 1))
    fair = [Fraction(size, problem.size) for size in sizes]
    if problem.design.is_even_split:
        usual = fair[0] = fair[1] = Fraction(1, 2)

    def share(members: int, expected: Fraction, *, is_free: bool = True, among: int = pairs.set_size) -> Share:
        uneven = not expected <= Fraction(2 * members, among) <= 1 + expected
        level = "locked" if members in (0, among) else "uneven" if uneven else "free"
        return Share(members, percent(members, among), level if is_free else "free")

    def chance(counts: list[int], code: int) -> Share:
        if problem.earlier or problem.design.is_even_split:
            return share(counts[code], fair[code], is_free=bool(problem.earlier))
        # The draw shuffles the labels among arms of one ratio, so each of those has the mean of their codes' chances.
        group = next(group for group in problem.design.swappable if code in group)
        return share(sum(counts[each] for each in group), fair[code], among=pairs.set_size * len(group))

    same, is_free = pairs.same_arm.tolist(), pairs.is_free
    fits = len(pairs.ids) <= LARGEST_MATRIX
    rows = [
        PairRow(
            name,
            [chance(counts, code) for code in range(len(counts))],
            [share(same[at][other], usual, is_free=is_free[other, at]) for other in range(at if fits else 0)],
        )
        for at, (name, counts) in enumerate(zip(pairs.ids, pairs.code_counts.tolist(), strict=True))
    ]
    ranked = np.argwhere(is_free)
    ranked = ranked[np.argsort(pairs.same_arm[tuple(ranked.T)], kind="stable")]
    least, most = (
        [
            (pairs.ids[one], pairs.ids[other], share(same[one][other], usual))
            for one, other in end[:_EXTREME_PAIRS].tolist()
        ]
        for end in (ranked, ranked[::-1])
    )
    return PairTable(pairs.set_size, problem, percent(usual.numerator, usual.denominator), rows, least, most)


def pair_check_html(scored: Scored) -> SafeString:
    """A fragment, for a page that has pair_check.css."""
    return render_to_string("clusters/_pair_check.html", {"pairs": pair_table(scored)})


def set_figures(scored: Scored) -> list[tuple[str, str]]:
    """Labelled figures of the scores and the candidate set."""
    from_sample = "" if scored.exact else " in the sample"
    design = scored.problem.design
    mean_is_exact = scored.histogram.exact or (design.is_even_split and scored.problem.options.metric == "l2")
    return [
        (
            "Allowed allocations" if design.stratify or design.limits else "Possible allocations",
            allocations_text(scored),
        ),
        ("Candidate set, with ties" if scored.exact else "Candidate set, from a sample", f"{scored.set_size:,}"),
        (f"Best score{from_sample}", score_text(scored.min)),
        (f"Cut-off{from_sample}", score_text(scored.kth_score)),
        ("Mean score" if mean_is_exact else "Mean score in a sample", score_text(scored.mean)),
        ("Worst score" if scored.histogram.exact else "Worst score found", score_text(scored.max)),
    ]


@cache
def _styles() -> SafeString:
    files = (Path(str(finders.find(f"trialdraw/{name}.css"))) for name in ("cluster_report", "pair_check"))
    return SafeString("".join(file.read_text(encoding="utf-8") for file in files))


def styles_source() -> str:
    """The hash of the report's inline styles, which lets those and no others past the content security policy."""
    return f"'sha256-{b64encode(hashlib.sha256(_styles().encode()).digest()).decode()}'"


def render_report(
    scored: Scored,
    allocation: Allocation,
    *,
    title: str = "",
    details: Sequence[tuple[str, str]] = (),
    abandoned: Sequence[AbandonedRun] | None = None,
    step_dates: Sequence[date] = (),
) -> str:
    """A page that needs no other file. It shows the arms.

    `details` are labelled lines for its record, such as who drew and when. `abandoned` is None where nobody kept track.
    """
    problem = scored.problem
    if allocation.problem != problem:
        raise ClusterError("This draw was made from another run.")
    design, arm_of_code = problem.design, allocation.arm_of_code
    codes = _codes_in_order(allocation)
    context = {
        "styles": _styles(),
        "title": title,
        "problem": problem,
        "arms": [
            {
                "name": _arm_heading(allocation, code),
                "code": None if arm_of_code is None or design.wedge else str(code),
                "date": step_dates[code] if step_dates else None,
                "exposed": [period > code for period in range(len(codes) + 1)],
                "clusters": [cluster.id for cluster in allocation.block.clusters if cluster.code == code],
            }
            for code in codes
        ],
        "advice": ADVICE,
        "findings": scored.findings,
        "methods": methods_paragraph(scored),
        "figures": set_figures(scored),
        "histogram": histogram_svg(scored, allocation),
        "histogram_source": _histogram_source(scored),
        "balance": list(_balance_tables(scored, allocation, codes)),
        "pair_check": pair_check_html(scored),
        "abandoned": abandoned,
        "details": [
            *details,
            ("Member drawn", f"{allocation.index + 1:,} of {scored.set_size:,}, in dictionary order"),
            ("SHA-256 of data and options", problem.content_hash),
        ],
    }
    return render_to_string("clusters/report.html", context)


def _codes_in_order(allocation: Allocation) -> list[int]:
    """In the order of their arms. Until those are known, code 1 of two comes first."""
    design = allocation.problem.design
    codes = range(len(design.ratios))
    if arm_of_code := allocation.arm_of_code:
        return sorted(codes, key=lambda code: arm_of_code[code])
    return sorted(codes, reverse=design.has_two_arms)


def _balance_tables(scored: Scored, allocation: Allocation, codes: Sequence[int]) -> Iterator[dict[str, Any]]:
    parts = [(f"Block {block.name}", block.clusters) for block in allocation.blocks]
    if scored.problem.earlier:
        parts.append(("All blocks", tuple(cluster for _, clusters in parts for cluster in clusters)))
    for name, clusters in parts:
        if scored.problem.design.has_two_arms:
            rows = balance_rows(scored.problem.covariates, clusters)
            yield {"name": name, "rows": [_balance_row(row, codes) for row in rows]}
        else:
            yield from _tables_by_group(name, allocation, clusters, codes)


def _histogram_source(scored: Scored) -> str:
    total = sum(scored.histogram.counts)
    return f"all {total:,} allocations" if scored.histogram.exact else f"a uniform sample of {total:,} allocations"


def _arm_heading(allocation: Allocation, code: int) -> str:
    """A name that the user gave keeps its letter case."""
    is_given = allocation.problem.design.arms and allocation.arm_of_code
    return allocation.arm(code) if is_given else allocation.arm(code).capitalize()


def _tables_by_group(
    name: str, allocation: Allocation, clusters: Sequence[Cluster], codes: Sequence[int]
) -> Iterator[dict[str, Any]]:
    """For more than two arms or for steps: a row for each of them, and a few covariates to a table."""
    rows = balance_rows(allocation.problem.covariates, clusters, len(codes))
    for start in range(0, len(rows), _COVARIATES_IN_A_TABLE):
        some = rows[start : start + _COVARIATES_IN_A_TABLE]
        columns = [_balance_row(row, codes) for row in some]
        groups = [
            (_arm_heading(allocation, code), some[0].by_code[code].n, [column["arms"][at][1:] for column in columns])
            for at, code in enumerate(codes)
        ]
        yield {"name": name, "columns": columns, "groups": groups}


def _balance_row(row: BalanceRow, codes: Sequence[int]) -> dict[str, Any]:
    arms = [row.by_code[code] for code in codes]
    # One number of decimals for the row, set by its spread.
    spread = max((arm.sd for arm in arms if arm.sd), default=None)
    cells = []
    for arm in arms:
        if row.level is not None and arm.mean is not None:
            cells.append((arm.n, f"{round(arm.mean * arm.n)} ({arm.mean:.0%})", ""))
        else:
            cells.append((arm.n, figure(arm.mean, 3, spread), figure(arm.sd, 3, spread)))
    difference = row.standardized_difference
    if difference is not None and list(codes) == [0, 1]:
        difference = -difference
    suffix = f": {row.level}" if row.level is not None else " (score)" if row.covariate.kind == "ordinal" else ""
    return {
        "name": row.covariate.name + suffix,
        "arms": cells,
        "gap": figure(row.widest_gap, 3, spread) if row.level is None else f"{row.widest_gap:.0%}",
        "difference": figure(difference, 3, Decimal(1)),
    }
