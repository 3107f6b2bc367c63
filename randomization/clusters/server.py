"""Gives each participant the arm that their site drew, or in a wedge the one that it is on, live or in a replay."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.clusters.settings import arm_codes, shape_of, wedge_steps
from randomization.clusters.timetable import Timetable, timetable_of
from randomization.design.spec import DesignSpec
from randomization.methods.draws import uniform
from randomization.models import ClusterDraw, DesignVersion, Randomization
from trials.canonical import canonical_json
from trials.dictionary.schema import SITE
from trials.tables import header_key

_LARGEST_SEED = 2_000_000_000


class DrawnCluster(NamedTuple):
    id: str
    block: int
    code: int
    arm: int
    """Its arm's place in the design, from 0. In a wedge, its step's."""
    position: int

    @property
    def step(self) -> int:
        return self.arm + 1


class ClusterServer(Allocator):
    factors = (SITE,)

    def __init__(self, version: DesignVersion, sites: Mapping[str, DrawnCluster]) -> None:
        super().__init__(version)
        self._sites, self._arms = sites, arm_codes(self.design)

    def obstacle(self, candidate: Candidate) -> Failure | None:
        return None if header_key(candidate.inputs[SITE]) in self._sites else Failure(Code.CLUSTER_NOT_DRAWN)

    def arms_for(self, mode: int | None, site: str) -> list[str]:
        """The site's one arm, or all if it has not been drawn."""
        cluster = self._sites.get(header_key(site))
        return [self._arms[self._arm(cluster)]] if cluster else list(self._arms)

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        """`verify` compares the diagnostics, so their form cannot change."""
        cluster = self._sites[header_key(candidate.inputs[SITE])]
        # One fake for the whole site, so that a blind analysis has the trial's real structure.
        fake = self._fake(cluster, uniform(key, "cluster fake", cluster.block, cluster.position))
        diagnostics = {
            "num": number,
            "design_version": self.version.number,
            "stratify": False,
            "cluster": {"id": cluster.id, "block": cluster.block, **self._facts(cluster)},
            "codes_full": self._arms,
            "bogus_value": fake,
        }
        return Result(self._arms[self._arm(cluster)], self._arms[fake], canonical_json(diagnostics))

    def _arm(self, cluster: DrawnCluster) -> int:
        return cluster.arm

    def _fake(self, cluster: DrawnCluster, chance: float) -> int:
        urn = [arm for arm, ratio in enumerate(shape_of(self.design).ratios) for _ in range(ratio)]
        return urn[int(chance * len(urn))]

    def _facts(self, cluster: DrawnCluster) -> dict[str, object]:
        return {"code": cluster.code, **({"is_intervention": cluster.arm == 0} if len(self._arms) == 2 else {})}


class WedgeServer(ClusterServer):
    """A site is on the control until its step begins. Until the steps have dates, no site is served."""

    def __init__(self, version: DesignVersion, sites: Mapping[str, DrawnCluster], timetable: Timetable | None) -> None:
        super().__init__(version, sites if timetable else {})
        self._timetable = timetable

    def arms_to_stock(self, mode: int | None, site: str) -> list[str]:
        """Blinded staff do not know when their site crosses over, so no lack of kits may tell them."""
        return list(self._arms) if self.design.blinded else self.arms_for(mode, site)

    def _period(self, cluster: DrawnCluster) -> int:
        assert self._timetable
        return self._timetable.period(cluster.id, self.moment)

    def _arm(self, cluster: DrawnCluster) -> int:
        return int(self._period(cluster) < cluster.step)

    def _fake(self, cluster: DrawnCluster, chance: float) -> int:
        return self._arm(cluster._replace(arm=int(chance * wedge_steps(self.design))))

    def _facts(self, cluster: DrawnCluster) -> dict[str, object]:
        """Nothing here tells of a step that is yet to come."""
        return {"period": self._period(cluster), "is_intervention": self._arm(cluster) == 0}


def wedge_arm(design: DesignSpec, cluster: DrawnCluster | None, timetable: Timetable | None, moment: datetime) -> str:
    """The code of the arm that a site was on. Until it has a step and a date, that is the control."""
    intervention, control = arm_codes(design)
    return intervention if cluster and timetable and timetable.period(cluster.id, moment) >= cluster.step else control


def live_server(randomization: Randomization, version: DesignVersion) -> ClusterServer:
    if wedge_steps(version.spec):
        return WedgeServer(version, drawn_sites(randomization), timetable_of(randomization))
    return ClusterServer(version, drawn_sites(randomization))


def drawn_sites(randomization: Randomization) -> dict[str, DrawnCluster]:
    return _drawn_sites(randomization.run.pk, tuple(randomization.cluster_draws.values_list("seal", flat=True)))


def block_seeds(secret: bytes, block: int) -> list[int]:
    """A block's seeds, derived from the secret. Nobody has seen them, and abandoning an attempt cannot change them."""
    return [1 + int(uniform(secret, "cluster seed", block, index) * _LARGEST_SEED) for index in range(4)]


def by_site(allocations: Iterable[Mapping[str, Any]]) -> dict[str, DrawnCluster]:
    """From each block's stored allocation, in order. Look a site's code up by its `header_key`."""
    return {
        header_key(cluster["id"]): DrawnCluster(cluster["id"], block, code, _arm_of(each, code), position)
        for block, each in enumerate(allocations, 1)
        for position, (cluster, code) in enumerate(
            zip(each["problem"]["block"]["clusters"], each["codes"], strict=True)
        )
    }


def _arm_of(allocation: Mapping[str, Any], code: int) -> int:
    if allocation["intervention_code"] is not None:
        return int(code != allocation["intervention_code"])
    return int(allocation["labels"][code]) if "labels" in allocation else code


@lru_cache(maxsize=16)
def _drawn_sites(run_id: int, seals: tuple[str, ...]) -> dict[str, DrawnCluster]:
    return by_site(draw.content["allocation"] for draw in ClusterDraw.objects.filter(run=run_id, seal__in=seals))
