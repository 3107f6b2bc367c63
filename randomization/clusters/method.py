from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

from django.urls import reverse

from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.method import Allocator, Method, Occasion, Replayer, facts_table
from randomization.clusters import crossovers
from randomization.clusters.exports import archive_files, export_clusters
from randomization.clusters.replay import ClusterReplay
from randomization.clusters.server import live_server
from randomization.clusters.settings import NAME, ClusterSettings, arm_codes, arm_titles, serves, shape_of, wedge_steps
from randomization.clusters.step_dates import drawn_steps, follow_time_zones
from randomization.clusters.taking_over import ClusterTakingOver
from randomization.design.spec import DesignSpec
from randomization.design.words import listed
from randomization.models import DesignVersion, Randomization, version_shown
from trials.access import Access
from trials.dictionary.schema import SITE, Schema
from trials.errors import Refusal
from trials.extensions import Download, Link, Page, configuration_changed, registry
from trials.models import schema_of
from trials.roles import Permission

_DUTIES = {
    Occasion.GOING_LIVE: ["A statistician draws the clusters."],
    Occasion.AFTER_A_RESTORE: [
        "A statistician draws again any block of clusters that was drawn since, from the same file with the same "
        "options. Until the trial resumes, that gives the same arms. Check them against the block's report."
    ],
}
_WEDGE_DUTIES = {
    Occasion.GOING_LIVE: ["A statistician then sets the steps' dates."],
    Occasion.AFTER_A_RESTORE: ["A statistician checks the steps' dates, and makes again any change that was lost."],
}
# As in the library, which is not imported here: it would load NumPy at the start of every command.
_MAX_ARMS, _MAX_STEPS = 8, 20
_NOT_SIMULATED = "This trial allocates clusters, so participants are not simulated. Scoring a block shows its balance."


class Clusters(Method):
    name, title = NAME, "By cluster: each participant takes their site's arm"
    concealed = "the scores, the candidate sets and the reports"
    settings, taking_over = ClusterSettings, ClusterTakingOver
    allocates_sites = True
    why_not_redrawn = (
        "This trial allocates clusters, so it is they that must be redrawn. Use the clusters' permutation test."
    )

    def register(self) -> None:
        registry.urlconfs.append("randomization.clusters.pages.urls")
        configuration_changed.connect(follow_time_zones)
        registry.archive_parts.append(archive_files)
        registry.pages.append(
            Page("Clusters", "clusters", [Permission.DRAW_CLUSTERS], 32, _draws_clusters, per_randomization=True)
        )
        registry.pages.append(
            Page("Crossover", "crossovers", crossovers.AT_A_SITE, 33, crossovers.has_crossovers, per_randomization=True)
        )
        registry.alerts.append(crossovers.crossover_alert)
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
        field, steps = schema.references.get(design.field), wedge_steps(design)
        arms = len(design.ratios or field.choices) if field else 2
        if steps and not 2 <= steps <= _MAX_STEPS:
            yield f"A wedge has 2 to {_MAX_STEPS} steps."
        if steps and (arms != 2 or len(set(design.ratios.values())) > 1):
            yield "A wedge has two arms, with no ratio. List the intervention first, then the control."
        elif not 2 <= arms <= _MAX_ARMS:
            yield f"Clusters are divided among 2 to {_MAX_ARMS} arms. Of two, list the intervention first."
        if field and arms == 2 and design.control == next(iter(design.ratios or field.choices)):
            yield f'The control "{design.control}" is the first of the two arms. List the intervention first.'
        if set(design.strata) - {SITE}:
            yield "Clusters are not stratified by a field: their strata are a column of the statistician's file."

    def warnings(self, design: DesignSpec, schema: Schema) -> Iterator[str]:
        if wedge_steps(design) and design.blinded:
            yield "The wedge is blinded, so only a site's pharmacists learn its date. To tell its staff, make it open."

    def errors_against_run(self, randomization: Randomization, design: DesignSpec) -> list[str]:
        first = randomization.cluster_draws.first()
        if first is None or serves(first.content, design.frozen_with(schema_of(randomization.project))):
            return []
        if first.content["arms"]:
            return [
                "Clusters have been drawn, so the method, the arms, their ratio and steps cannot change in this run."
            ]
        return ["Clusters were drawn before the arms were named, so they cannot serve participants in this run."]

    def describe(self, design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
        titles, (ratios, steps) = arm_titles(design) or [], shape_of(design)
        how = "A statistician allocates whole sites, a block at a time, and each participant takes their site's arm."
        if steps:
            how = (
                f"A stepped wedge: a statistician allocates whole sites to {steps} steps, and sets their dates. A "
                "site is on the control until its step begins, and each participant takes their site's arm of that day."
            )
        arms = (
            f"The intervention is {titles[0]}, and the control is {titles[1]}."
            if len(titles) == 2
            else f"The arms are {listed(titles)}."
        )
        ratio = [f"Sites are divided in the ratio {':'.join(map(str, ratios))}."] if len(set(ratios)) > 1 else []
        return {"Clusters": [how, arms, *ratio]}

    def duties(self, design: DesignSpec, occasion: Occasion) -> list[str]:
        return _DUTIES.get(occasion, []) + (_WEDGE_DUTIES.get(occasion, []) if wedge_steps(design) else [])

    def step_before_testing(self, access: Access) -> Link | None:
        if Randomization.of(access).cluster_draws.exists():
            return None
        url = reverse("clusters", args=[access.address]) if access.may(Permission.DRAW_CLUSTERS) else ""
        return Link("Draw the clusters", url, "Nobody can be randomized until a statistician has drawn their site.")

    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return live_server(randomization, version)

    def rehearsal(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return live_server(randomization, version)

    def replay(self, randomization: Randomization) -> Replayer:
        return ClusterReplay(self, randomization)

    def proof(self, randomization: Randomization) -> dict[str, Any]:
        dates = dict(randomization.step_dates.values_list("number", "text"))
        draws = dict(randomization.cluster_draws.values_list("block", "text"))
        return {"cluster_draws": draws, **({"step_dates": dates} if dates else {})}

    def keeps_a_site_on_one_arm(self, design: DesignSpec) -> bool:
        return not wedge_steps(design)

    def export_columns(self, access: Access, design: DesignSpec) -> dict[str, Callable[[VisibleAllocation], object]]:
        return (
            crossovers.export_columns(access) if wedge_steps(design) and drawn_steps(Randomization.of(access)) else {}
        )

    def columns(self, designs: Sequence[DesignSpec]) -> list[str]:
        keys = ["id", "block", "period" if any(map(wedge_steps, designs)) else "code"]
        keys += ["is_intervention"] if any(len(arm_codes(design)) == 2 for design in designs) else []
        return [f"cluster_{key}" for key in keys]

    def flatten(self, diagnostics: dict[str, Any]) -> dict[str, Any]:
        return {f"cluster_{key}": value for key, value in diagnostics["cluster"].items()}

    def explain(self, seen: VisibleAllocation, diagnostics: dict[str, Any], schema: Schema) -> str:
        return facts_table("Its cluster", {"id": None, **diagnostics["cluster"]})

    def why_not_simulated(self, access: Access) -> str:
        return _NOT_SIMULATED

    def simulated(self, design: DesignSpec, places: int | None) -> NoReturn:
        raise Refusal(_NOT_SIMULATED)


def _draws_clusters(access: Access) -> bool:
    """A project with no design yet can still be used to allocate clusters."""
    version = version_shown(access)
    return version is None or version.spec.method == NAME or Randomization.of(access).scorings.exists()
