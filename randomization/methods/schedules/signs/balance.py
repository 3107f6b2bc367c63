"""Signs that lists do not hold the arms in their ratio."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from math import exp, inf, log

import numpy as np

from trials.grouping import grouped

from ..ratios import ratio_text
from .lists import RARE, UNUSUAL, CodedList, Floats, Integers, Ratio, Sign, log_orderings, named, suspects

_LARGEST_SMALLEST_BLOCK = 12
_LONGEST_PIECE = 8
# The chance that a piece goes on for one more smallest block: with those blocks only, with a mix, with large ones.
_CHANCES_OF_GOING_ON = (0.001, 0.2, 0.5)


def ratio_signs(lists: Sequence[CodedList], arms: Sequence[str]) -> list[Sign]:
    by_ratio = grouped((each.stated, each) for each in lists)
    signs = []
    for stated, alike in by_ratio.items():
        if where := _off_ratio(alike, arms, allowance=log(len(by_ratio))):
            meant = f"the ratio {_ratio_text(stated, arms)}" if stated else "the ratio of the lists as a whole"
            signs.append(Sign("ratio", f"The arms are off ratio, measured against {meant}, in {where}."))
    return signs


def log_chance_of_counts(counts: Integers, shares: Floats) -> Floats:
    """For each row, the log chance that simple randomization leaves some arm at least this far from its share."""
    from scipy.special import bdtr, bdtrc  # Only here, so that drawing a schedule starts without SciPy.

    totals = counts.sum(axis=-1, keepdims=True)
    tails = np.minimum(bdtr(counts, totals, shares), bdtrc(counts - 1, totals, shares)).min(axis=-1)
    arms = np.count_nonzero(shares)
    # With two arms, too many of one is the same event as too few of the other.
    chances: Floats = np.log(np.clip(tails * (2 if arms <= 2 else 2 * arms), 1e-300, 1))
    return chances


def _off_ratio(lists: Sequence[CodedList], arms: Sequence[str], allowance: float) -> str:
    """Describe where these lists, which share a ratio, depart from it, or return "".

    `allowance` is the logarithm of the number of ratios that are tested, which corrects for testing several.
    """
    shares, counts = lists[0].shares, np.array([each.counts for each in lists])
    # These two chances are exact, and so they share one limit.
    limit = RARE - allowance - log(min(len(lists), 2))
    if found := suspects(log_chance_of_counts(counts, shares).tolist(), limit):
        return named(f"{lists[at].name} ({_counts_text(counts[at], shares, arms)})" for at in found)
    total = counts.sum(axis=0)
    whole = f"{lists[0].name if len(lists) == 1 else 'the lists together'} ({_counts_text(total, shares, arms)})"
    if log_chance_of_counts(total, shares) < limit:
        return whole
    if lists[0].stated is None:
        return ""
    # Simple randomization gives 40:20 once in 75 times, but it never keeps to 2:1 all the way there.
    ((commonest, _),) = Counter(each.own_ratio for each in lists).most_common(1)
    if _log_chance_of_blocks(lists, commonest) < UNUSUAL - allowance:
        return f"{whole}, as if drawn in blocks of {_ratio_text(commonest, arms)}"
    if len(lists) == 1:
        return ""
    found = suspects([_log_chance_of_blocks([each], each.own_ratio) for each in lists], RARE - allowance)
    return named(f"{lists[at].name} ({_counts_text(counts[at], shares, arms)})" for at in found)


def _log_chance_of_blocks(lists: Sequence[CodedList], ratio: Ratio) -> float:
    """The lists' likelihood under simple randomization in their stated ratio, over that under blocks in this other.

    By Markov's inequality, a likelihood ratio of at most r has a chance of at most r. Blocks are modelled as pieces
    from one return to the ratio to the next, of geometric length, and in any order that does not return sooner.
    """
    size, shares = sum(ratio), lists[0].shares
    if ratio == lists[0].stated or size > _LARGEST_SMALLEST_BLOCK:
        return 0.0
    counts = np.sum([each.counts for each in lists], axis=0)
    as_stated = _log_likelihood(counts, shares)
    # Blocks in the stated ratio also keep closer to a nearby one than simple randomization does.
    if _log_likelihood(counts, np.array(ratio) / size) <= as_stated:
        return 0.0
    lengths, left_over = [], np.zeros(len(ratio), np.int64)
    for each in lists:
        ends = each.balance_points(ratio)
        lengths.append(np.diff(ends, prepend=0) // size)
        left_over += np.bincount(each.places[ends[-1] if len(ends) else 0 :], minlength=len(ratio))
    pieces = np.concatenate(lengths)
    if not len(pieces) or pieces.max() > _LONGEST_PIECE or (size == 1 and left_over.any()):
        return 0.0
    longer = int(pieces.sum()) - len(pieces)
    as_blocks = max(len(pieces) * log(1 - on) + longer * log(on) for on in _CHANCES_OF_GOING_ON)
    as_blocks += _log_likelihood(left_over, np.array(ratio) / size) - _log_piece_orderings(ratio)[pieces - 1].sum()
    tried = log(len(_CHANCES_OF_GOING_ON) * max(size**2 / 2, len(ratio)))
    return min(0.0, as_stated - as_blocks + tried)


def _log_likelihood(counts: Integers, shares: Floats) -> float:
    held = counts > 0
    return float(counts[held] @ np.log(shares[held])) if shares[held].all() else -inf


@lru_cache(maxsize=256)
def _log_piece_orderings(ratio: Ratio) -> Floats:
    """For pieces of 1, 2, ... smallest blocks: the orderings that first hold the ratio at their very end."""
    every = [exp(log_orderings(ratio, times)) for times in range(_LONGEST_PIECE + 1)]
    unbroken: list[float] = []
    for times in range(1, _LONGEST_PIECE + 1):
        unbroken.append(every[times] - sum(first * every[times - at] for at, first in enumerate(unbroken, 1)))
    return np.log(np.maximum(unbroken, 1))


def _ratio_text(ratio: Ratio, arms: Sequence[str]) -> str:
    return ratio_text({arm: term for arm, term in zip(arms, ratio, strict=True) if term})


def _counts_text(counts: Integers, shares: Floats, arms: Sequence[str]) -> str:
    shown = np.flatnonzero(counts + shares).tolist()
    return ", ".join(f"{counts[at]:,} {arms[at]}" if counts[at] else f"no {arms[at]}" for at in shown)
