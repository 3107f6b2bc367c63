from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from django.urls import reverse

from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.method import Allocator, Method, Occasion, Replayer, facts_table
from randomization.clusters.exports import archive_files, export_clusters
from randomization.clusters.replay import ClusterReplay
from randomization.clusters.server import CLUSTER_KEYS, NAME, arm_titles, live_server
from randomization.design.spec import DesignSpec
from randomization.models import DesignVersion, Randomization, version_shown
from trials.access import Access
from trials.dictionary.schema import SITE, Schema
from trials.errors import Refusal
from trials.extensions import Download, Link, Page, registry
from trials.models import schema_of
from trials.roles import Permission

_DUTIES = {
    Occasion.GOING_LIVE: ["A statistician draws the clusters."],
    Occasion.AFTER_A_RESTORE: [
        "A statistician draws again any block of clusters that was drawn since, from the same file with the same "
        "options. Until the trial resumes, that gives the same arms. Check them against the block's report."
    ],
}
_NOT_SIMULATED = "This trial allocates clusters, so participants are not simulated. Scoring a block shows its balance."


class Clusters(Method):
    name, title = NAME, "By cluster: each participant takes their site's arm"
    concealed = "the scores, the candidate sets and the reports"
    allocates_sites = True
    why_not_redrawn = (
        "This trial allocates clusters, so it is they that must be redrawn. Use the clusters' permutation test."
    )

    def register(self) -> None:
        registry.urlconfs.append("randomization.clusters.pages.urls")
        registry.archive_parts.append(archive_files)
        registry.pages.append(
            Page("Clusters", "clusters", [Permission.DRAW_CLUSTERS], 32, _draws_clusters, per_randomization=True)
        )
        registry.downloads.append(
            Download(
                "clusters",
                "Clusters",
                "Each drawn cluster, with its block, its arm and its covariates.",
                Permission.SEE_CONCEALED,
                export_clusters,
                unblinded=True,
                applies=_draws_clusters,
                per_randomization=True,
            )
        )

    def errors(self, design: DesignSpec, schema: Schema) -> Iterator[str]:
        field = schema.references.get(design.field)
        if field and len(design.ratios or field.choices) != 2:
            yield "Clusters are divided between two arms. List the intervention first, then the control."
        if len(set(design.ratios.values())) > 1:
            yield "Clusters are divided equally, so both arms need the same ratio."
        if set(design.strata) - {SITE}:
            yield "Clusters are not stratified: balance them on covariates instead."

    def errors_against_run(self, randomization: Randomization, design: DesignSpec) -> list[str]:
        first = randomization.cluster_draws.first()
        if first is None or first.content["arms"] == arm_titles(design.frozen_with(schema_of(randomization.project))):
            return []
        if first.content["arms"]:
            return [
                "Clusters have been drawn, so the method, the intervention and the control cannot change in this run."
            ]
        return ["Clusters were drawn before the arms were named, so they cannot serve participants in this run."]

    def describe(self, design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
        intervention, control = arm_titles(design) or []
        how = "A statistician allocates whole sites, a block at a time, and each participant takes their site's arm."
        return {"Clusters": [how, f"The intervention is {intervention}, and the control is {control}."]}

    def duties(self, design: DesignSpec, occasion: Occasion) -> list[str]:
        return _DUTIES.get(occasion, [])

    def step_before_testing(self, access: Access) -> Link | None:
        if Randomization.of(access).cluster_draws.exists():
            return None
        url = reverse("clusters", args=[access.address]) if access.may(Permission.DRAW_CLUSTERS) else ""
        return Link("Draw the clusters", url, "Nobody can be randomized until a statistician has drawn their site.")

    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return live_server(randomization, version)

    def replay(self, randomization: Randomization) -> Replayer:
        return ClusterReplay(self, randomization)

    def proof(self, randomization: Randomization) -> dict[str, Any]:
        return {"cluster_draws": dict(randomization.cluster_draws.values_list("block", "text"))}

    def columns(self, designs: Sequence[DesignSpec]) -> list[str]:
        return [f"cluster_{key}" for key in CLUSTER_KEYS]

    def flatten(self, diagnostics: dict[str, Any]) -> dict[str, Any]:
        return {f"cluster_{key}": value for key, value in diagnostics["cluster"].items()}

    def explain(self, seen: VisibleAllocation, diagnostics: dict[str, Any], schema: Schema) -> str:
        return facts_table("Its cluster", {key: diagnostics["cluster"][key] for key in CLUSTER_KEYS})

    def why_not_simulated(self, access: Access) -> str:
        return _NOT_SIMULATED

    def simulated(self, design: DesignSpec, places: int | None) -> NoReturn:
        raise Refusal(_NOT_SIMULATED)


def _draws_clusters(access: Access) -> bool:
    """A project with no design yet can still be used to allocate clusters."""
    version = version_shown(access)
    return version is None or version.spec.method == NAME or Randomization.of(access).scorings.exists()
