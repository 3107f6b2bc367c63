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
    by_code: tuple[ArmFigures, ...]

    @property
    def widest_gap(self) -> Decimal:
        means = [arm.mean for arm in self.by_code if arm.mean is not None]
        return max(means) - min(means)

    @property
    def standardized_difference(self) -> Decimal | None:
        """Code 1 minus code 0, or with more arms the widest gap, over the root of the arms' mean variance."""
        means = [arm.mean for arm in self.by_code if arm.mean is not None]
        variances = [arm.sd**2 for arm in self.by_code if arm.sd is not None]
        if len(variances) < len(self.by_code) or not any(variances):
            return None
        gap = means[1] - means[0] if len(means) == 2 else self.widest_gap
        return gap / statistics.mean(variances).sqrt()


def balance_rows(covariates: Sequence[Covariate], clusters: Sequence[Cluster], arms: int = 2) -> list[BalanceRow]:
    rows = []
    for index, covariate in enumerate(covariates):
        levels: Sequence[str | None] = covariate.levels if covariate.kind == "nominal" else [None]
        for level in levels:
            by_code = tuple(
                _figures([measured(covariate, level, each.values[index]) for each in clusters if each.code == code])
                for code in range(arms)
            )
            rows.append(BalanceRow(covariate, level, by_code))
    return rows


def measured(covariate: Covariate, level: str | None, value: str) -> Decimal:
    """A value as a number. For a nominal factor, 1 if it is this level and else 0."""
    if covariate.kind == "nominal":
        return Decimal(value == level)
    return Decimal(covariate.scores[covariate.levels.index(value)] if covariate.kind == "ordinal" else value)


def _figures(values: Sequence[Decimal]) -> ArmFigures:
    mean = statistics.mean(values) if values else None
    return ArmFigures(len(values), mean, statistics.stdev(values) if len(values) > 1 else None)
