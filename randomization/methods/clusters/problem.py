"""Everything that decides a block's candidate set, as checked, immutable values that JSON can hold."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

from .checks import check_problem
from .errors import ClusterError

FORMAT = 1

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
    """0 or 1, once drawn."""
    recruited: str | None = None
    """What an earlier cluster really recruited, if later blocks are to make up for it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(self.values))


@dataclass(frozen=True)
class Block:
    name: str
    clusters: tuple[Cluster, ...]
    set_size: int | None = None
    """The size of the set that an earlier block was drawn from, where it is known."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "clusters", tuple(self.clusters))

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(cluster.id for cluster in self.clusters)


@dataclass(frozen=True)
class Options:
    keep: int | None = None
    keep_share: float | None = None
    metric: Metric = "l2"
    pooled: bool = False
    indicators: bool = False


@dataclass(frozen=True)
class Problem:
    """One block to allocate. Making one that cannot be allocated raises a ClusterError with every fault."""

    covariates: tuple[Covariate, ...]
    block: Block
    earlier: tuple[Block, ...] = ()
    options: Options = field(default_factory=Options)
    code1_size: int | None = None
    """The result of an odd later block's coin."""
    intervention_code: int | None = None
    """The result of the first block's toss, for a later block."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", tuple(self.covariates))
        object.__setattr__(self, "earlier", tuple(self.earlier))
        check_problem(self)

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
        return tuple(int(cluster.code == 1) for cluster in self.earlier_clusters)

    @property
    def uses_recruitment(self) -> bool:
        return any(cluster.recruited is not None for cluster in self.earlier_clusters)

    @cached_property
    def content_hash(self) -> str:
        text = json.dumps(self.to_json(), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()

    def to_json(self) -> dict[str, Any]:
        plain: dict[str, Any] = json.loads(json.dumps({"format": FORMAT, **asdict(self)}))
        return plain

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Problem":
        if data.get("format") != FORMAT:
            raise ClusterError("This block was stored in a format that this release does not know. Upgrade Trialdraw.")
        return cls(
            tuple(Covariate(**covariate) for covariate in data["covariates"]),
            _block(data["block"]),
            tuple(map(_block, data["earlier"])),
            Options(**data["options"]),
            data["code1_size"],
            data["intervention_code"],
        )


def _block(data: Mapping[str, Any]) -> Block:
    return Block(data["name"], tuple(Cluster(**cluster) for cluster in data["clusters"]), data["set_size"])
