"""Guesses, imbalance and runs, exactly, by carrying the arms' surpluses along every path of a scheme's graph.

An arm's *surplus* is its count less its share of all so far, times the sum of the ratio so that it is a whole number.
The imbalance is the gap between the highest and the lowest: with two equal arms, the difference of their counts.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from .graph import Budget, Layer

Surpluses = tuple[int, ...]


@dataclass(frozen=True)
class Walk:
    guesses: list[float]
    lowest_guesses: list[float]
    highest_guesses: list[float]
    """By position, over the counts that the guesser may face there."""
    max_possible_imbalance: float
    expected_final_imbalance: float


class Ratio:
    def __init__(self, terms: Sequence[int]) -> None:
        self.terms, self.total = terms, sum(terms)
        self.level: Surpluses = (0,) * len(terms)
        self.after = cache(self._after)
        self.guess = cache(self._guess)

    def _after(self, surpluses: Surpluses, code: int) -> tuple[Surpluses, int]:
        """The surpluses after one more allocation to `code`, and the gap between the highest and the lowest."""
        moved = [each - term for each, term in zip(surpluses, self.terms, strict=True)]
        moved[code] += self.total
        return tuple(moved), max(moved) - min(moved)

    def _guess(self, surpluses: Surpluses) -> list[float]:
        """The chance of guessing each code. The guess is the arm furthest behind its share, this place included."""
        ahead = [each - term for each, term in zip(surpluses, self.terms, strict=True)]
        return [(each == min(ahead)) / ahead.count(min(ahead)) for each in ahead]


def walk(graph: Sequence[Layer], ratio: Ratio, budget: Budget) -> Walk:
    """Blackwell and Hodges's convergence strategy (1957)."""
    chances: dict[tuple[int, Surpluses], float] = {(0, ratio.level): 1.0}
    guesses, lowest, highest, widest = [], [], [], 0
    for layer in graph:
        budget.spend(len(chances))
        following: dict[tuple[int, Surpluses], float] = defaultdict(float)
        faced: dict[Surpluses, float] = defaultdict(float)
        right: dict[Surpluses, float] = defaultdict(float)
        for (state, surpluses), chance in chances.items():
            faced[surpluses] += chance
            guess = ratio.guess(surpluses)
            for code, to, step in layer[state]:
                moved, gap = ratio.after(surpluses, code)
                following[to, moved] += chance * step
                right[surpluses] += chance * step * guess[code]
                widest = max(widest, gap)
        # A chance too small for a double to hold with all its digits would give any quotient.
        given = [right[surpluses] / chance for surpluses, chance in faced.items() if chance > 1e-280]
        guesses.append(sum(right.values()))
        lowest.append(min(given))
        highest.append(max(given))
        chances = following
    final = sum(chance * (max(surpluses) - min(surpluses)) for (_, surpluses), chance in chances.items())
    largest = widest / ratio.total if widest % ratio.total else widest // ratio.total
    return Walk(guesses, lowest, highest, largest, final / ratio.total)


def expected_max_imbalance(graph: Sequence[Layer], ratio: Ratio, budget: Budget) -> float:
    chances: dict[tuple[int, Surpluses, int], float] = {(0, ratio.level, 0): 1.0}
    for layer in graph:
        budget.spend(len(chances))
        following: dict[tuple[int, Surpluses, int], float] = defaultdict(float)
        for (state, surpluses, widest), chance in chances.items():
            for code, to, step in layer[state]:
                moved, gap = ratio.after(surpluses, code)
                following[to, moved, gap if gap > widest else widest] += chance * step
        chances = following
    return sum(chance * widest for (_, _, widest), chance in chances.items()) / ratio.total


def longest_possible_run(graph: Sequence[Layer]) -> int:
    longest, runs = 0, dict[tuple[int, int], int]()
    for layer in graph:
        following: dict[tuple[int, int], int] = {}
        for state, edges in enumerate(layer):
            for code, to, _ in edges:
                following[to, code] = max(following.get((to, code), 0), runs.get((state, code), 0) + 1)
        runs = following
        longest = max(longest, *runs.values())
    return longest
