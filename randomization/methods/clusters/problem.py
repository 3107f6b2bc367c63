"""A block's inputs, checked, and as JSON holds them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from .checks import check_problem
from .errors import ClusterError
from .inputs import Block, Cluster, Covariate, Options, UncheckedProblem

FORMAT = 1


@dataclass(frozen=True)
class Problem(UncheckedProblem):
    """One block to allocate. Making one that cannot be allocated raises a ClusterError with every fault."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_problem(self)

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
