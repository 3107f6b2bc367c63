from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.method import Allocator, Method, Occasion, Redrawer, Replayer, facts_table
from randomization.audit import LIST_AMENDMENT
from randomization.design.spec import DesignSpec
from randomization.design.words import arms_and_ratio, titles
from randomization.lists import list_amendments, stock
from randomization.lists.building import fit_errors
from randomization.lists.pages import holds, navigation
from randomization.lists.readers import reasons_not_to_randomize
from randomization.lists.replay import ListReplay
from randomization.lists.server import PLACE_KEYS, live_server, server_from_the_start
from randomization.lists.settings import ListSettings, holds_superblocks, uses_lists
from randomization.lists.stored import all_catalogs, catalog_of, lists_in_force
from randomization.lists.taking_over import ListTakingOver
from randomization.models import Allocation, DesignVersion, ListPage, ListVersion, Randomization
from trials.access import Access
from trials.dictionary.schema import Schema
from trials.extensions import Link, Page, configuration_changed, registry
from trials.models.records import chunks
from trials.roles import Permission

if TYPE_CHECKING:
    import numpy as np

    from randomization.methods import simulation
    from randomization.methods.simulation.cohort import Cohort

_DUTIES = {
    Occasion.GOING_LIVE: "A statistician puts a live list in force.",
    Occasion.AFTER_A_RESTORE: "A statistician puts in force, opens or closes again any list that changed since.",
    Occasion.ENTERING_LOST_ALLOCATIONS: (
        "Only a statistician can enter those, also in their true order: each uses up the list place that it took."
    ),
}


class Lists(Method):
    name, title = "list", "A list: a block schedule or a REDCap allocation table"
    settings, taking_over = ListSettings, ListTakingOver
    concealed = "block sizes, positions and unused places"
    has_places = True

    def register(self) -> None:
        configuration_changed.connect(list_amendments.keep_factors)
        registry.proposal_kinds[LIST_AMENDMENT] = list_amendments.PROPOSAL
        registry.alerts += [navigation.list_alert, holds.hold_alert]
        registry.bars_to_randomizing.append(reasons_not_to_randomize)
        registry.urlconfs.append("randomization.lists.pages.urls")
        own_page = partial(Page, per_randomization=True)
        registry.pages += [
            own_page("Schedules", "schedules", [Permission.MANAGE_SCHEDULES], 30, navigation.plans_schedules),
            own_page("Lists", "lists", [Permission.SEE_CONCEALED], 35, navigation.serves_lists),
            Page("Give a seed", "seeds", list(Permission), 80, lambda access: bool(navigation.wanting_seeds(access))),
        ]

    def errors(self, design: DesignSpec, schema: Schema) -> Iterator[str]:
        for reference in design.blinded_inputs if holds_superblocks(design) else ():
            yield (
                f"It is stratified by {reference}, a blinded arm. Investigators see which list is held, and that would "
                "give the last participant's arm away. Turn hold_superblocks off."
            )

    def errors_against_run(self, randomization: Randomization, design: DesignSpec) -> list[str]:
        lists = lists_in_force(randomization) if uses_lists(design) else None
        return fit_errors(catalog_of(lists), design, randomization) if lists else []

    def describe(self, design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
        strata = f", with a separate one for each {titles(schema, design.strata)}" if design.strata else ""
        hidden = "kept for statisticians, since it could give away its position"
        sentences = [
            f"Each participant takes the next unused place in a list that a statistician has put in force{strata}.",
            *(f"The arms are {arms_and_ratio(design, mode)}." for mode in design.modes),
            f"A place's own id is {'shown with the result' if self.shows_place_ids(design) else hidden}.",
        ]
        if holds_superblocks(design):
            sentences.append(
                "Each later superblock waits until a statistician or an all-sites investigator releases it."
            )
        return {"The list": sentences}

    def duties(self, design: DesignSpec, occasion: Occasion) -> list[str]:
        if occasion == Occasion.ENTERING_LOST_ALLOCATIONS and holds_superblocks(design):
            return [
                _DUTIES[occasion],
                "Release again any superblock that was released since, when its list reaches it.",
            ]
        return [_DUTIES[occasion]]

    def step_before_testing(self, access: Access) -> Link | None:
        return navigation.step_to_a_test_list(access)

    def amendment_effects(self, old: DesignSpec, new: DesignSpec, counted: Collection[DesignSpec] | None) -> list[str]:
        from randomization.lists.amended_ratio import ratio_of  # NumPy would double every command's start-up time.

        if not uses_lists(old):
            return [
                "Once this is approved, nobody can be randomized until a statistician has put a live list in force."
            ]
        if ratio_of(new) in ({}, ratio_of(old)):
            return []
        return [
            "Any list whose unused places do not fit the new arms and ratio is closed when this is approved. Nobody "
            "whom it served can be randomized until a statistician has replaced it."
        ]

    def follow_design(self, randomization: Randomization, version: DesignVersion) -> None:
        stock.close_those_left_behind(randomization, version)

    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return live_server(randomization, version)

    def rehearsal(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return server_from_the_start(randomization, version)

    def replay(self, randomization: Randomization) -> Replayer:
        return ListReplay(self, randomization)

    def proof(self, randomization: Randomization) -> dict[str, Any]:
        seals = {seal for catalog in all_catalogs(randomization) for each in catalog.lists for seal in each.pages}
        return {
            "catalogs": dict(randomization.list_versions.values_list("number", "text")),
            "pages": {page.seal: page.text for some in chunks(seals) for page in ListPage.objects.filter(pk__in=some)},
        }

    def shows_place_ids(self, design: DesignSpec) -> bool:
        return bool(design.settings.show_list_ids)

    def factors_used(self, randomization: Randomization) -> list[str]:
        return [factor for catalog in all_catalogs(randomization) for factor in catalog.factors]

    def arms_of_place(self, randomization: Randomization, allocation: Allocation) -> list[str]:
        catalogs = all_catalogs(randomization) if allocation.list_key else []
        return sorted({arm for catalog in catalogs for arm in catalog.cohort_arms.get(allocation.list_key, ())})

    def columns(self, designs: Sequence[DesignSpec]) -> list[str]:
        return [f"list_{key}" for key in PLACE_KEYS]

    def flatten(self, diagnostics: dict[str, Any]) -> dict[str, Any]:
        return {f"list_{key}": value for key, value in diagnostics["list"].items()}

    def explain(self, seen: VisibleAllocation, diagnostics: dict[str, Any], schema: Schema) -> str:
        return facts_table("Its place in the list", {key: diagnostics["list"][key] for key in PLACE_KEYS})

    def why_not_simulated(self, access: Access) -> str:
        if not access.may(Permission.MANAGE_SCHEDULES):
            return "This trial uses lists. Their block sizes are concealed, so only a statistician can simulate them."
        if (lists := lists_in_force(Randomization.of(access))) and catalog_of(lists).scheme_tabs:
            return ""
        return "There is no schedule to simulate. Add one under Schedules: a table alone does not say how it was drawn."

    def places_in_force(self, randomization: Randomization) -> int | None:
        return lists.pk if (lists := lists_in_force(randomization)) else None

    # These four import what they need, since NumPy would double the start-up time of every command.

    def open_arms(self, randomization: Randomization, allocations: Sequence[Allocation]) -> dict[int, frozenset[str]]:
        from randomization.lists.schemes import open_arms

        return open_arms(randomization, allocations)

    def simulated(self, design: DesignSpec, places: int | None) -> simulation.Design:
        from randomization.lists.schemes import simulated

        assert places
        return simulated(catalog_of(ListVersion.objects.get(pk=places)))

    def whole_trials(
        self, design: DesignSpec, simulated: Any, cohort: Cohort, chance: np.random.Generator
    ) -> tuple[list[str], Iterable[Sequence[object]]]:
        from randomization.lists.schemes import whole_trials

        return ["list", "position"], whole_trials(simulated, cohort, chance)

    def redrawer(self, randomization: Randomization, history: simulation.History) -> Redrawer:
        from randomization.lists.schemes import ListRedrawer

        return ListRedrawer(randomization, history)
