"""Simple randomization by a table of chances, which may differ by stratum and hold zeros."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .cohort import Cohort, Ints
from .design import Allocated, ratio_table
from .guessing import credit
from .minimizing import Minimization

_PARTS = 1_000


@dataclass(frozen=True)
class ByChances(Minimization):
    """Its one mode gives the arms, their rules of availability, and the ratio for a stratum that has no row.

    Chances are rounded to thousandths, and any that is not zero counts as at least one.
    """

    table_strata: tuple[str, ...] = ()
    table: Mapping[tuple[str, ...], Mapping[str, float]] = field(default_factory=dict)
    """By the levels of `table_strata`, each arm's chance."""

    @cached_property
    def ratios(self) -> Ints:
        return self._distinct[0]

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        """The different ratios; and which of them holds, by row of the table and offer. Row 0 is for no row."""
        (mode,) = self.modes
        rows = [
            {arm: max(round(chance * _PARTS), chance > 0) for arm, chance in row.items()} for row in self.table.values()
        ]
        rows.insert(0, dict(zip(mode.arms, mode.rule.ratios, strict=True)) if self.table_strata else rows[0])
        every = ratio_table(self.arms, ({arm: row[arm] for arm in it.mode.arms} for row in rows for it in self.offers))
        ratios, which = np.unique(every, axis=0, return_inverse=True)
        return ratios, which.reshape(len(rows), -1)

    def allocate(self, cohort: Cohort, generator: np.random.Generator, site: str = "") -> Allocated:
        table_rows = np.zeros((cohort.participants, cohort.trials), np.intp)
        for number, levels in enumerate(self.table if self.table_strata else (), 1):
            fits = [
                (np.array(cohort.levels[factor]) == level).take(cohort.drawn[factor])
                for factor, level in zip(self.table_strata, levels, strict=True)
            ]
            table_rows[np.all(fits, axis=0)] = number
        ratio_rows = self._distinct[1][table_rows, self.required_offers(cohort)]
        arms, guessed = np.empty(ratio_rows.shape, np.int16), np.zeros(cohort.trials)
        for position, rows in enumerate(ratio_rows):
            terms = self.ratios.T.take(rows, axis=1)
            arms[position] = (terms.cumsum(axis=0) <= generator.random(cohort.trials) * terms.sum(axis=0)).sum(axis=0)
            guessed += credit(terms, arms[position])
        return Allocated(arms, ratio_rows, guessed, guessed)
