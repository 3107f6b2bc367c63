"""Everything that decides a block's candidate set, as immutable values."""

from dataclasses import dataclass, field
from typing import Literal

from .design import Design

Kind = Literal["number", "ordinal", "nominal"]
Metric = Literal["l2", "l1"]


@dataclass(frozen=True)
class Covariate:
    name: str
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    """For a nominal factor, their order decides the coding."""
    scores: tuple[str, ...] = ()
    """An ordinal factor's number for each level."""
    weight: float = 1.0
    log: bool = False

    def __post_init__(self) -> None:
        # One spelling, so that equal problems have one hash.
        object.__setattr__(self, "weight", float(self.weight))
        object.__setattr__(self, "levels", tuple(self.levels))
        object.__setattr__(self, "scores", tuple(map(str, self.scores)))

    @property
    def has_many_levels(self) -> bool:
        """From four levels, columns of -1 and +1 are too few to show every way in which two arms can differ."""
        return self.kind == "nominal" and len(self.levels) >= 4

    def width(self, *, indicators: bool) -> int:
        """The number of coded columns."""
        if self.kind != "nominal":
            return 1
        return len(self.levels) if indicators else max(1, (len(self.levels) - 1).bit_length())


@dataclass(frozen=True)
class Cluster:
    id: str
    values: tuple[str, ...]
    """A level or a decimal number for each covariate. Numbers are text, so that none is rounded."""
    code: int | None = None
    """Once drawn, from 0 up to the number of arms or steps."""
    recruited: str | None = None
    """What an earlier cluster really recruited, if later blocks are to make up for it."""
    stratum: str | None = None
    """Its level, if the design has strata."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(self.values))


@dataclass(frozen=True)
class Block:
    """Clusters that are allocated together. The ranges are checked when the block is put in a `Problem`.

    Args:
        name: 1 to 200 characters, and different from the trial's other blocks.
        clusters: 8 to 500 in a first block, and 6 to 500 in a later one.
        set_size: For an earlier block, the size of the candidate set that it was drawn from, if that is known.

    Source: Carter and Hood (2008); docs/clusters.md, "The method".

    >>> from randomization.methods import clusters
    >>> clusters.Block("1", [clusters.Cluster("P1", ["120"]), clusters.Cluster("P2", ["85"])]).ids
    ('P1', 'P2')
    """

    name: str
    clusters: tuple[Cluster, ...]
    set_size: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "clusters", tuple(self.clusters))

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(cluster.id for cluster in self.clusters)


@dataclass(frozen=True)
class Options:
    """How allocations are scored, and how many of the best are kept. A `Problem` checks the ranges.

    Args:
        keep: How many to keep, from 1 to 1,000,000. By default the number depends on the block's size.
        keep_share: The share to keep, above 0 and at most 1. Give this or `keep`, not both.
        metric: "l2" adds up the squares of the imbalances, and "l1" their absolute values.
        pooled: Take z-scores over this block and all earlier ones together.
        indicators: Code a nominal factor with one column for each level.

    Source: docs/clusters.md, "The method".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block, options=clusters.Options(keep_share=0.2))
    >>> clusters.plan_scoring(problem).keep  # A fifth of 35.
    7
    """

    keep: int | None = None
    keep_share: float | None = None
    metric: Metric = "l2"
    pooled: bool = False
    indicators: bool = False


@dataclass(frozen=True)
class UncheckedProblem:
    """A problem's fields before they are checked. Only the checks take this; everything else takes a `Problem`."""

    covariates: tuple[Covariate, ...]
    block: Block
    earlier: tuple[Block, ...] = ()
    options: Options = field(default_factory=Options)
    code1_size: int | None = None
    intervention_code: int | None = None
    design: Design = field(default_factory=Design)
    sizes: tuple[int, ...] | None = None
    labels: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", tuple(self.covariates))
        object.__setattr__(self, "earlier", tuple(self.earlier))
        for name in ("sizes", "labels"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def number(self) -> int:
        """1 for the first block."""
        return len(self.earlier) + 1

    @property
    def size(self) -> int:
        return len(self.block.clusters)

    @property
    def earlier_clusters(self) -> tuple[Cluster, ...]:
        return tuple(cluster for block in self.earlier for cluster in block.clusters)

    @property
    def earlier_codes(self) -> tuple[int, ...]:
        return tuple(cluster.code or 0 for cluster in self.earlier_clusters)

    @property
    def uses_recruitment(self) -> bool:
        return any(cluster.recruited is not None for cluster in self.earlier_clusters)
