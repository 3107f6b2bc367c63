"""Gives each participant the arm that their site drew."""

from collections.abc import Sequence
from functools import lru_cache

from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.clusters.serving import DrawnCluster, by_site, result_of
from randomization.models import ClusterDraw, DesignVersion
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.models import Run
from trials.tables import header_key


@lru_cache(maxsize=16)
def _sites(run_id: int, seals: tuple[str, ...]) -> dict[str, DrawnCluster]:
    return by_site(draw.content["allocation"] for draw in ClusterDraw.objects.filter(run=run_id, seal__in=seals))


class ClusterServer:
    factors: Sequence[str] = (SITE,)

    def __init__(self, run: Run, version: DesignVersion) -> None:
        self._version = version
        self._sites = _sites(run.pk, tuple(run.cluster_draws.values_list("seal", flat=True)))

    def prepare(self, candidates: Sequence[tuple[Candidate, RecordValues]]) -> None:
        """Every drawn site is in memory already."""

    def obstacle(self, candidate: Candidate) -> Failure | None:
        return None if header_key(candidate.inputs[SITE]) in self._sites else Failure(Code.CLUSTER_NOT_DRAWN)

    def allocate(self, candidate: Candidate, values: RecordValues, key: bytes, number: int) -> Result:
        return result_of(self._version.spec, self._version.number, self._sites[header_key(values.site)], key, number)

    def arms_at(self, site: str) -> list[str]:
        """The site's one arm, or both if it has not been drawn."""
        arms, cluster = self._version.spec.cluster_arms, self._sites.get(header_key(site))
        return [arms[not cluster.is_intervention]] if cluster else list(arms)

    def write(self) -> None:
        """The allocations are all that there is to write."""
