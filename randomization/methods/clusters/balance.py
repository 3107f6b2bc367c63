"""Each covariate by arm, as it was measured: before any logarithm, weight or z-score."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from .inputs import Cluster, Covariate


@dataclass(frozen=True)
class ArmFigures:
    n: int
    mean: Decimal | None
    sd: Decimal | None


@dataclass(frozen=True)
class BalanceRow:
    covariate: Covariate
    level: str | None
    """For a nominal factor, whose mean is then the share of clusters at this level."""
    by_code: tuple[ArmFigures, ArmFigures]

    @property
    def standardized_difference(self) -> Decimal | None:
        """Code 1 minus code 0, over the root of the arms' mean variance."""
        zero, one = self.by_code
        if zero.mean is None or one.mean is None or zero.sd is None or one.sd is None or not (zero.sd or one.sd):
            return None
        return (one.mean - zero.mean) / ((zero.sd**2 + one.sd**2) / 2).sqrt()


def balance_rows(covariates: Sequence[Covariate], clusters: Sequence[Cluster]) -> list[BalanceRow]:
    rows = []
    for index, covariate in enumerate(covariates):
        levels: Sequence[str | None] = covariate.levels if covariate.kind == "nominal" else [None]
        for level in levels:
            zero, one = (
                _figures([_number(covariate, level, each.values[index]) for each in clusters if each.code == code])
                for code in (0, 1)
            )
            rows.append(BalanceRow(covariate, level, (zero, one)))
    return rows


def _number(covariate: Covariate, level: str | None, value: str) -> Decimal:
    if covariate.kind == "nominal":
        return Decimal(value == level)
    return Decimal(covariate.scores[covariate.levels.index(value)] if covariate.kind == "ordinal" else value)


def _figures(values: Sequence[Decimal]) -> ArmFigures:
    mean = statistics.mean(values) if values else None
    return ArmFigures(len(values), mean, statistics.stdev(values) if len(values) > 1 else None)
