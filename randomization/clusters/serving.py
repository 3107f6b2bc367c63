"""Gives a participant the arm of their site. With no database and no NumPy, so `verify` replays it as it is."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from randomization.allocation.result import Result
from randomization.design.spec import DesignSpec
from randomization.methods.draws import uniform
from trials.canonical import canonical_json
from trials.tables import header_key

CLUSTER_KEYS = ("id", "block", "code", "is_intervention")
_LARGEST_SEED = 2_000_000_000


class DrawnCluster(NamedTuple):
    id: str
    block: int
    code: int
    is_intervention: bool
    position: int


def block_seeds(secret: bytes, block: int) -> list[int]:
    """Nobody has seen them, and abandoning a try at a block cannot change them."""
    return [1 + int(uniform(secret, "cluster seed", block, index) * _LARGEST_SEED) for index in range(4)]


def by_site(allocations: Iterable[Mapping[str, Any]]) -> dict[str, DrawnCluster]:
    """From each block's stored allocation, in order. Look a site's code up by its `header_key`."""
    return {
        header_key(cluster["id"]): DrawnCluster(cluster["id"], block, code, code == each["intervention_code"], position)
        for block, each in enumerate(allocations, 1)
        for position, (cluster, code) in enumerate(
            zip(each["problem"]["block"]["clusters"], each["codes"], strict=True)
        )
    }


def result_of(design: DesignSpec, version: int, cluster: DrawnCluster, secret: bytes, number: int) -> Result:
    """`verify` compares the diagnostics, so their form cannot change."""
    codes = design.cluster_arms
    # One fake for the whole site, so that a blind analysis has the trial's real structure.
    fake = int(uniform(secret, "cluster fake", cluster.block, cluster.position) * 2)
    diagnostics = {
        "num": number,
        "design_version": version,
        "stratify": False,
        "cluster": {key: getattr(cluster, key) for key in CLUSTER_KEYS},
        "codes_full": codes,
        "bogus_value": fake,
    }
    return Result(codes[not cluster.is_intervention], codes[fake], canonical_json(diagnostics))
