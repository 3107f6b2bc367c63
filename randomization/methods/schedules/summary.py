"""What was understood from a workbook, to show before anything is drawn."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .plan import ListPlan, Plan
from .ratios import expected_counts, lowest_terms, ratio_text


@dataclass(frozen=True)
class ListSummary:
    name: str
    segment: str
    stratum: str
    cohort: str
    factors: dict[str, str]
    scheme: str
    length: int
    superblocks: int
    blocks: int
    block_sizes: tuple[int, ...]
    # Averages over all draws, which are exact unless a kind's patterns differ in what they hold.
    expected_counts: dict[str, float]
    ratio: str
    lowest_id: str
    highest_id: str
    procedures: tuple[str, ...]


@dataclass(frozen=True)
class Summary:
    """Plain values only, so that dataclasses.asdict gives JSON."""

    title: str
    places: int
    factors: tuple[str, ...]
    lists: tuple[ListSummary, ...]
    warnings: tuple[str, ...]


def summarize(plan: Plan) -> Summary:
    """Describe each list of a workbook, to show before anything is drawn.

    Args:
        plan: From `read_plan` or `parse_plan`.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> north = schedules.summarize(plan).lists[0]
    >>> north.ratio, north.block_sizes, north.highest_id
    ('A:P = 1:1', (4, 6), 'north-060')
    """
    lists = tuple(_summarize_list(plan, each) for each in plan.lists)
    return Summary(plan.title, plan.places, plan.factors, lists, plan.warnings)


def _summarize_list(plan: Plan, each: ListPlan) -> ListSummary:
    scheme = each.scheme
    by_code = expected_counts(scheme.rows)
    counts: dict[str, Fraction] = defaultdict(Fraction)
    for code, treatment in zip(scheme.codes, each.treatments, strict=True):
        counts[treatment.code] += by_code[code]
    lowest_id, highest_id = plan.id_format.ids(each, np.array([1, each.length]))
    return ListSummary(
        name=each.name,
        segment=each.segment,
        stratum=each.stratum,
        cohort=each.cohort,
        factors=dict(each.factors),
        scheme=scheme.name,
        length=each.length,
        superblocks=len(scheme.superblocks),
        blocks=scheme.block_count,
        block_sizes=tuple(sorted({row.block_size for row in scheme.rows if not row.procedure})),
        expected_counts={code: float(count) for code, count in sorted(counts.items())},
        ratio=ratio_text(lowest_terms(counts)),
        lowest_id=lowest_id,
        highest_id=highest_id,
        procedures=tuple(dict.fromkeys("{} ({})".format(*row.procedure_texts) for row in scheme.rows if row.procedure)),
    )
