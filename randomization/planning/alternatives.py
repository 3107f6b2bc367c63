"""Other designs to compare, each written as the settings in which it differs: `random_percent=30; measure=range`."""

import re
from dataclasses import asdict, replace
from typing import Any

from randomization.design import checks
from randomization.design.spec import DesignSpec, ModeSpec, stated_weights
from randomization.methods.simulation import (
    Design,
    Lists,
    Minimization,
    Mode,
    Rule,
    StratifiedBlocks,
    simple_randomization,
    sweep,
)
from randomization.minimization.method import Minimization as MinimizationMethod
from randomization.minimization.settings import FACTORS, MEASURES, MinimizationSettings, minimizes
from randomization.minimization.simulating import simulated
from randomization.planning.levels import reference_of
from randomization.planning.variants import Variant, arms_of, by_lists, by_simple_randomization
from trials.dictionary.schema import Schema
from trials.errors import Refusal

_WORDS: dict[str, dict[str, Any]] = {
    "random_factor": {letter.lower(): letter for letter in FACTORS} | {"none": ""},
    "measure": {name: name for name in MEASURES},
    "preserve_ratio": {"true": True, "yes": True, "false": False, "no": False},
}
_WHOLE = "[0-9]{1,6}"
SETTINGS = (*_WORDS, "random_percent", "initial_random", "strata", "variables", "weights", "block_size")


def alternative(line: str, spec: DesignSpec, own: Design, schema: Schema) -> Variant:
    """With `block_size`, permuted blocks in the strata. Otherwise minimization, even where the project uses lists."""
    try:
        settings = _read(line, schema)
        make = _blocks if "block_size" in settings else _minimizing
        return make(own, spec, schema, settings)
    except Refusal as refusal:
        raise Refusal(f'The design "{line[:200]}" cannot be compared.', [refusal.summary, *refusal.problems]) from None


def yardsticks(spec: DesignSpec, own: Design, factors: tuple[str, ...]) -> dict[str, Variant]:
    """Simple randomization and stratified blocks, at the design's own ratios, to compare it with."""
    modes, mode_factor = _modes_of(own)
    at_random = simple_randomization(modes, mode_factor)
    found = {"Simple randomization": Variant(at_random, by_simple_randomization(spec, at_random))}
    strata = {", in the design's strata": own.strata} if own.strata and set(own.strata) != set(factors) else {}
    for where, its in (strata | {", stratified by every factor" if factors else "": factors}).items():
        blocks = StratifiedBlocks(modes, its, mode_factor)
        sizes = sorted({blocks.repeats * int(ratio.sum()) for ratio in blocks.ratios})
        found[f"Blocks of {' or '.join(map(str, sizes))}{where}"] = Variant(blocks, by_lists(spec, blocks))
    return found


def swept(spec: DesignSpec, own: Minimization) -> dict[str, Variant]:
    """The design at each of several random percentages."""
    found = {}
    for percent, design in sweep(own).items():
        factor = design.modes[0].rule.factor
        settings = replace(spec.settings, random_factor=factor, random_percent=float(percent))
        found[f"{factor} at {percent:g}%"] = Variant(design, replace(spec, settings=settings))
    return found


def _modes_of(own: Design) -> tuple[list[Mode], str]:
    """The design's modes and mode factor. For lists, one mode with the first list's ratio."""
    if isinstance(own, Minimization):
        return list(own.modes), own.mode_factor
    assert isinstance(own, Lists)
    ratio = own.lists[0].ratio
    if len(ratio) < 2:
        raise Refusal("The first list has a single arm, so there is no ratio for another design to match.")
    return [Mode(list(ratio), Rule(tuple(ratio.values())))], ""


def _read(line: str, schema: Schema) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for setting in filter(str.strip, line.split(";")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        key = key.lower()
        if not equals or key not in SETTINGS or key in settings:
            raise Refusal(
                f"Write setting=value, with semicolons between, and each of these once: {', '.join(SETTINGS)}."
            )
        settings[key] = _value(key, text.strip("\"'").lower(), schema)
    return settings


def _value(key: str, text: str, schema: Schema) -> Any:
    if key in _WORDS:
        if text not in _WORDS[key]:
            raise Refusal(f"{key} must be one of {', '.join(_WORDS[key])}.")
        return _WORDS[key][text]
    items = [] if text == "none" else text.replace(",", " ").split()
    if key in ("strata", "variables"):
        return tuple(reference_of(schema, name) for name in items)
    if key == "weights" and all(re.fullmatch(_WHOLE, item) for item in items):
        return tuple(map(int, items))
    if key == "random_percent" and re.fullmatch(rf"{_WHOLE}([.,]{_WHOLE})?\s*%?", text):
        return float(text.replace(",", ".").rstrip("% "))
    if key in ("initial_random", "block_size") and re.fullmatch(_WHOLE, text):
        return int(text)
    wanted = "whole numbers in the variables' order, such as 3,1,1" if key == "weights" else "a number, 0 or more"
    raise Refusal(f'{key} cannot be "{text[:40]}". Give {wanted}.')


def _blocks(own: Design, spec: DesignSpec, schema: Schema, settings: dict[str, Any]) -> Variant:
    if set(settings) - {"block_size", "strata"}:
        raise Refusal("Only strata can be given with block_size.")
    modes, mode_factor = _modes_of(own)
    strata, size = settings.get("strata", own.strata), settings["block_size"]
    errors = list(checks.input_errors(spec, schema, "stratification field", strata))
    if errors := errors + checks.identifier_errors(schema, strata):
        raise Refusal(errors[0], errors[1:])
    smallest = int(StratifiedBlocks(modes, strata, mode_factor).ratios[0].sum())
    if not size or size % smallest or size > 100 * smallest:
        raise Refusal(f"block_size must be a multiple of {smallest}, up to {100 * smallest}.")
    blocks = StratifiedBlocks(modes, strata, mode_factor, size // smallest)
    return Variant(blocks, by_lists(spec, blocks))


def _minimizing(own: Design, spec: DesignSpec, schema: Schema, settings: dict[str, Any]) -> Variant:
    if not minimizes(spec):
        (mode,), _ = _modes_of(own)
        only = ModeSpec("", arms_of(spec, mode), own.strata)
        defaults = MinimizationSettings.as_stated({"modes": [asdict(only)]})
        spec = replace(spec, method=MinimizationMethod.name, settings=defaults, modes=(only,), strata=())
    variables, weights = settings.pop("variables", None), settings.pop("weights", None)
    modes = []
    for each in spec.modes:
        each = each if variables is None else replace(each, variables=variables, weights=())
        if weights and len(weights) != len(each.variables):
            raise Refusal(f"Give a weight for each variable, in this order: {', '.join(each.variables)}.")
        modes.append(each if weights is None else replace(each, weights=stated_weights(weights)))
    if settings.get("random_percent") and not spec.settings.random_factor:
        settings.setdefault("random_factor", "R")
    strata = settings.pop("strata", spec.strata)
    changed = replace(spec, modes=tuple(modes), strata=strata, settings=replace(spec.settings, **settings))
    if errors := checks.errors(changed, schema) + checks.identifier_errors(schema, changed.kept_references):
        raise Refusal(errors[0], errors[1:])
    return Variant(simulated(changed.frozen_with(schema)), changed)
