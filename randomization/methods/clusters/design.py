"""What the clusters are allocated to, and the rules that an allocation must obey."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

_PLAIN_ARMS = (("intervention", 1), ("control", 1))


@dataclass(frozen=True, init=False)
class Design:
    """The arms or steps, the strata and the limits. A `Problem` checks the ranges.

    Args:
        arms: 2 to 8 names, each with its ratio, a whole number from 1 to 1,000. By default two equal arms.
        wedge: In place of arms, the steps of a stepped wedge, from 2 to 20.
        stratify: The names of the columns whose levels make the strata. Each cluster then needs its `stratum`.
        limits: For some covariates, the largest gap allowed between two arms' means, in the covariate's own units.

    Source: Moulton (2004); docs/clusters.md, "Arms, strata, limits and wedges".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(12)])
    >>> design = clusters.Design(arms={"usual": 2, "low": 1, "high": 1})
    >>> clusters.score(clusters.Problem([clusters.Covariate("size")], block, design=design)).allocations
    9240
    """

    arms: tuple[tuple[str, int], ...]
    wedge: int | None
    stratify: tuple[str, ...]
    limits: tuple[tuple[str, str], ...]

    def __init__(
        self,
        arms: Mapping[str, int] | Iterable[tuple[str, int]] = (),
        wedge: int | None = None,
        stratify: str | Iterable[str] = (),
        limits: Mapping[str, object] | Iterable[tuple[str, object]] = (),
    ) -> None:
        # One spelling, so that equal problems have one hash.
        named = arms.items() if isinstance(arms, Mapping) else arms
        gaps = limits.items() if isinstance(limits, Mapping) else limits
        object.__setattr__(self, "arms", tuple((name, ratio) for name, ratio in named))
        object.__setattr__(self, "wedge", wedge)
        object.__setattr__(self, "stratify", (stratify,) if isinstance(stratify, str) else tuple(stratify))
        object.__setattr__(self, "limits", tuple((name, str(gap)) for name, gap in gaps))

    @property
    def names(self) -> tuple[str, ...]:
        """Of the arms, or of a wedge's steps."""
        if self.wedge:
            return tuple(f"step {step}" for step in range(1, self.wedge + 1))
        return tuple(name for name, _ in self.arms or _PLAIN_ARMS)

    @property
    def ratios(self) -> tuple[int, ...]:
        return (1,) * self.wedge if self.wedge else tuple(ratio for _, ratio in self.arms or _PLAIN_ARMS)

    @property
    def has_two_arms(self) -> bool:
        return not self.wedge and len(self.ratios) == 2

    @property
    def is_even_split(self) -> bool:
        """Two equal arms under no rule: the design of Carter and Hood, which has searches of its own."""
        return self.has_two_arms and len(set(self.ratios)) == 1 and not self.stratify and not self.limits

    @property
    def swappable(self) -> list[list[int]]:
        """The arms in groups of equal ratio, whose labels a first block's draw shuffles. Steps are never swapped."""
        if self.wedge:
            return [[step] for step in range(self.wedge)]
        ratios = self.ratios
        return [[arm for arm, own in enumerate(ratios) if own == ratio] for ratio in dict.fromkeys(ratios)]
