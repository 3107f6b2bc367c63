from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.method import Allocator, Method, Occasion, Redrawer, Replayer, facts_table
from randomization.audit import NEW_CHANCES
from randomization.design.spec import DesignSpec
from randomization.design.words import arms_and_ratio, titles
from randomization.models import Allocation, DesignVersion, Randomization
from randomization.simple import setting
from randomization.simple.allocator import SimpleAllocator
from randomization.simple.chances import premises, table_in_force
from randomization.simple.pages import navigation
from randomization.simple.replay import SimpleReplay
from trials.dictionary.schema import Schema
from trials.extensions import Page, registry
from trials.roles import Permission

if TYPE_CHECKING:
    from randomization.methods import simulation


class Simple(Method):
    name, title = setting.SIMPLE, "Simple randomization: each arm is drawn at random, in the ratio"
    concealed = "the random number behind an allocation, and any chances that they set"
    redraws_imports = takes_availability = True

    def register(self) -> None:
        registry.proposal_kinds[NEW_CHANCES] = setting.PROPOSAL
        registry.alerts.append(navigation.ratio_alert)
        registry.urlconfs.append("randomization.simple.pages.urls")
        registry.pages.append(
            Page(
                "Chances",
                "chances",
                [Permission.SEE_CONCEALED],
                36,
                navigation.draws_by_chances,
                per_randomization=True,
            )
        )

    def errors(self, design: DesignSpec, schema: Schema) -> Iterator[str]:
        if not design.modes:
            yield "Simple randomization needs its arms. List them, with their ratio."

    def describe(self, design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
        sentences = [
            f"Participants are divided between {arms_and_ratio(design, design.modes[0])}, by simple randomization.",
            "Each arm is drawn regardless of earlier allocations, so the arms' sizes will stray from the ratio.",
        ]
        if design.strata:
            sentences.append(
                f"Each allocation records {titles(schema, design.strata)}. The ratio is the same in every stratum, "
                "and no stratum is balanced."
            )
        sentences.append("A statistician can replace the ratio by concealed chances, if a second person approves.")
        return {"Arms and chances": sentences}

    def duties(self, design: DesignSpec, occasion: Occasion) -> list[str]:
        if occasion != Occasion.AFTER_A_RESTORE:
            return []
        return ["A statistician sets again any chances that were set since, and a second person approves them."]

    def amendment_effects(self, old: DesignSpec, new: DesignSpec, counted: Collection[DesignSpec] | None) -> list[str]:
        if old.method != self.name or premises(old) == premises(new):
            return []
        return [
            "Any chances that a statistician has set end when this is approved. The design's ratio then holds, until "
            "new ones are set. To leave no gap, pause the trial first."
        ]

    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return SimpleAllocator(version, table_in_force(randomization, version))

    def replay(self, randomization: Randomization) -> Replayer:
        return SimpleReplay(self, randomization)

    def proof(self, randomization: Randomization) -> dict[str, Any]:
        tables = dict(randomization.chance_tables.values_list("number", "text"))
        return {"chance_tables": tables} if tables else {}

    def concealed_chances(self, randomization: Randomization) -> dict[int, dict[str, float]]:
        if not randomization.chance_tables.exists():
            return {}
        drawn = randomization.allocations.exclude(source=Allocation.Source.IMPORTED).exclude(diagnostics="")
        kept: dict[str, dict[str, Any]] = {}
        chances = {}
        for number, record, leader, text in drawn.order_by("number").values_list(
            "number", "record__name", "same_arm_as", "diagnostics"
        ):
            kept[record] = kept.get(leader, {}) if leader else json.loads(text)
            if "chance_table" in kept[record]:
                chances[number] = kept[record]["probabilities"]
        return chances

    def columns(self, designs: Sequence[DesignSpec]) -> list[str]:
        return ["random_number", *dict.fromkeys(f"probability_{code}" for design in designs for code in design.ratios)]

    def flatten(self, diagnostics: dict[str, Any]) -> dict[str, Any]:
        chances = {f"probability_{code}": chance for code, chance in diagnostics["probabilities"].items()}
        return {"random_number": diagnostics["random_number"], **chances}

    def explain(self, seen: VisibleAllocation, diagnostics: dict[str, Any], schema: Schema) -> str:
        facts, start = {"Random number": diagnostics["random_number"]}, 0.0
        for position, code in enumerate(seen.design.ratios, 1):
            if (chance := diagnostics["probabilities"].get(code)) is None:
                facts[f"Arm {position}"] = f"{seen.design.arm_title(code)}: not available"
                continue
            share = f"chance {chance:.1%}, for a number from {start:.4g} to below {start + chance:.4g}"
            facts[f"Arm {position}"] = f"{seen.design.arm_title(code)}: {share}"
            start += chance
        if "chance_table" in diagnostics:
            facts["Chances from"] = f"Table {diagnostics['chance_table']}"
        return facts_table("How it was drawn", facts)

    def why_run_not_redrawn(self, randomization: Randomization) -> str:
        if not randomization.chance_tables.exists():
            return ""
        return (
            "The re-randomization test cannot be made once a table of chances has been set: outcomes chose those "
            "chances, and other arms would have led to others. Use the analysis that the adaptive design specifies."
        )

    # These two import what they need, since NumPy would double the start-up time of every command.

    def simulated(self, design: DesignSpec, places: int | None) -> simulation.Design:
        from randomization.simple.planning import simulated

        return simulated(design)

    def redrawer(self, randomization: Randomization, history: simulation.History) -> Redrawer:
        from randomization.simple.planning import SimpleRedrawer

        return SimpleRedrawer(randomization, history)
