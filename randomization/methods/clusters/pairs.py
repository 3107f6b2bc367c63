"""The pair check: how far the candidate set ties the clusters' arms to each other."""

from dataclasses import dataclass

import numpy as np

from .arrays import Ints


@dataclass(frozen=True, eq=False)
class PairCheck:
    """Exact counts of the set's members."""

    ids: tuple[str, ...]
    set_size: int
    same_arm: Ints
    """For each pair of clusters, the members that put both in one arm."""
    code_counts: Ints
    """For each cluster and code, the members that give it that code."""
    apart_by_design: np.ndarray | None = None
    """The pairs that no allocation may put together, such as matched pairs."""

    @classmethod
    def of_two_codes(cls, ids: tuple[str, ...], set_size: int, both_code1: Ints) -> "PairCheck":
        single = np.diag(both_code1)
        same_arm = set_size - single[:, None] - single + 2 * both_code1
        return cls(ids, set_size, same_arm, np.column_stack([set_size - single, single]))

    @property
    def code1_counts(self) -> tuple[int, ...]:
        return tuple(self.code_counts[:, 1].tolist())

    @property
    def both_code1(self) -> Ints:
        """With two codes: for each pair of clusters, the members that give both code 1."""
        single = self.code_counts[:, 1]
        return (self.same_arm - self.set_size + single[:, None] + single) // 2

    @property
    def is_free(self) -> np.ndarray:
        """Marks each pair once, unless the design keeps it apart."""
        every = np.triu(np.ones(self.same_arm.shape, bool), 1)
        return every if self.apart_by_design is None else every & ~self.apart_by_design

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
        found = np.argwhere(self.is_free & (self.same_arm == count)).tolist()
        return [(self.ids[one], self.ids[other]) for one, other in found]
