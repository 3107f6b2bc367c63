"""A drawn block's report as one HTML page, and the parts of it that can be shown before the draw."""

import hashlib
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from django.contrib.staticfiles import finders
from django.template.loader import render_to_string
from django.utils.safestring import SafeString

from randomization.methods.clusters import ADVICE, Allocation, BalanceRow, Cluster, ClusterError, Scored, balance_rows
from trials import charts

from .wording import count_text, figure, methods_paragraph, percent, score_text

# A wider matrix does not fit a printed page.
LARGEST_MATRIX = 30
_EXTREME_PAIRS = 5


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
    """`locked` for none or all, `uneven` outside a quarter to three quarters, else `free`."""


class PairRow(NamedTuple):
    id: str
    code1: Share
    same_arm: list[Share]
    """With each earlier cluster. Empty in a block of more than LARGEST_MATRIX."""


@dataclass(frozen=True)
class PairTable:
    set_size: int
    first_block: bool
    rows: list[PairRow]
    least_together: list[tuple[str, str, Share]]
    most_together: list[tuple[str, str, Share]]

    @property
    def has_matrix(self) -> bool:
        return len(self.rows) <= LARGEST_MATRIX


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


def pair_table(scored: Scored) -> PairTable:
    pairs = scored.pairs

    def share(members: int) -> Share:
        uneven = not pairs.set_size <= 4 * members <= 3 * pairs.set_size
        level = "locked" if members in (0, pairs.set_size) else "uneven" if uneven else "free"
        return Share(members, percent(members, pairs.set_size), level)

    same = pairs.same_arm.tolist()
    fits = len(pairs.ids) <= LARGEST_MATRIX
    rows = [
        PairRow(name, share(code1), list(map(share, same[index][:index])) if fits else [])
        for index, (name, code1) in enumerate(zip(pairs.ids, pairs.code1_counts, strict=True))
    ]
    ranked = np.transpose(np.triu_indices(len(rows), 1))
    ranked = ranked[np.argsort(pairs.same_arm[tuple(ranked.T)], kind="stable")]
    least, most = (
        [(pairs.ids[one], pairs.ids[other], share(same[one][other])) for one, other in end[:_EXTREME_PAIRS].tolist()]
        for end in (ranked, ranked[::-1])
    )
    return PairTable(pairs.set_size, not scored.problem.earlier, rows, least, most)


def pair_check_html(scored: Scored) -> SafeString:
    """A fragment, for a page that has pair_check.css."""
    return render_to_string("clusters/_pair_check.html", {"pairs": pair_table(scored)})


def set_figures(scored: Scored) -> list[tuple[str, str]]:
    """Labelled figures of the scores and the candidate set."""
    from_sample = "" if scored.exact else " in the sample"
    mean_is_exact = scored.histogram.exact or scored.problem.options.metric == "l2"
    return [
        ("Possible allocations", count_text(scored.allocations)),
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
) -> str:
    """A page that needs no other file. It shows the arms.

    `details` are labelled lines for its record, such as who drew and when. `abandoned` is None where nobody kept track.
    """
    problem = scored.problem
    if allocation.problem != problem:
        raise ClusterError("This draw was made from another run.")
    codes = (0, 1) if allocation.intervention_code == 0 else (1, 0)
    parts = [(f"Block {block.name}", block.clusters) for block in allocation.blocks]
    if problem.earlier:
        parts.append(("All blocks", tuple(cluster for _, clusters in parts for cluster in clusters)))
    context = {
        "styles": _styles(),
        "title": title,
        "problem": problem,
        "arms": [
            {
                "name": allocation.arm(code).capitalize(),
                "code": None if allocation.intervention_code is None else str(code),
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
        "balance": [_balance_table(name, scored, clusters, codes) for name, clusters in parts],
        "pair_check": pair_check_html(scored),
        "abandoned": abandoned,
        "details": [
            *details,
            ("Member drawn", f"{allocation.index + 1:,} of {scored.set_size:,}, in dictionary order"),
            ("SHA-256 of data and options", problem.content_hash),
        ],
    }
    return render_to_string("clusters/report.html", context)


def _histogram_source(scored: Scored) -> str:
    total = sum(scored.histogram.counts)
    return f"all {total:,} allocations" if scored.histogram.exact else f"a uniform sample of {total:,} allocations"


def _balance_table(name: str, scored: Scored, clusters: Sequence[Cluster], codes: tuple[int, int]) -> dict[str, Any]:
    rows = balance_rows(scored.problem.covariates, clusters)
    return {"name": name, "rows": [_balance_row(row, codes) for row in rows]}


def _balance_row(row: BalanceRow, codes: tuple[int, int]) -> dict[str, Any]:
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
    if difference is not None and codes[0] == 0:
        difference = -difference
    suffix = f": {row.level}" if row.level is not None else " (score)" if row.covariate.kind == "ordinal" else ""
    return {"name": row.covariate.name + suffix, "arms": cells, "difference": figure(difference, 3, Decimal(1))}
