"""Signs that lists were not drawn at random in their ratio: that they were sorted, typed, copied or drawn for another.

A list does not say how it was made, so each sign is judged against whichever sound procedure would show it most
often: simple randomization for long runs and lopsided counts, and the smallest permuted blocks for repeats and copies.
Each allows for the number of lists and places. Together they mark fewer than 1 in 1,000 sound tables.
"""

from collections.abc import Sequence

from .balance import ratio_signs
from .copies import copy_signs
from .lists import ArmList, Sign, coded
from .order import order_signs

__all__ = ["ArmList", "Sign", "signs_in"]


def signs_in(lists: Sequence[ArmList]) -> list[Sign]:
    """Empty if the lists look sound.

    >>> [sign.kind for sign in signs_in([ArmList("the list", "A" * 12 + "P" * 12, {"A": 1, "P": 1})])]
    ['sorted']
    """
    arms, judged = coded(lists)
    if len(arms) < 2:
        return []
    off_ratio = ratio_signs(judged, arms)
    mixed = [each for each in judged if each.arm_count > 1]
    found = [*off_ratio, *order_signs(mixed, arms, on_ratio=not off_ratio)]
    return found + copy_signs(mixed, look_within=not any(sign.kind == "repeats" for sign in found))
