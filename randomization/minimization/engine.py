"""From a design, a candidate and the counts to an arm. It touches no database, so `verify` replays it as it is."""

from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import Candidate
from randomization.design.spec import ModeSpec
from randomization.methods.draws import uniform
from randomization.methods.minimization import Rule, choose, probabilities, totals
from randomization.minimization.cells import Cell, judged_by
from randomization.minimization.settings import MinimizationDesign
from trials.canonical import canonical_json

_rule = lru_cache(maxsize=256)(Rule)


def rule_of(design: MinimizationDesign, mode: ModeSpec) -> Rule:
    settings, ratios = design.settings, tuple([arm.ratio for arm in mode.arms])
    percent = settings.random_percent or 0
    return _rule(ratios, settings.random_factor, percent, mode.weights, settings.measure, settings.preserve_ratio)


def numbers_for(rule: Rule, secret: bytes, number: int) -> list[float]:
    """The uniform numbers of one live allocation, in the order that `minimize` takes them."""
    return [uniform(secret, purpose, number, index) for purpose, index in _purposes(len(rule.owners))]


@cache
def _purposes(contenders: int) -> list[tuple[str, int]]:
    counts = {"tie": contenders, "factor": contenders - 1, "pick": 1}
    return [(purpose, index) for purpose, count in counts.items() for index in range(count)]


class Case(NamedTuple):
    """All that one allocation depends on, besides the design."""

    candidate: Candidate
    number: int
    uniforms: list[float]
    fake: int
    """A position in the proportional list."""
    matching: list[list[int]]
    """By contender and variable, how many earlier participants are like this one."""
    is_initial: bool
    stratum_size: int


def allocate(
    design: MinimizationDesign, version: int, candidate: Candidate, counts: Counter[Cell], secret: bytes, number: int
) -> Result:
    return decide(design, version, [drawn_case(design, candidate, counts, secret, number)])[0]


def drawn_case(
    design: MinimizationDesign, candidate: Candidate, counts: Counter[Cell], secret: bytes, number: int
) -> Case:
    mode = candidate.offered(design)
    uniforms = numbers_for(rule_of(design, mode), secret, number)
    return case_of(design, candidate, counts, number, uniforms, draw_fake(mode.proportional_list, secret, number))


def case_of(
    design: MinimizationDesign, candidate: Candidate, counts: Counter[Cell], number: int, draws: list[float], fake: int
) -> Case:
    cells = judged_by(design, candidate)
    matching = [list(map(counts.__getitem__, row)) for row in cells.by_arm_and_variable]
    is_initial = counts[cells.initial_group_size] < design.settings.initial_random
    return Case(candidate, number, draws, fake, matching, is_initial, counts[cells.stratum_size])


def decide(design: MinimizationDesign, version: int, cases: Sequence[Case]) -> list[Result]:
    """For cases of one mode, with the same arms available. NumPy takes hardly longer for hundreds than for one."""
    rule = rule_of(design, cases[0].candidate.offered(design))
    base, final = totals(rule, np.array([case.matching for case in cases]))
    return [_result(design, version, rule, *each) for each in zip(cases, base.tolist(), final.tolist(), strict=True)]


def _result(
    design: MinimizationDesign, version: int, rule: Rule, case: Case, base: list[int], final: list[int]
) -> Result:
    mode, inputs = case.candidate.offered(design), case.candidate.inputs
    codes, contenders = mode.codes, len(final)
    chosen, ranks, triggers = choose(rule, final, case.uniforms, case.is_initial)
    scores: dict[str, list[Any]] = {
        "final": final,
        "base": base,
        "fields": [dict(zip(mode.variables, row, strict=True)) for row in case.matching],
        "random": case.uniforms[:contenders],
    }
    ranking, virtual = sorted(range(contenders), key=ranks.__getitem__), {}
    if rule.preserve_ratio:
        names = mode.virtual_arms
        ranked = [{"name": names[at]} | {key: values[at] for key, values in scores.items()} for at in ranking]
        virtual = {"virtual": {"mode": mode.value, "arm": names[chosen], "ranked": ranked}}
        scores, ranking = _of_real_arms(rule.owners.tolist(), scores, ranking)
    standings = tuple(map(sorted(final).index, final))
    diagnostics: dict[str, Any] = {
        "num": case.number,
        "stratify": bool(design.strata),
        "minim_multi": bool(design.mode_field),
        "codes_full": mode.proportional_list,
        "minim_values": {variable: inputs[variable] for variable in mode.variables},
        "minim_totals": {key: dict(zip(codes, values, strict=True)) for key, values in scores.items()},
        "minim_alloc": [codes[arm] for arm in ranking],
        "minim_random": _random_element(rule, triggers, case.uniforms[contenders:-1], case.is_initial),
        "bogus_value": case.fake,
        "probabilities": dict(zip(codes, _probabilities(rule, standings, case.is_initial), strict=True)),
        "design_version": version,
        **virtual,
    }
    if design.strata:
        diagnostics["strata_values"] = {reference: inputs[reference] for reference in design.strata}
        diagnostics["strata_records"] = case.stratum_size
    if design.mode_field:
        diagnostics["minim_mode"] = case.candidate.mode + 1
        diagnostics["minim_mode_value"] = inputs[design.mode_field]
    result = Result(codes[rule.owners[chosen]], mode.proportional_list[case.fake], canonical_json(diagnostics))
    return result.among(case.candidate.available)


@lru_cache(maxsize=4096)
def _probabilities(rule: Rule, standings: tuple[int, ...], is_initial: bool) -> tuple[float, ...]:
    """`standings` says how many contenders have a lower total than each. Only that order matters, and it recurs."""
    # Rounded, so that a last digit that differs between machines cannot fail a replay.
    return tuple(round(each, 12) for each in probabilities(rule, np.array([standings]), is_initial)[0].tolist())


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


def _random_element(rule: Rule, triggers: int, chances: list[float], initial: bool) -> dict[str, Any] | str:
    """`verify` compares these sentences too, so rewording one would fail every stored trial."""
    if not (initial or rule.factor):
        return "none"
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
