"""Gives each participant the arm that their site drew, live or in a replay."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.design.spec import DesignSpec
from randomization.methods.draws import uniform
from randomization.models import ClusterDraw, DesignVersion, Randomization
from trials.canonical import canonical_json
from trials.dictionary.schema import SITE
from trials.tables import header_key

NAME = "cluster"
CLUSTER_KEYS = ("id", "block", "code", "is_intervention")
_LARGEST_SEED = 2_000_000_000


class DrawnCluster(NamedTuple):
    id: str
    block: int
    code: int
    is_intervention: bool
    position: int


class ClusterServer(Allocator):
    factors = (SITE,)

    def __init__(self, version: DesignVersion, sites: Mapping[str, DrawnCluster]) -> None:
        super().__init__(version)
        self._sites, self._arms = sites, _two_arms(self.design)

    def obstacle(self, candidate: Candidate) -> Failure | None:
        return None if header_key(candidate.inputs[SITE]) in self._sites else Failure(Code.CLUSTER_NOT_DRAWN)

    def arms_for(self, mode: int | None, site: str) -> list[str]:
        """The site's one arm, or both if it has not been drawn."""
        cluster = self._sites.get(header_key(site))
        return [self._arms[not cluster.is_intervention]] if cluster else list(self._arms)

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        """`verify` compares the diagnostics, so their form cannot change."""
        cluster = self._sites[header_key(candidate.inputs[SITE])]
        # One fake for the whole site, so that a blind analysis has the trial's real structure.
        fake = int(uniform(key, "cluster fake", cluster.block, cluster.position) * 2)
        diagnostics = {
            "num": number,
            "design_version": self.version.number,
            "stratify": False,
            "cluster": {name: getattr(cluster, name) for name in CLUSTER_KEYS},
            "codes_full": self._arms,
            "bogus_value": fake,
        }
        return Result(self._arms[not cluster.is_intervention], self._arms[fake], canonical_json(diagnostics))


def live_server(randomization: Randomization, version: DesignVersion) -> ClusterServer:
    return ClusterServer(
        version, _drawn_sites(randomization.run.pk, tuple(randomization.cluster_draws.values_list("seal", flat=True)))
    )


def arm_titles(design: DesignSpec) -> list[str] | None:
    """The two arms' titles, which a draw records so that nobody can rename them later. None under another method."""
    return [design.arm_title(code) for code in _two_arms(design)] if design.method == NAME else None


def block_seeds(secret: bytes, block: int) -> list[int]:
    """A block's seeds, derived from the secret. Nobody has seen them, and abandoning an attempt cannot change them."""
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


def _two_arms(design: DesignSpec) -> list[str]:
    """The intervention, then the control: the mode's arms, or else the allocation field's choices."""
    return list(design.ratios or design.arm_labels)


@lru_cache(maxsize=16)
def _drawn_sites(run_id: int, seals: tuple[str, ...]) -> dict[str, DrawnCluster]:
    return by_site(draw.content["allocation"] for draw in ClusterDraw.objects.filter(run=run_id, seal__in=seals))
