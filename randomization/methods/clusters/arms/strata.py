"""The rule that strata set, and the allocations that obey it: how many there are, and uniform draws from them.

In a stratum every arm has its share rounded down, and the clusters left over go to different arms. Only those extra
clusters tie the strata to each other, since together they must bring each arm up to its size.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Codes, Ints
from ..errors import ClusterError

Counts = tuple[int, ...]


@dataclass(frozen=True)
class Stratum:
    clusters: tuple[int, ...]
    least: Counts
    most: Counts
    """For each arm, `least` or one more."""

    @property
    def extras(self) -> int:
        return len(self.clusters) - sum(self.least)


class _Choice(NamedTuple):
    """One way to share out a stratum's extra clusters, standing for all that differ only among alike arms."""

    taken: Counts
    ways: int
    needs_after: Counts


class Strata:
    """The allocations that give the arms these sizes and obey every stratum. Swapped arms count as different here."""

    def __init__(self, strata: Sequence[Stratum], sizes: Counts) -> None:
        self.strata, self.sizes = tuple(strata), sizes
        rules = [[(each.least[arm], each.most[arm]) for each in strata] for arm in range(len(sizes))]
        # Arms with the same rules are of one kind. Keeping each kind's needs sorted leaves few states to count.
        self._kinds = [rules.index(rule) for rule in rules]
        self._needs = [size - sum(each.least[arm] for each in strata) for arm, size in enumerate(sizes)]
        self._arms = sorted(range(len(sizes)), key=lambda arm: (self._kinds[arm], self._needs[arm]))
        self._start = tuple(self._needs[arm] for arm in self._arms)
        self._layers = self._choices_by_stratum()
        self._completions = [{(0,) * len(sizes): 1}]
        for layer in reversed(self._layers):
            after = self._completions[0]
            totals = {
                needs: sum(each.ways * after.get(each.needs_after, 0) for each in choices)
                for needs, choices in layer.items()
            }
            self._completions.insert(0, {needs: total for needs, total in totals.items() if total})

    @property
    def count(self) -> int:
        return self._completions[0].get(self._start, 0)

    def sample(self, message: str, size: int) -> Codes:
        """Uniform draws, with a row for each cluster and a column for each draw. They follow from `message` alone."""
        arms = len(self.sizes)
        codes = np.empty((sum(self.sizes), size), np.uint8)
        draws = np.arange(size)
        ranks = np.tile(np.array(self._kinds) * (limits.MAX_BLOCK + 1) + self._needs, (size, 1))
        states = np.zeros(size, np.int64)
        for number, stratum in enumerate(self.strata):
            clusters = len(stratum.clusters)
            words = _words(f"{message}\n{number}", clusters + (arms if stratum.extras else 0), size)
            dealt = np.empty((clusters, size), np.uint8)
            dealt[stratum.extras :] = np.repeat(np.arange(arms), stratum.least)[:, None]
            if stratum.extras:
                thresholds, taken, following = self._tables[number]
                chosen = np.searchsorted(thresholds, (states << 32) + words[0], side="right")
                states = following[chosen]
                in_order = np.argsort((ranks << 32) + words[clusters:].T, axis=1, kind="stable")
                lucky = in_order[taken[chosen]].reshape(size, -1)
                ranks[draws[:, None], lucky] -= 1
                dealt[: stratum.extras] = lucky.T
            # The shuffle of Fisher and Yates, on every draw at once.
            cells = dealt.ravel()
            for place in range(clusters - 1, 0, -1):
                other = (words[place] * (place + 1) >> 32) * size + draws
                codes[stratum.clusters[place]] = cells[other]
                cells[other] = dealt[place].copy()
            codes[stratum.clusters[0]] = dealt[0]
        return codes

    def _choices_by_stratum(self) -> list[dict[Counts, list[_Choice]]]:
        """For each stratum, what can be done in each state. A state is the extra clusters that each arm still needs."""
        is_possible = all(
            least <= most for each in self.strata for least, most in zip(each.least, each.most, strict=True)
        )
        layers, states, work = [], [self._start] if is_possible else [], 0
        room = [sum(each.most[arm] - each.least[arm] for each in self.strata) for arm in self._arms]
        for stratum in self.strata:
            is_open = [stratum.most[arm] > stratum.least[arm] for arm in self._arms]
            room = [places - taken for places, taken in zip(room, is_open, strict=True)]
            layer = {}
            for needs in states:
                layer[needs] = list(self._choices(stratum, needs, is_open, room))
                work += 1 + len(layer[needs])
                if work > limits.MAX_STRATA_WORK:
                    raise ClusterError(
                        "These strata can share their leftover clusters among the arms in too many ways to count. "
                        "Merge some strata, or balance that column as a nominal covariate instead."
                    )
            layers.append(layer)
            states = sorted({each.needs_after for choices in layer.values() for each in choices})
        return layers

    def _choices(self, stratum: Stratum, needs: Counts, is_open: list[bool], room: list[int]) -> Iterator[_Choice]:
        alike = [
            list(run) for _, run in groupby(range(len(needs)), lambda at: (self._kinds[self._arms[at]], needs[at]))
        ]
        # Each partial choice: who takes an extra cluster, in how many ways, and how many extras are left.
        partial: list[tuple[Counts, int, int]] = [((), 1, stratum.extras)]
        for run in alike:
            fewest = len(run) if needs[run[0]] > room[run[0]] else 0
            most = len(run) if is_open[run[0]] and needs[run[0]] > 0 else 0
            partial = [
                (taken + (1,) * count + (0,) * (len(run) - count), ways * comb(len(run), count), left - count)
                for taken, ways, left in partial
                for count in range(max(fewest, left - (len(needs) - 1 - run[-1])), min(most, left) + 1)
            ]
        for taken, ways, _ in partial:
            counts = (stratum.least[arm] + extra for arm, extra in zip(self._arms, taken, strict=True))
            orders = factorial(len(stratum.clusters)) // prod(map(factorial, counts))
            yield _Choice(taken, ways * orders, tuple(need - extra for need, extra in zip(needs, taken, strict=True)))

    @cached_property
    def _tables(self) -> list[tuple[Ints, np.ndarray, Ints]]:
        """For each stratum, its choices: where each ends among the 32-bit words of its state, and what it leads to."""
        tables = []
        for layer, before, after in zip(self._layers, self._completions, self._completions[1:], strict=False):
            numbers = {needs: number for number, needs in enumerate(after)}
            thresholds, choices = [], []
            for number, (needs, total) in enumerate(before.items()):
                possible = [each for each in layer[needs] if each.needs_after in after]
                ends = accumulate(each.ways * after[each.needs_after] for each in possible)
                thresholds += [(number << 32) + (end << 32) // total for end in ends]
                choices += possible
            taken = np.array([each.taken for each in choices], bool)
            tables.append((np.array(thresholds), taken, np.array([numbers[each.needs_after] for each in choices])))
        return tables


def _words(message: str, rows: int, size: int) -> Ints:
    stream = hashlib.shake_256(message.encode()).digest(4 * rows * size)
    return np.frombuffer(stream, ">u4").reshape(rows, size).astype(np.int64)
