"""The pair check: how far the candidate set ties the clusters' arms to each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Ints


@dataclass(frozen=True, eq=False)
class PairCheck:
    """Exact counts of the set's members."""

    ids: tuple[str, ...]
    set_size: int
    both_code1: Ints

    @property
    def code1_counts(self) -> tuple[int, ...]:
        return tuple(np.diag(self.both_code1).tolist())

    @cached_property
    def same_arm(self) -> Ints:
        """For each pair of clusters, the members that put both in one arm."""
        single = np.diag(self.both_code1)
        return self.set_size - single[:, None] - single + 2 * self.both_code1

    @property
    def same_arm_range(self) -> tuple[int, int]:
        counts = self.same_arm[np.triu_indices(len(self.ids), 1)]
        return int(counts.min()), int(counts.max())

    @property
    def always_together(self) -> list[tuple[str, str]]:
        return self._pairs_with(self.set_size)

    @property
    def never_together(self) -> list[tuple[str, str]]:
        return self._pairs_with(0)

    def _pairs_with(self, count: int) -> list[tuple[str, str]]:
        found = np.argwhere(np.triu(self.same_arm == count, 1)).tolist()
        return [(self.ids[one], self.ids[other]) for one, other in found]
