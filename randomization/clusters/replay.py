"""The part of `verify` that follows a run's blocks of clusters."""

from typing import Any

from randomization.allocation.method import Allocator, Method, Replayer
from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.clusters.server import ClusterServer, DrawnCluster, WedgeServer, block_seeds, by_site
from randomization.clusters.settings import serves, wedge_steps
from randomization.clusters.timetable import Timetable
from randomization.models import DesignVersion, Randomization, Secret
from trials.errors import Mismatch
from trials.jobs import files
from trials.models import AuditEntry

# A block that takes longer is checked against the set that was sealed when it was scored.
MOST_SECONDS_TO_RESCORE = 5


class ClusterReplay(Replayer):
    def __init__(self, method: Method, randomization: Randomization) -> None:
        super().__init__(method, randomization)
        self._scored: dict[int, tuple[str, Secret]] = {}
        self._allocations: list[dict[str, Any]] = []
        self._drawn_for: dict[str, Any] | None = None
        self._timetables: list[Timetable] = []
        self._sites: dict[str, DrawnCluster] = {}

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind == Kind.CLUSTERS_SCORED:
            self._scored[entry.details["try"]] = entry.details["seal"], secret
        elif entry.kind == Kind.CLUSTERS_DRAWN:
            self._allocations.append(self._redrawn(entry, secret))
            self._sites = by_site(self._allocations)
        elif entry.kind == Kind.STEPS_DATED:
            stored = self.randomization.step_dates.filter(number=len(self._timetables) + 1).first()
            if stored is None or entry.details["seal"] != seal_of(secret.key, "steps", stored.text):
                raise Mismatch(f"The steps' dates of {self.randomization} are not those sealed in audit {entry}.")
            self._timetables.append(Timetable.from_text(stored.text))

    def allocator(self, version: DesignVersion) -> Allocator:
        """Serve the drawn sites, but only if the arms are still as they were at the draw."""
        sites = self._sites if self._drawn_for and serves(self._drawn_for, version.spec) else {}
        if wedge_steps(version.spec):
            return WedgeServer(version, sites, self._timetables[-1] if self._timetables else None)
        return ClusterServer(version, sites)

    def finish(self) -> None:
        if self.randomization.step_dates.count() != len(self._timetables):
            raise Mismatch(f"The latest steps' dates of {self.randomization} are not in the audit trail.")
        if self.randomization.cluster_draws.count() != len(self._allocations):
            raise Mismatch(
                f"The draw of block {len(self._allocations) + 1} of {self.randomization} is not in the audit trail."
            )

    def _redrawn(self, entry: AuditEntry, secret: Secret) -> dict[str, Any]:
        # These load NumPy, which would double the start-up time of every command.
        from randomization.clusters.blocks import SCORED_FILE, scored_seal
        from randomization.methods import clusters

        block = len(self._allocations) + 1
        which = f"Block {block} of the clusters of {self.randomization}"
        draw = self.randomization.cluster_draws.filter(block=block).first()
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
        self._drawn_for = draw.content
        return allocation
