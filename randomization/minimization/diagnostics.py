"""An allocation's diagnostics in the columns of the REDCap minimization module's export, and on their page."""

from collections.abc import Sequence
from typing import Any

from django.template.loader import render_to_string

from randomization.allocation.gate import VisibleAllocation
from randomization.design.spec import DesignSpec
from trials.dictionary.schema import Schema


def columns(designs: Sequence[DesignSpec]) -> list[str]:
    modes = [mode for design in designs for mode in design.modes]
    codes = dict.fromkeys(code for mode in modes for code in mode.codes)
    variables = dict.fromkeys(variable for design in designs for variable in design.variables)
    ranks = range(1, max(len(mode.arms) for mode in modes) + 1)
    return [
        *(f"minim_alloc_{rank}" for rank in ranks),
        *(f"minim_{total}_{code}" for total in ("total", "rtotal") for code in codes),
        "minim_initial",
        "minim_threshold",
        *(f"minim_random_{rank}" for rank in ranks[:-1]),
        "minim_random_details",
        *(f"minim_btotal_{code}" for code in codes),
        *(f"minim_ftotal_{code}_{variable}" for code in codes for variable in variables),
        "minim_max_diff",
        *(f"probability_{code}" for code in codes),
    ]


def flatten(diagnostics: dict[str, Any]) -> dict[str, Any]:
    totals = diagnostics["minim_totals"]
    random = diagnostics["minim_random"] if diagnostics["minim_random"] != "none" else {}
    by_variable = zip(*(counts.values() for counts in totals["fields"].values()), strict=True)
    flat = {
        "strata_records": diagnostics.get("strata_records"),
        "minim_initial": int(random.get("initial", False)),
        "minim_threshold": random.get("threshold"),
        "minim_random_details": random.get("details"),
        "minim_max_diff": max(max(counts) - min(counts) for counts in by_variable),
    }
    flat |= {f"minim_alloc_{rank}": code for rank, code in enumerate(diagnostics["minim_alloc"], 1)}
    flat |= {f"minim_random_{rank}": value for rank, value in enumerate(random.get("values", []), 1)}
    for code, counts in totals["fields"].items():
        flat |= {f"minim_ftotal_{code}_{variable}": count for variable, count in counts.items()}
        flat[f"minim_total_{code}"], flat[f"minim_btotal_{code}"] = totals["final"][code], totals["base"][code]
        flat[f"minim_rtotal_{code}"] = totals["random"][code]
        flat[f"probability_{code}"] = diagnostics["probabilities"][code]
    return flat


def explain(seen: VisibleAllocation, diagnostics: dict[str, Any], schema: Schema) -> str:
    totals, variables = diagnostics["minim_totals"], list(diagnostics["minim_values"])
    arms = [
        {
            "name": seen.design.arm_title(code),
            "chosen": code == seen.arm,
            "counts": [totals["fields"][code][variable] for variable in variables],
            "base": totals["base"][code],
            "final": totals["final"][code],
            "chance": diagnostics["probabilities"][code] * 100,
        }
        for code in diagnostics["minim_alloc"]
    ]
    context = {"seen": seen, "details": diagnostics, "arms": arms, "variables": list(map(schema.title, variables))}
    return render_to_string("minimization/_totals.html", context)
