"""From covariates to z-scores, in exact arithmetic so that every machine gets the same bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from math import gcd, lcm, sqrt

from .inputs import Covariate
from .problem import Problem

# Unlike the C library's logarithm, this one is correctly rounded.
_LOGARITHMS = Context(prec=40, rounding=ROUND_HALF_EVEN)
# Small enough that a block's sum fits 64 bits. A wedge multiplies each by up to 20.
LARGEST_STEP, LARGEST_STEP_IN_WEDGE = 2**52, 2**47


@dataclass(frozen=True)
class Column:
    """A coded column, with a value for each earlier cluster and then for each of the block's."""

    covariate: Covariate
    values: tuple[Fraction, ...]


@dataclass(frozen=True)
class ZScores:
    """Each z-score is `step * scale`. Sums of whole steps are exact, in whatever order they are added."""

    steps: tuple[int, ...]
    scale: float


def coded_columns(problem: Problem) -> list[Column]:
    clusters = (*problem.earlier_clusters, *problem.block.clusters)
    columns = []
    for index, covariate in enumerate(problem.covariates):
        rows = [_code(covariate, cluster.values[index], problem.options.indicators) for cluster in clusters]
        columns += [Column(covariate, values) for values in zip(*rows, strict=True)]
    return columns


def z_scores(values: Sequence[Fraction], largest_step: int = LARGEST_STEP) -> ZScores:
    """Standardize a column, with n - 1 in the standard deviation. A constant column gives 0."""
    unit = lcm(*(value.denominator for value in values))
    whole = [int(value * unit) for value in values]
    total = sum(whole)
    steps = [len(whole) * value - total for value in whole]
    largest = max(map(abs, steps))
    if not largest:
        return ZScores(tuple(steps), 0.0)
    divisor = max(Fraction(gcd(*steps)), Fraction(largest, largest_step))
    scale = sqrt((len(steps) - 1) * divisor**2 / sum(step * step for step in steps))
    return ZScores(tuple(round(step / divisor) for step in steps), scale)


def _code(covariate: Covariate, value: str, indicators: bool) -> list[Fraction]:
    if covariate.kind == "number":
        return [Fraction(_LOGARITHMS.ln(Decimal(value)) if covariate.log else Decimal(value))]
    position = covariate.levels.index(value)
    if covariate.kind == "ordinal":
        return [Fraction(Decimal(covariate.scores[position]))]
    columns = range(covariate.width(indicators=indicators))
    if indicators:
        return [Fraction(column == position) for column in columns]
    return [Fraction(1 if position >> column & 1 else -1) for column in columns]
