"""Finds an imported arm that was not open all along, though the design has no rule that says so."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from randomization.design.spec import DesignSpec, ModeSpec

BEYOND_CHANCE = 1e-6


class Drawn(NamedTuple):
    arm: str
    turn: Hashable
    """Allocations with equal turns could have been made in either order."""


def absences(design: DesignSpec, mode: ModeSpec, drawn: Sequence[Drawn]) -> Iterator[str]:
    """Describes each first or last stretch of one mode's allocations that lacks an arm beyond chance.

    Of those who got the arm or the control, each got the control with the chance that their two ratios give. So other
    arms do not matter, whether they have rules or were dropped.
    """
    ratios = {arm.code: arm.ratio for arm in mode.arms}
    if len({*ratios, *(each.arm for each in drawn)}) < 3:
        return
    where = f" of the mode {mode.value}" if design.mode_field else ""
    for code in (arm.code for arm in mode.arms if not arm.available_if and arm.code != design.control):
        chance = ratios[design.control] / (ratios[design.control] + ratios[code])
        for end, ordered in (("first", drawn), ("last", drawn[::-1])):
            at = next((at for at, each in enumerate(ordered) if each.arm == code), None)
            stretch = ordered if at is None else [each for each in ordered[:at] if each.turn != ordered[at].turn]
            if chance ** sum(each.arm == design.control for each in stretch) < BEYOND_CHANCE:
                yield f"{design.arm_title(code)} is in none of the {end} {len(stretch):,} allocations{where}"
                break
