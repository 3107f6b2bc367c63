from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from randomization.allocation.method import Allocator, Method, Occasion, Redrawer, Replayer
from randomization.allocation.result import Result
from randomization.design.spec import DesignSpec
from randomization.minimization import checks, counts, diagnostics, drift, words
from randomization.minimization.minimizer import LiveMinimizer
from randomization.minimization.recount import Recount
from randomization.minimization.settings import MinimizationSettings
from randomization.minimization.taking_over import TakingOverTotals
from randomization.minimization.virtual_arms import counted_since, named_in
from randomization.models import DesignVersion, Randomization
from trials.dictionary.schema import Schema
from trials.extensions import values_changed

if TYPE_CHECKING:
    import numpy as np

    from randomization.methods import simulation
    from randomization.methods.simulation.cohort import Cohort


class Minimization(Method):
    name, title = "minimization", "Minimization"
    settings, taking_over = MinimizationSettings, TakingOverTotals
    concealed = "the totals and random numbers behind an allocation"
    keeps_counts = redraws_imports = takes_availability = True

    errors, warnings = staticmethod(checks.errors), staticmethod(checks.warnings)
    errors_for_real_use = staticmethod(checks.errors_for_real_use)
    describe, amendment_effects = staticmethod(words.describe), staticmethod(words.amendment_effects)
    columns, flatten = staticmethod(diagnostics.columns), staticmethod(diagnostics.flatten)
    explain, follow_design = staticmethod(diagnostics.explain), staticmethod(counts.rebuild)

    def register(self) -> None:
        values_changed.connect(counts.follow_edits)

    def hazards(self, design: DesignSpec, schema: Schema) -> list[str]:
        return [] if design.settings.ratio_may_drift else [f"{each} {drift.ACCEPTING}" for each in drift.causes(design)]

    def why_restart(self, design: DesignSpec, counted: Collection[DesignSpec]) -> str:
        if design.settings.ratio_may_drift or not drift.must_catch_up(counted, design):
            return ""
        return f"The arms or their ratio change, so the counts must restart. {drift.CATCHING_UP} {drift.ACCEPTING}"

    def duties(self, design: DesignSpec, occasion: Occasion) -> list[str]:
        if occasion == Occasion.ENTERING_LOST_ALLOCATIONS and design.settings.preserve_ratio:
            return ["With the ratio preserved, minimization leaves those allocations out of its totals."]
        return []

    def inherited(
        self, randomization: Randomization, version: DesignVersion, made_under: DesignVersion, led: Result
    ) -> dict[str, Any]:
        """The leader's virtual arm, while that is counted. Any other copy would upset the ratio."""
        if (virtual := named_in(led.diagnostics)) is None:
            return {}
        versions = randomization.design_versions.filter(number__range=(made_under.number, version.number))
        since = counted_since((each.number, each.spec) for each in versions.order_by("-number"))
        is_counted = since.get(virtual.mode) == made_under.number
        return {"virtual": {"mode": virtual.mode, "arm": virtual.name}} if is_counted else {}

    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return LiveMinimizer(randomization, version)

    def replay(self, randomization: Randomization) -> Replayer:
        return Recount(self, randomization)

    # These three import what they need, since NumPy would double the start-up time of every command.

    def simulated(self, design: DesignSpec, places: int | None) -> simulation.Design:
        from randomization.minimization.simulating import simulated

        return simulated(design)

    def whole_trials(
        self, design: DesignSpec, simulated: simulation.Design, cohort: Cohort, chance: np.random.Generator
    ) -> tuple[list[str], Iterable[Sequence[object]]]:
        from randomization.minimization.simulating import whole_trials

        return whole_trials(design, simulated.arms, cohort, chance)

    def redrawer(self, randomization: Randomization, history: simulation.History) -> Redrawer:
        from randomization.minimization.redrawing import MinimizationRedrawer

        return MinimizationRedrawer(randomization, history)
