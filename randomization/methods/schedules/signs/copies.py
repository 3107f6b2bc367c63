"""Signs that places were copied, from one list to another or within one, perhaps with the arms swapped."""

from collections.abc import Sequence
from math import ceil, lgamma, log

import numpy as np

from .lists import RARE, CodedList, Integers, Sign, log_choose, named

# Lists may rightly share a shorter beginning, such as a fixed first block.
_FEWEST_COPIED = 8
# A longer copy is found wherever it begins.
_LONGEST_BEGINNING = 256
_SHORTEST_SEARCHED = 32
_HASH_BASE = 0x9E3779B97F4A7C15


def copy_signs(lists: Sequence[CodedList], *, look_within: bool) -> list[Sign]:
    if found := _alike_from_the_start(lists, swapped=False):
        return [Sign("copied", f"One sequence is copied into several lists: {found}.")]
    if found := _alike_from_the_start(lists, swapped=True):
        return [Sign("copied", f"One sequence is copied into several lists, with the arms swapped: {found}.")]
    if look_within and (found := _copied_stretch([each for each in lists if len(each) >= _SHORTEST_SEARCHED])):
        return [Sign("copied", f"A long stretch is copied, as it is or with the arms swapped: {found}.")]
    return []


def _alike_from_the_start(lists: Sequence[CodedList], *, swapped: bool) -> str:
    """Describe the lists that begin alike for longer than chance explains, or return "".

    The chance that g of N lists share their first m places is at most C(N, g) c^(m (g - 1)), where c is the chance
    that one place agrees.
    """
    if len(lists) < 2:
        return ""
    beginnings = [each.places[:_LONGEST_BEGINNING] for each in lists]
    beginnings = [_by_first_appearance(each) for each in beginnings] if swapped else beginnings
    ranked = sorted(range(len(lists)), key=lambda at: beginnings[at].astype(">u2").tobytes())
    grid = np.full((len(lists), _LONGEST_BEGINNING + 1), -1, np.int16)
    for row, at in zip(grid, ranked, strict=True):
        row[: len(beginnings[at])] = beginnings[at]
    # In sorted order, lists that begin alike are neighbours.
    shared = ((grid[1:] == grid[:-1]) & (grid[1:] >= 0)).argmin(axis=1)
    renamings = lgamma(max(each.arm_count for each in lists) + 1) if swapped else 0
    least, found = RARE, ""
    for length in np.unique(shared[shared >= min(_FEWEST_COPIED, max(map(len, lists)))]).tolist():
        edges = np.flatnonzero(np.concatenate([[True], shared < length, [True]]))
        largest = int(np.diff(edges).argmax())
        group = [lists[at] for at in sorted(ranked[edges[largest] : edges[largest + 1]])]
        is_all = len(group) == len(lists) and length == min(map(len, lists))
        per_place = max(each.log_own_chance if is_all else each.log_repeat_chance for each in group)
        copies = len(group) - 1
        chance = log_choose(len(lists), len(group)) + copies * (length * per_place + renamings) + 2 * log(copies)
        if chance < least:
            least, found = chance, f"the first {length:,} places are alike in {named(each.name for each in group)}"
    return found


def _by_first_appearance(places: Integers) -> Integers:
    """Renumber the arms in order of first appearance, so that swapping the arms does not change the sequence."""
    numbers: dict[int, int] = {}
    return np.array([numbers.setdefault(arm, len(numbers)) for arm in places.tolist()])


def _copied_stretch(lists: Sequence[CodedList]) -> str:
    """Describe two equal stretches, anywhere in the lists, that are too long to agree by chance, or return ""."""
    if not lists:
        return ""
    edges = np.cumsum([0, *map(len, lists)])
    pairs = 2 * log(edges[-1]) - log(2) + lgamma(max(each.arm_count for each in lists) + 1)
    length = ceil((RARE - pairs) / max(each.log_repeat_chance for each in lists))
    starts = np.flatnonzero(np.arange(edges[-1]) + length <= np.repeat(edges[1:], np.diff(edges)))
    if len(starts) < 2:
        return ""
    gaps = _gaps(np.concatenate([each.places for each in lists]))
    _, first, which = np.unique(_hashes(gaps, starts, length), return_index=True, return_inverse=True)
    for at in np.flatnonzero(first[which] != np.arange(len(starts))):
        original, copy = int(starts[first[which[at]]]), int(starts[at])
        if np.array_equal(gaps[original : original + length], gaps[copy : copy + length]):
            told = []
            for start in (copy, original):
                owner = int(np.searchsorted(edges, start, side="right")) - 1
                told.append(f"place {start - edges[owner] + 1:,} of {lists[owner].name}")
            return f"{length:,} or more places from {told[0]} repeat those from {told[1]}"
    return ""


def _gaps(places: Integers) -> Integers:
    """How far back each place's arm last came, or 0. Swapping the arms does not change it."""
    by_arm = np.argsort(places.astype(np.uint16), kind="stable")
    gaps = np.zeros(len(places), np.int64)
    gaps[by_arm[1:]] = np.where(np.diff(places[by_arm]) == 0, np.diff(by_arm), 0)
    return gaps


def _hashes(values: Integers, starts: Integers, length: int) -> Integers:
    """A polynomial hash, modulo 2^64, of the stretch at each start."""
    powers = np.full(len(values), _HASH_BASE, np.uint64).cumprod()
    inverses = np.full(len(values), pow(_HASH_BASE, -1, 2**64), np.uint64).cumprod()
    sums = np.concatenate([np.zeros(1, np.uint64), (values.astype(np.uint64) * powers).cumsum()])
    hashes: Integers = ((sums[starts + length] - sums[starts]) * inverses[starts]).view(np.int64)
    return hashes
