"""A block's inputs, checked, and as JSON holds them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from trials.canonical import canonical_json

from .checks import check_problem
from .design import Design
from .errors import ClusterError
from .inputs import Block, Cluster, Covariate, Options, UncheckedProblem

# Format 1 is that of two unnamed, equal arms. Stored blocks are sealed, so it gains none of the later keys.
_FORMATS = (1, 2)
_LATER_KEYS = ("design", "sizes", "labels", "stratum")


@dataclass(frozen=True)
class Problem(UncheckedProblem):
    """One block to allocate. If it cannot be allocated, making it raises a ClusterError with every fault.

    Args:
        covariates: What to balance: one or more, which together make at most 60 coded columns.
        block: The clusters to allocate. None has a code yet.
        earlier: The blocks already drawn, in order, as `Allocation.blocks` gives them. At most 1,000 clusters in all.
        options: How to score.
        code1_size: How many clusters of an odd later block take code 1. `toss_size_coin` fills it in.
        intervention_code: In a later block, the code (0 or 1) that the first block's draw made the intervention.
        design: The arms or steps, the strata and the limits. By default two equal arms.
        sizes: How many clusters take each code, where a draw decides that. `toss_size_coin` fills it in.
        labels: In a later block of three or more arms, the first block's `Allocation.labels`.

    Source: Carter and Hood (2008); docs/clusters.md, "The method".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> clusters.Problem.from_json(problem.to_json()).content_hash == problem.content_hash
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_problem(self)

    @cached_property
    def content_hash(self) -> str:
        return hashlib.sha256(canonical_json(self.to_json()).encode()).hexdigest()

    def to_json(self) -> dict[str, Any]:
        is_plain = self.design == Design()
        left_out = _LATER_KEYS if is_plain else ()
        fields = asdict(self, dict_factory=lambda items: {key: value for key, value in items if key not in left_out})
        return dict(json.loads(json.dumps({"format": 1 if is_plain else 2, **fields})))

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Problem":
        if data.get("format") not in _FORMATS:
            raise ClusterError("This block was stored in a format that this release does not know. Upgrade Trialdraw.")
        return cls(
            tuple(Covariate(**covariate) for covariate in data["covariates"]),
            _block(data["block"]),
            tuple(map(_block, data["earlier"])),
            Options(**data["options"]),
            data["code1_size"],
            data["intervention_code"],
            Design(**data.get("design", {})),
            data.get("sizes"),
            data.get("labels"),
        )


def _block(data: Mapping[str, Any]) -> Block:
    return Block(data["name"], tuple(Cluster(**cluster) for cluster in data["clusters"]), data["set_size"])
