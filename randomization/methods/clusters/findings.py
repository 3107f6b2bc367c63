"""Warnings about a block's data and about its candidate set."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import Literal

from . import limits
from .arms.sizes import size_options, strata_of
from .coding import Column, coded_columns
from .pairs import PairCheck
from .problem import Problem
from .rules import code1_sizes, count_allocations, nominal_keep

ADVICE = "Enrol a whole block before its draw, and inform its clusters of their arms together."

FindingKind = Literal[
    "locked_pairs",
    "certain_arms",
    "lopsided",
    "few_allocations",
    "sample",
    "constant",
    "sparse_levels",
    "blocks_differ",
    "strata",
]

_USUAL_SET = 100
_SPARSE_BELOW = 3
_MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    kind: FindingKind
    message: str

    @property
    def needs_acknowledgement(self) -> bool:
        return self.kind in ("locked_pairs", "certain_arms", "lopsided")


def problem_findings(problem: Problem) -> tuple[Finding, ...]:
    """Give the warnings about a block's data. They need no scoring.

    Args:
        problem: The block to allocate.

    Source: docs/clusters.md, "In the app".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", ["100"]) for n in range(8)])
    >>> [finding.kind for finding in clusters.problem_findings(clusters.Problem([clusters.Covariate("size")], block))]
    ['constant']
    """
    columns = coded_columns(problem)
    found = [*_constant(problem, columns), *_sparse(problem), *_differences_from_earlier(problem, columns)]
    return tuple(dict.fromkeys([*found, *_strata(problem)]))


def set_findings(problem: Problem, pairs: PairCheck, sampled: int | None) -> Iterator[Finding]:
    design = problem.design
    arm = "step" if design.wedge else "arm"
    an_arm = "a step" if design.wedge else "an arm"
    for locked, how in ((pairs.always_together, "always share"), (pairs.never_together, "never share")):
        if locked:
            names = _first_few([f"{one} and {other}" for one, other in locked])
            tells = "gives away" if how == "always share" or len(design.ratios) == 2 else "tells of"
            yield Finding(
                "locked_pairs",
                f"These pairs of clusters {how} {an_arm} in the candidate set, so one's {arm} {tells} the other's: "
                f"{names}. A larger set, or the logarithm of a skewed covariate, may free them.",
            )
    # In a first block the shuffle of the labels leaves no certainty among arms of one ratio.
    fixed = [group[0] for group in design.swappable if len(group) == 1] if not problem.earlier else slice(None)
    is_certain = (pairs.code_counts[:, fixed] == pairs.set_size).any(axis=1)
    if certain := [name for name, flag in zip(pairs.ids, is_certain, strict=True) if flag]:
        yield Finding(
            "certain_arms",
            f"The {arm} of these clusters is certain before the draw: {_first_few(certain)}. "
            "A larger set may free them.",
        )
    if (possible := _trial_allocations(problem, pairs.set_size)) <= limits.TOO_FEW_TO_TEST:
        yield Finding(
            "few_allocations",
            f"The trial so far has only {possible} possible {'allocation' if possible == 1 else 'allocations'}, "
            "mirror images counted once. With 20 or fewer, a two-sided p cannot fall below 0.05. "
            "A larger set or a further block gives more.",
        )
    if sampled:
        yield Finding(
            "sample",
            f"The candidate set is the best of a uniform sample of {sampled:,} allocations, not of all of them, "
            "because an exact search would need too much time or memory.",
        )


def without_mirror_images(problem: Problem, set_size: int) -> int:
    """A wedge's set holds each member's reverse too, unless the steps' sizes forbid it. Other sets hold no mirrors."""
    sizes = problem.sizes or ()
    return (set_size + 1) // 2 if problem.design.wedge and sizes == sizes[::-1] else set_size


def _trial_allocations(problem: Problem, set_size: int) -> int:
    """Count the trial's possible allocations so far. An earlier set of unknown size gets the default size."""
    if not problem.design.is_even_split:
        return without_mirror_images(problem, set_size) * prod(
            block.set_size or _USUAL_SET for block in problem.earlier
        )
    factors, codes = [set_size], list[int]()
    for block in (*problem.earlier, problem.block):
        size, first = len(block.clusters), not codes
        if not first:
            factors.append(len(code1_sizes(size, codes)))
        if block is not problem.block:
            factors.append(block.set_size or nominal_keep(size, count_allocations(size, first=first), first=first))
            codes += [int(cluster.code == 1) for cluster in block.clusters]
    return prod(factors)


def _strata(problem: Problem) -> Iterator[Finding]:
    if not problem.design.stratify:
        return
    sizes = problem.sizes or size_options(problem, problem.earlier_codes)[0]
    strata, span_trial = strata_of(problem, problem.earlier_codes, sizes)
    if not span_trial:
        yield Finding(
            "strata",
            "Each stratum is shared fairly within this block, but the arms' sizes leave no way to even out every "
            "stratum over the whole trial too.",
        )
    if alone := [
        problem.block.clusters[each.clusters[0]].stratum or "" for each in strata.strata if len(each.clusters) == 1
    ]:
        yield Finding(
            "strata",
            f"These strata have only one cluster in this block: {_first_few(alone)}. "
            "Check their spelling, or merge them.",
        )


def _constant(problem: Problem, columns: Sequence[Column]) -> Iterator[Finding]:
    for covariate in problem.covariates:
        constant = [len(set(each.values[-problem.size :])) == 1 for each in columns if each.covariate is covariate]
        if all(constant):
            message = f'The covariate "{covariate.name}" is constant in this block, so it favors no allocation.'
            yield Finding("constant", message)
        elif any(constant):
            message = f'A coded column of "{covariate.name}" is constant in this block, as a level does not occur.'
            yield Finding("constant", message)


def _sparse(problem: Problem) -> Iterator[Finding]:
    for index, covariate in enumerate(problem.covariates):
        counts = Counter(cluster.values[index] for cluster in problem.block.clusters)
        sparse = [f"{level} (n = {counts[level]})" for level in covariate.levels if 0 < counts[level] < _SPARSE_BELOW]
        if covariate.kind == "nominal" and len(covariate.levels) > 2 and sparse:
            yield Finding(
                "sparse_levels",
                f'The covariate "{covariate.name}" has sparse levels in this block: {_first_few(sparse)}. '
                "Consider merging them with similar levels.",
            )


def _differences_from_earlier(problem: Problem, columns: Sequence[Column]) -> Iterator[Finding]:
    if not problem.earlier or problem.options.pooled:
        return
    names = [column.covariate.name for column in columns if _differs(column.values, problem.size)]
    if names:
        yield Finding(
            "blocks_differ",
            "This block differs from the earlier ones by more than a standard deviation in "
            f"{_first_few(list(dict.fromkeys(names)))}. Pooled z-scores would balance the whole trial better.",
        )


def _differs(values: Sequence[Fraction], size: int) -> bool:
    parts = (values[:-size], values[-size:])
    means = [sum(part, Fraction(0)) / len(part) for part in parts]
    squares = sum((value - mean) ** 2 for part, mean in zip(parts, means, strict=True) for value in part)
    return (means[0] - means[1]) ** 2 * (len(values) - 2) > squares


def _first_few(names: Sequence[str]) -> str:
    hidden = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + (f"; and {hidden:,} more" if hidden > 0 else "")
