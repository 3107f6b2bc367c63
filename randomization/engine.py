"""From a design, a candidate and the counts to an arm. It touches no database, so `verify` replays it as it is."""

from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np

from randomization.cells import Cell, judged_by
from randomization.design.spec import DesignSpec
from randomization.methods.draws import uniform
from randomization.methods.minimization import Decision, Rule, minimize, probabilities
from randomization.result import Result, draw_fake
from randomization.screening import Candidate
from trials.canonical import canonical_json

_rule = lru_cache(maxsize=256)(Rule)


def allocate(
    design: DesignSpec, version: int, candidate: Candidate, counts: Counter[Cell], secret: bytes, number: int
) -> Result:
    mode = design.modes[candidate.mode]
    codes, arms = mode.codes, len(mode.arms)
    rule = _rule(tuple(arm.ratio for arm in mode.arms), design.random_factor, design.random_percent or 0)
    cells = judged_by(design, candidate)
    matching = [[counts[cell] for cell in row] for row in cells.by_arm_and_variable]
    initial = counts[cells.initial_group_size] < design.initial_random
    ties = [uniform(secret, "tie", number, index) for index in range(arms)]
    chances = [uniform(secret, "factor", number, index) for index in range(arms - 1)]
    uniforms = np.array([[*ties, *chances, uniform(secret, "pick", number)]])
    decision = minimize(rule, np.array([matching]), uniforms, initial)
    fake = draw_fake(mode.proportional_list, secret, number)

    def by_arm(values: list[Any]) -> dict[str, Any]:
        return dict(zip(codes, values, strict=True))

    diagnostics: dict[str, Any] = {
        "num": number,
        "stratify": bool(design.strata),
        "minim_multi": bool(design.mode_field),
        "codes_full": mode.proportional_list,
        "minim_values": {variable: candidate.inputs[variable] for variable in mode.variables},
        "minim_totals": {
            "final": by_arm(decision.final[0].tolist()),
            "base": by_arm(decision.base[0].tolist()),
            "fields": by_arm([dict(zip(mode.variables, row, strict=True)) for row in matching]),
            "random": by_arm(ties),
        },
        "minim_alloc": [codes[arm] for arm in decision.ranking[0]],
        "minim_random": _random_element(rule, decision, chances, initial),
        "bogus_value": fake,
        # Rounded, so that a last digit that differs between machines cannot fail a replay.
        "probabilities": by_arm([round(p, 12) for p in probabilities(rule, decision.final, initial)[0].tolist()]),
        "design_version": version,
    }
    if design.strata:
        diagnostics["strata_values"] = {reference: candidate.inputs[reference] for reference in design.strata}
        diagnostics["strata_records"] = counts[cells.stratum_size]
    if design.mode_field:
        diagnostics["minim_mode"] = candidate.mode + 1
        diagnostics["minim_mode_value"] = candidate.inputs[design.mode_field]
    return Result(codes[decision.arm[0]], mode.proportional_list[fake], canonical_json(diagnostics))


def _random_element(rule: Rule, decision: Decision, chances: list[float], initial: bool) -> dict[str, Any] | str:
    """`verify` compares these sentences too, so rewording one would fail every stored trial."""
    if not (initial or rule.factor):
        return "none"
    triggers = int(decision.triggers[0])
    compared = 0 if initial else triggers + 1 if rule.factor == "C" else 1
    if initial:
        details = "An initial allocation, drawn from the proportional list."
    elif not triggers:
        details = "The random factor did not come up, so the first-ranked arm was taken."
    elif rule.factor == "R":
        details = "The random factor came up, so the arm was drawn from the proportional list."
    else:
        details = f"The random factor came up, so the arm ranked {triggers + 1} was taken."
    return {
        "initial": initial,
        "factor": rule.factor if triggers else None,
        "threshold": rule.percent if rule.factor else None,
        "values": [chance * 100 for chance in chances[:compared]],
        "details": details,
    }
