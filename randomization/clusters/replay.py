"""The part of `verify` that follows a run's blocks of clusters."""

from typing import Any

from randomization.allocation.result import Result, seal_of
from randomization.allocation.screening import Candidate
from randomization.audit import Kind
from randomization.clusters.serving import DrawnCluster, block_seeds, by_site, result_of
from randomization.design.spec import DesignSpec
from randomization.models import Secret
from trials.dictionary.schema import SITE
from trials.errors import Mismatch
from trials.jobs import files
from trials.models import AuditEntry, Run
from trials.tables import header_key

# A block that takes longer is checked against the set that was sealed when it was scored.
MOST_SECONDS_TO_RESCORE = 5


class ClusterReplay:
    factors = (SITE,)

    def __init__(self, run: Run) -> None:
        self._run = run
        self._scored: dict[int, tuple[str, Secret]] = {}
        self._allocations: list[dict[str, Any]] = []
        self._arms: list[str] | None = None
        self._sites: dict[str, DrawnCluster] = {}

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind == Kind.CLUSTERS_SCORED:
            self._scored[entry.details["try"]] = entry.details["seal"], secret
        elif entry.kind == Kind.CLUSTERS_DRAWN:
            self._allocations.append(self._redrawn(entry, secret))
            self._sites = by_site(self._allocations)

    def next_result(
        self, design: DesignSpec, version: int, candidate: Candidate, key: bytes, number: int
    ) -> Result | None:
        cluster = self._sites.get(header_key(candidate.inputs[SITE]))
        named_alike = design.cluster_arm_titles == self._arms
        return result_of(design, version, cluster, key, number) if cluster and named_alike else None

    def could_give(self, design: DesignSpec, site: str, arm: str) -> bool:
        cluster = self._sites.get(header_key(site))
        return cluster is None or arm == design.cluster_arms[not cluster.is_intervention]

    def finish(self) -> None:
        if self._run.cluster_draws.count() != len(self._allocations):
            raise Mismatch(f"The draw of block {len(self._allocations) + 1} of {self._run} is not in the audit trail.")

    def _redrawn(self, entry: AuditEntry, secret: Secret) -> dict[str, Any]:
        # These load NumPy, which would double the start-up time of every command.
        from randomization.clusters.blocks import SCORED_FILE, scored_seal
        from randomization.methods import clusters

        block = len(self._allocations) + 1
        which = f"Block {block} of the clusters of {self._run}"
        draw = self._run.cluster_draws.filter(block=block).first()
        if draw is None or not entry.details["seal"] == draw.seal == seal_of(secret.key, "clusters", draw.text):
            raise Mismatch(f"{which} is not the draw sealed in audit {entry}.")
        job = draw.scoring.job
        content = b"".join(files.output(job, SCORED_FILE)) if job and files.output_names(job) else b""
        seal, scored_under = self._scored[entry.details["try"]]
        if seal != scored_seal(scored_under.key, content):
            raise Mismatch(f"{which} has lost the candidate set that was sealed when it was scored.")
        scored = clusters.Scored.from_bytes(content)
        if clusters.plan_scoring(scored.problem).seconds <= MOST_SECONDS_TO_RESCORE:
            scored = clusters.score(scored.problem)
        allocation = clusters.draw(scored, block_seeds(secret.key, block)).to_json()
        earlier = [[cluster.code for cluster in each.clusters] for each in scored.problem.earlier]
        if allocation != draw.content["allocation"] or earlier != [each["codes"] for each in self._allocations]:
            raise Mismatch(f"{which} is not what its data, the earlier blocks and the secret give.")
        self._arms = draw.content["arms"]
        return allocation
