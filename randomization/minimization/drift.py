"""The ways in which minimization can miss its own ratio, however many participants it is given."""

import math
from collections.abc import Collection, Iterable, Iterator
from itertools import accumulate, combinations

from randomization.design.availability import MOST_RULES_IN_A_MODE
from randomization.design.spec import DesignSpec, ModeSpec
from randomization.minimization.settings import MinimizationDesign

ACCEPTING = "To accept this, as a trial that moves here may have to, let the ratio drift (ratio_may_drift = true)."
CATCHING_UP = "With the counts carried on, the arm that is behind takes nearly every allocation until it has caught up."
_ROUNDING = 1e-9


def causes(design: MinimizationDesign) -> Iterator[str]:
    """Describe each way in which the design would miss its ratio, with its remedy."""
    if _is_all_chance(design):
        return
    modes = [mode for mode in design.modes if len(mode.arms) > 1 and all(arm.ratio > 0 for arm in mode.arms)]
    if not design.settings.preserve_ratio and design.mode_field not in design.strata:
        for one, other in combinations(modes, 2):
            if _unbalances(one, other, design) or _unbalances(other, one, design):
                yield (
                    f'The modes "{one.value}" and "{other.value}" differ in their arms or ratio but share their '
                    f"counts, so they cannot both keep their ratio. Stratify by {design.mode_field}, or preserve the "
                    "ratio (preserve_ratio)."
                )
                break
    for mode in (offered for each in modes for offered in _with_each_ratio(each)):
        if not _is_within_reach(design, mode):
            can_split = not design.settings.preserve_ratio and len({arm.ratio for arm in mode.arms}) > 1
            remedies = "Choose the factor R or a lower percentage"
            yield (
                f"The factor {design.settings.random_factor} at {design.settings.random_percent:g}% passes over the "
                f"best arm so often that the ratio {':'.join(str(arm.ratio) for arm in mode.arms)} is out of reach. "
                + (f"{remedies}, or preserve the ratio (preserve_ratio)." if can_split else f"{remedies}.")
            )


def _with_each_ratio(mode: ModeSpec) -> Iterable[ModeSpec]:
    """The mode, narrowed to one set of available arms for each ratio that such a set can have."""
    always = [arm.code for arm in mode.arms if not arm.available_if]
    ruled = [arm.code for arm in mode.arms if arm.available_if][:MOST_RULES_IN_A_MODE]
    sets = ([*always, *some] for count in range(len(ruled) + 1) for some in combinations(ruled, count))
    offered = (mode.among(each) for each in sets if len(each) > 1)
    return {tuple(sorted(arm.ratio for arm in each.arms)): each for each in offered}.values()


def must_catch_up(counted: Collection[DesignSpec], design: MinimizationDesign) -> bool:
    """Whether counting the allocations of these earlier designs would leave one of this design's arms far behind."""
    if design.settings.preserve_ratio or _is_all_chance(design):
        return False
    return any(_leaves_behind(earlier, design) for earlier in counted)


def _leaves_behind(earlier: DesignSpec, later: DesignSpec) -> bool:
    if not earlier.modes:
        return True  # It states no ratio, so its allocations may be in any.
    kept_apart = later.mode_field == earlier.mode_field and later.mode_field in later.strata
    return any(
        _unbalances(old, new, later)
        for old in earlier.modes
        for new in later.modes
        if old.value == new.value or not kept_apart
    )


def _is_all_chance(design: MinimizationDesign) -> bool:
    return design.settings.random_factor == "R" and design.settings.random_percent == 100


def _unbalances(counted: ModeSpec, mode: ModeSpec, design: DesignSpec) -> bool:
    """Whether one mode's participants add to the totals of this design's mode out of its ratio."""
    if design.has_availability:
        # They share counts only if they had the same set of arms, which must hold all that either always has.
        shared = set(counted.codes) & set(mode.codes)
        always = {arm.code for arm in (*counted.arms, *mode.arms) if not arm.available_if}
        if len(shared) < 2 or always - shared:
            return False
        counted, mode = counted.among(shared), mode.among(shared)
    elif any(arm.available_if and arm.code in mode.codes for arm in counted.arms):
        return True  # The sets are pooled, and some of them lacked this arm.
    ratios = {arm.code: arm.ratio for arm in counted.arms}
    added, wanted = [ratios.get(code, 0) for code in mode.codes], [arm.ratio for arm in mode.arms]
    return any(added) and _lowest_terms(added) != _lowest_terms(wanted)


def _lowest_terms(ratio: list[int]) -> list[int]:
    return [each // math.gcd(*ratio) for each in ratio]


def _is_within_reach(design: MinimizationDesign, mode: ModeSpec) -> bool:
    """Whether the skips leave the ratio reachable: for each k, the first k ranks must get the k largest shares."""
    if design.settings.random_factor not in ("S", "C"):
        return True
    skip = (design.settings.random_percent or 0) / 100
    ratios = [1] * len(mode.virtual_arms) if design.settings.preserve_ratio else [arm.ratio for arm in mode.arms]
    for ranks, needed in enumerate(accumulate(sorted(ratios, reverse=True)[:-1]), 1):
        passed_over = skip**ranks if design.settings.random_factor == "C" or ranks == 1 else 0
        if needed / sum(ratios) > 1 - passed_over + _ROUNDING:
            return False
    return True
