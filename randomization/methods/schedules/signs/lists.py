"""Lists as arrays, with what the signs need to know of each, and the sum of the evidence over many lists."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import gcd, lgamma, log
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Ratio = tuple[int, ...]

# A sign is reported when its chance in a sound table is below RARE. Where that chance is known to be much overstated,
# or only one procedure comes near it, UNUSUAL is enough.
RARE, UNUSUAL = log(1e-4), log(5e-4)
# A finding with a higher chance than this in one list is no evidence, however many lists show it.
_COMMON = log(0.1)
_LONGEST_CUT_BLOCK = 24
_MOST_NAMED = 5


class ArmList(NamedTuple):
    name: str
    arms: Sequence[str]
    ratio: Mapping[str, int] | None = None
    """What it is meant to hold. If none is stated, that is whatever all the lists hold together."""


class Sign(NamedTuple):
    kind: Literal["ratio", "sorted", "repeats", "sorted blocks", "copied"]
    text: str


@dataclass(frozen=True, eq=False)
class CodedList:
    """Arms are numbered from 0, in sorted order, and every ratio or array of counts has a term for each."""

    name: str
    places: Integers
    counts: Integers
    stated: Ratio | None
    shares: Floats
    """Each arm's chance at one place, by the stated ratio or else by all the lists together."""

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def arm_count(self) -> int:
        return int(np.count_nonzero(self.counts))

    @cached_property
    def own_ratio(self) -> Ratio:
        """The ratio that its blocks seem to have: the simplest that its counts reach near the end, which may be cut."""
        last = self.places[: -1 - min(_LONGEST_CUT_BLOCK, len(self) // 3) : -1]
        removed = np.zeros((len(last) + 1, len(self.counts)), np.int64)
        removed[np.arange(1, len(last) + 1), last] = 1
        held = self.counts - removed.cumsum(axis=0)
        held = held[np.count_nonzero(held, axis=1) == self.arm_count]
        terms = held // np.gcd.reduce(held, axis=1, keepdims=True)
        return tuple(terms[terms.sum(axis=1).argmin()].tolist())

    def balance_points(self, ratio: Ratio) -> Integers:
        """The numbers of places after which it holds exactly this ratio."""
        return np.flatnonzero(_balance_weights(ratio)[self.places].cumsum() == 0) + 1

    @cached_property
    def log_repeat_chance(self) -> float:
        """An upper bound on the log chance, per place, that a sound procedure gives a sequence fixed beforehand."""
        return max(_log_repeat_chance(ratio, 1) for ratio in self._possible_ratios)

    @cached_property
    def log_own_chance(self) -> float:
        """Like `log_repeat_chance`, but lower if the smallest blocks could not have given this list."""
        if len(self.balance_points(self.own_ratio)) == len(self) // sum(self.own_ratio):
            return self.log_repeat_chance
        return max(_log_repeat_chance(ratio, 2) for ratio in self._possible_ratios)

    @cached_property
    def _possible_ratios(self) -> list[Ratio]:
        return [self.stated or self.own_ratio, self.own_ratio, (1,) * self.arm_count]


def coded(lists: Sequence[ArmList]) -> tuple[list[str], list[CodedList]]:
    lists = [each for each in lists if each.arms]
    arms = sorted({arm for each in lists for arm in {*each.arms, *(each.ratio or ())}})
    numbers = {arm: number for number, arm in enumerate(arms)}
    places = [np.fromiter(map(numbers.__getitem__, each.arms), np.int64, len(each.arms)) for each in lists]
    counts = [np.bincount(each, minlength=len(arms)) for each in places]
    together = np.sum(counts, axis=0)
    found = []
    for each, its_places, its_counts in zip(lists, places, counts, strict=True):
        divisor = gcd(*(each.ratio or {}).values())
        stated = tuple(each.ratio.get(arm, 0) // divisor for arm in arms) if each.ratio else None
        weights = np.array(stated or together, float)
        found.append(CodedList(each.name, its_places, its_counts, stated, weights / weights.sum()))
    return arms, found


def suspects(log_chances: Sequence[float], limit: float = RARE) -> list[int]:
    """The positions of the lists that are too unlikely, alone or together, the unlikeliest first.

    That k of N lists each have a chance of at most p has a chance of at most C(N, k) p^k. The factor k^2 allows for
    trying every k.
    """
    ranked = sorted(range(len(log_chances)), key=log_chances.__getitem__)
    together = [
        (log_choose(len(ranked), k) + k * log_chances[at] + 2 * log(k), k)
        for k, at in enumerate(ranked, 1)
        if log_chances[at] < _COMMON
    ]
    least, k = min(together, default=(0.0, 0))
    if least >= limit:
        return []
    alone = sum(log(len(ranked)) + chance < limit for chance in log_chances)
    return ranked[: max(k, alone)]


def named(descriptions: Iterable[str]) -> str:
    every = list(descriptions)
    more = len(every) - _MOST_NAMED
    return "; ".join(every[:_MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")


def log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


@lru_cache(maxsize=1024)
def log_orderings(ratio: Ratio, times: int = 1) -> float:
    """The logarithm of the number of orderings of a block that holds the ratio `times` times."""
    return lgamma(times * sum(ratio) + 1) - sum(lgamma(times * term + 1) for term in ratio)


def _log_repeat_chance(ratio: Ratio, times: int) -> float:
    """The log chance, per place, of a given sequence: the higher of that under blocks and simple randomization."""
    return max(-log_orderings(ratio, times) / (times * sum(ratio)), log(max(ratio) / sum(ratio)))


@lru_cache(maxsize=1024)
def _balance_weights(ratio: Ratio) -> Integers:
    """Weights whose sum over some places is 0 when they hold the ratio, and otherwise only once in about 2^40 times.

    One running sum then serves for any number of arms.
    """
    arbitrary = np.random.default_rng(0).integers(2**40, size=len(ratio))
    return sum(ratio) * arbitrary - arbitrary @ ratio
