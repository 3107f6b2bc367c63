"""How many clusters take code 1, and how many allocations are kept."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil, comb

# Carter and Hood's program, for the smallest first blocks.
_FIRST_BLOCK_KEEP = {8: 10, 9: 18, 10: 32, 11: 58}


def code1_sizes(size: int, earlier_codes: Sequence[int]) -> tuple[int, ...]:
    """How many clusters may take code 1. A first block scores all these sizes; a later block picks one by a coin."""
    half, odd = divmod(size, 2)
    lead = 2 * sum(earlier_codes) - len(earlier_codes)
    if not odd or lead > 0:
        return (half,)
    return (half + 1,) if lead < 0 else (half, half + 1)


def count_allocations(size: int, *, first: bool) -> int:
    """Count a block's allocations. In a first block, mirror images count once."""
    return comb(size, size // 2) // (2 if first and size % 2 == 0 else 1)


def nominal_keep(size: int, scored: int, *, first: bool, keep: int | None = None, share: float | None = None) -> int:
    """How many of `scored` allocations to keep, before ties are added."""
    if share is not None:
        # Through its text, so that 0.1 of 70 is 7 and not 8.
        return ceil(Fraction(str(share)) * scored)
    if keep is not None:
        return min(keep, scored)
    if first and size in _FIRST_BLOCK_KEEP:
        return _FIRST_BLOCK_KEEP[size]
    if size < 12:
        return ceil(Fraction(scored, 4))
    return 100 if size < 18 else 1000
