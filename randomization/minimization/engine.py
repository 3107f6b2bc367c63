"""From a design, a candidate and the counts to an arm. It touches no database, so `verify` replays it as it is."""

from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np

from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import Candidate
from randomization.design.spec import ModeSpec
from randomization.methods.draws import uniform
from randomization.methods.minimization import Decision, Rule, minimize, probabilities
from randomization.minimization.cells import Cell, judged_by
from randomization.minimization.settings import MinimizationDesign
from trials.canonical import canonical_json

_rule = lru_cache(maxsize=256)(Rule)


def rule_of(design: MinimizationDesign, mode: ModeSpec) -> Rule:
    ratios, percent = tuple(arm.ratio for arm in mode.arms), design.settings.random_percent or 0
    return _rule(
        ratios,
        design.settings.random_factor,
        percent,
        mode.weights,
        design.settings.measure,
        design.settings.preserve_ratio,
    )


def numbers_for(rule: Rule, secret: bytes, number: int) -> list[float]:
    """The uniform numbers of one live allocation, in the order that `minimize` takes them."""
    ties = [uniform(secret, "tie", number, index) for index in range(len(rule.owners))]
    chances = [uniform(secret, "factor", number, index) for index in range(len(rule.owners) - 1)]
    return [*ties, *chances, uniform(secret, "pick", number)]


def allocate(
    design: MinimizationDesign, version: int, candidate: Candidate, counts: Counter[Cell], secret: bytes, number: int
) -> Result:
    mode = design.modes[candidate.mode]
    numbers, fake = (
        numbers_for(rule_of(design, mode), secret, number),
        draw_fake(mode.proportional_list, secret, number),
    )
    return allocate_with(design, version, candidate, counts, number, numbers, fake)


def allocate_with(
    design: MinimizationDesign,
    version: int,
    candidate: Candidate,
    counts: Counter[Cell],
    number: int,
    numbers: list[float],
    fake: int,
) -> Result:
    """With the random numbers already drawn. `fake` is a position in the proportional list."""
    mode = design.modes[candidate.mode]
    codes, rule = mode.codes, rule_of(design, mode)
    cells = judged_by(design, candidate)
    matching = [[counts[cell] for cell in row] for row in cells.by_arm_and_variable]
    initial = counts[cells.initial_group_size] < design.settings.initial_random
    ties, chances = numbers[: len(rule.owners)], numbers[len(rule.owners) : -1]
    decision = minimize(rule, np.array([matching]), np.array([numbers]), initial)

    totals: dict[str, list[Any]] = {
        "final": decision.final[0].tolist(),
        "base": decision.base[0].tolist(),
        "fields": [dict(zip(mode.variables, row, strict=True)) for row in matching],
        "random": ties,
    }
    ranking, virtual = decision.ranking[0].tolist(), {}
    if design.settings.preserve_ratio:
        names = mode.virtual_arms
        ranked = [{"name": names[at]} | {key: values[at] for key, values in totals.items()} for at in ranking]
        virtual = {"virtual": {"mode": mode.value, "arm": names[decision.contender[0]], "ranked": ranked}}
        totals, ranking = _of_real_arms(rule.owners.tolist(), totals, ranking)

    def by_arm(values: list[Any]) -> dict[str, Any]:
        return dict(zip(codes, values, strict=True))

    diagnostics: dict[str, Any] = {
        "num": number,
        "stratify": bool(design.strata),
        "minim_multi": bool(design.mode_field),
        "codes_full": mode.proportional_list,
        "minim_values": {variable: candidate.inputs[variable] for variable in mode.variables},
        "minim_totals": {key: by_arm(values) for key, values in totals.items()},
        "minim_alloc": [codes[arm] for arm in ranking],
        "minim_random": _random_element(rule, decision, chances, initial),
        "bogus_value": fake,
        # Rounded, so that a last digit that differs between machines cannot fail a replay.
        "probabilities": by_arm([round(p, 12) for p in probabilities(rule, decision.final, initial)[0].tolist()]),
        "design_version": version,
        **virtual,
    }
    if design.strata:
        diagnostics["strata_values"] = {reference: candidate.inputs[reference] for reference in design.strata}
        diagnostics["strata_records"] = counts[cells.stratum_size]
    if design.mode_field:
        diagnostics["minim_mode"] = candidate.mode + 1
        diagnostics["minim_mode_value"] = candidate.inputs[design.mode_field]
    return Result(codes[decision.arm[0]], mode.proportional_list[fake], canonical_json(diagnostics))


def _of_real_arms(
    owners: list[int], totals: dict[str, list[Any]], ranking: list[int]
) -> tuple[dict[str, list[Any]], list[int]]:
    """An arm's counts add up those of its virtual arms. Its final total, tie-break and rank are those of their best."""
    members = [[at for at in ranking if owners[at] == arm] for arm in range(max(owners) + 1)]
    fields = totals["fields"]
    merged = {key: [totals[key][each[0]] for each in members] for key in ("final", "random")}
    merged["base"] = [sum(totals["base"][at] for at in each) for each in members]
    merged["fields"] = [{name: sum(fields[at][name] for at in each) for name in fields[0]} for each in members]
    return merged, list(dict.fromkeys(owners[at] for at in ranking))


def _random_element(rule: Rule, decision: Decision, chances: list[float], initial: bool) -> dict[str, Any] | str:
    """`verify` compares these sentences too, so rewording one would fail every stored trial."""
    if not (initial or rule.factor):
        return "none"
    triggers = int(decision.triggers[0])
    compared = 0 if initial else triggers + 1 if rule.factor == "C" else 1
    arm = "virtual arm" if rule.preserve_ratio else "arm"
    if initial:
        details = "An initial allocation, drawn from the proportional list."
    elif not triggers:
        details = f"The random factor did not come up, so the first-ranked {arm} was taken."
    elif rule.factor == "R":
        details = "The random factor came up, so the arm was drawn from the proportional list."
    else:
        details = f"The random factor came up, so the {arm} ranked {triggers + 1} was taken."
    return {
        "initial": initial,
        "factor": rule.factor if triggers else None,
        "threshold": rule.percent if rule.factor else None,
        "values": [chance * 100 for chance in chances[:compared]],
        "details": details,
    }
