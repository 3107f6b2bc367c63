"""The files of a drawn block, as text."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trials import __version__
from trials.tables import NumberStyle, Table, csv_text, header_key, read_file

from .cells import read_number
from .design import Design
from .draw import Allocation, check_seeds
from .errors import ClusterError
from .reading import find_columns, names_arms
from .scored import Scored
from .sheet import ADDED_COLUMNS, Layout

SUMMARY_FILE = "summary.json"
OUTPUT_FILES = ("allocation.csv", "candidates.csv", "report.html", SUMMARY_FILE)


def candidates_csv(scored: Scored) -> str:
    """The best MAX_LISTED members. The draw is from the whole set, listed or not."""
    codes, scores = scored.candidates.best()
    rows = ([rank, float(score), *row.tolist()] for rank, (score, row) in enumerate(zip(scores, codes, strict=True), 1))
    return csv_text(["rank", "score", *scored.problem.block.ids], rows)


def allocation_csv(table: Table, layout: Layout, allocation: Allocation) -> str:
    """The input table with each cluster's block, code and arm added. It can be the next block's input."""
    placed = {cluster.id: (block.name, cluster.code) for block in allocation.blocks for cluster in block.clusters}
    kept = [at for at, header in enumerate(table.headers) if header_key(header) not in ADDED_COLUMNS]
    numeric = find_columns(table, [each.name for each in allocation.problem.covariates if each.kind == "number"])
    recruited = table.column(layout.recruited or "")
    (identity,) = find_columns(table, [layout.id])
    styles = dict.fromkeys(numeric, NumberStyle.of(table, numeric))
    earlier_styles = styles if recruited is None else {recruited: NumberStyle.of(table, [recruited])} | styles
    holds_arms = layout.code is not None and names_arms(table, layout.code, allocation.problem.design)
    rows = []
    for row in table.rows:
        cells = list(row.cells)
        block, code = placed[cells[identity]]
        is_earlier = block != allocation.problem.block.name
        # The output has commas between its cells, so neither a decimal comma nor its thousands could be read again.
        for at, style in (earlier_styles if is_earlier else styles).items():
            if "," in cells[at] or ("." in cells[at] and style.plain(cells[at]) != cells[at]):
                cells[at] = read_number(style, cells[at])
        if layout.block and layout.code and not is_earlier:
            block_at, code_at = find_columns(table, [layout.block, layout.code])
            cells[block_at], cells[code_at] = block, allocation.arm(code) if holds_arms else str(code)
        rows.append([*(cells[at] for at in kept), block, code, allocation.arm(code)])
    return csv_text([*(table.headers[at] for at in kept), *ADDED_COLUMNS], rows)


def summary(scored: Scored, allocation: Allocation, seeds: Sequence[int | str]) -> dict[str, Any]:
    pairs, design = scored.pairs, scored.problem.design
    by_code = {
        "arms": [allocation.arm(code) for code in range(len(design.ratios))],
        "code_counts": pairs.code_counts.tolist(),
        "allocations_estimated": scored.allocations_are_estimated,
    }
    return {
        "allocations": scored.allocations,
        "min": scored.min,
        "mean": scored.mean,
        "max": scored.max,
        "kth_score": scored.kth_score,
        "set_size": scored.set_size,
        "exact": scored.exact,
        "seeds": list(check_seeds(seeds)),
        "k": scored.keep,
        "way": scored.way,
        "sampled": scored.sampled,
        "histogram_exact": scored.histogram.exact,
        "code1_counts": list(pairs.code1_counts),
        "pair_same_min": pairs.same_arm_range[0],
        "pair_same_max": pairs.same_arm_range[1],
        "pairs_always_together": len(pairs.always_together),
        "pairs_never_together": len(pairs.never_together),
        "warnings": [finding.message for finding in scored.findings],
        "version": __version__,
        "problem_hash": scored.problem.content_hash,
        "draw": allocation.to_json(),
        **({} if design == Design() else by_code),
    }


def read_allocation(folder: Path) -> Allocation:
    """The drawn block in a folder that the command wrote."""
    data = read_file(folder / SUMMARY_FILE)
    try:
        written = json.loads(data)
        allocation = Allocation.from_json(written["draw"])
        intact = allocation.problem.content_hash == written["problem_hash"] and allocation.block
    except ClusterError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        intact = False
    if not intact:
        raise ClusterError(f"{folder / SUMMARY_FILE} is not as balance_clusters wrote it. Restore it from a copy.")
    return allocation
