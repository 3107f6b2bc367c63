from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.method import Allocator, Method, Redrawer, facts_table
from randomization.design.spec import DesignSpec
from randomization.design.words import arms_and_ratio, titles
from randomization.models import DesignVersion, Randomization
from randomization.simple.allocator import SimpleAllocator
from trials.dictionary.schema import Schema

if TYPE_CHECKING:
    from randomization.methods import simulation


class Simple(Method):
    name, title = "simple", "Simple randomization: each arm is drawn at random, in the ratio"
    concealed = "the random number behind an allocation"
    redraws_imports = takes_availability = True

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
                f"Each allocation records {titles(schema, design.strata)}. The chances are the same in every stratum, "
                "and no stratum is balanced."
            )
        return {"Arms and chances": sentences}

    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        return SimpleAllocator(version)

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
        return facts_table("How it was drawn", facts)

    # These two import what they need, since NumPy would double the start-up time of every command.

    def simulated(self, design: DesignSpec, places: int | None) -> simulation.Design:
        from randomization.simple.planning import simulated

        return simulated(design)

    def redrawer(self, randomization: Randomization, history: simulation.History) -> Redrawer:
        from randomization.simple.planning import SimpleRedrawer

        return SimpleRedrawer(randomization, history)
