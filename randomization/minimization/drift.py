"""The ways in which minimization can miss its own ratio, however many participants it is given."""

import math
from collections.abc import Collection, Iterator
from itertools import accumulate, combinations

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
            if _unbalances(one, other) or _unbalances(other, one):
                yield (
                    f'The modes "{one.value}" and "{other.value}" differ in their arms or ratio but share their '
                    f"counts, so they cannot both keep their ratio. Stratify by {design.mode_field}, or preserve the "
                    "ratio (preserve_ratio)."
                )
                break
    for mode in modes:
        if not _is_within_reach(design, mode):
            can_split = not design.settings.preserve_ratio and len({arm.ratio for arm in mode.arms}) > 1
            remedies = "Choose the factor R or a lower percentage"
            yield (
                f"The factor {design.settings.random_factor} at {design.settings.random_percent:g}% passes over the "
                f"best arm so often that the ratio {':'.join(str(arm.ratio) for arm in mode.arms)} is out of reach. "
                + (f"{remedies}, or preserve the ratio (preserve_ratio)." if can_split else f"{remedies}.")
            )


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
        _unbalances(old, new)
        for old in earlier.modes
        for new in later.modes
        if old.value == new.value or not kept_apart
    )


def _is_all_chance(design: MinimizationDesign) -> bool:
    return design.settings.random_factor == "R" and design.settings.random_percent == 100


def _unbalances(counted: ModeSpec, mode: ModeSpec) -> bool:
    """Whether one mode's participants add to another's totals out of its ratio."""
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
