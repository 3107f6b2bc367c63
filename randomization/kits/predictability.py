"""Whether a kit's number reveals its arm."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int64]
# Cramér's V. Lists in shuffled blocks of four stay under it; blocks of two do not.
STRONG = 0.3
SHUFFLES, NO_SHUFFLES_NEEDED_FROM = 199, 2_000
# Some pattern fits any shorter list.
_FEWEST_JUDGED = 8
_LONGEST_CYCLE, _MOST_PLACES = 12, 12


def in_natural_order(number: str) -> list[tuple[int, str]]:
    """A sort key that puts K9 before K10."""
    return [(len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (0, part) for part in _parts(number)]


def revealing_pattern(numbers: Sequence[str], arms: Sequence[str]) -> str:
    """Name the feature of the numbers that predicts the arm strongly, and better than in 199 shuffles, or return ""."""
    if len(numbers) < _FEWEST_JUDGED:
        return ""
    order = sorted(range(len(numbers)), key=lambda at: in_natural_order(numbers[at]))
    coded, signs = _coded([arms[at] for at in order]), dict(_signs([numbers[at] for at in order]))
    score, pattern = _strongest(signs, coded)
    if pattern and len(coded) < NO_SHUFFLES_NEEDED_FROM:
        chance = np.random.default_rng(0)
        if any(_strongest(signs, chance.permutation(coded))[0] > score + 1e-9 for _ in range(SHUFFLES)):
            return ""
    return pattern


def _parts(number: str) -> list[str]:
    return re.findall(r"[0-9]+|[^0-9]+", number)


def _coded(values: Sequence[object]) -> Codes:
    return np.unique([str(value) for value in values], return_inverse=True)[1].astype(np.int64)


def _signs(numbers: list[str]) -> Iterator[tuple[str, Codes]]:
    for parts in (2, 3, 4, 10):
        yield f"which of {parts} stretches of the list it is in", np.arange(len(numbers)) * parts // len(numbers)
    yield "its letters", _coded([re.sub("[0-9]", "", number) for number in numbers])
    yield "its length", _coded([len(number) for number in numbers])
    values = [int(re.sub("[^0-9]", "", number) or 0) for number in numbers]
    yield "whether it is odd or even", _coded([value % 2 for value in values])
    for cycle in range(3, _LONGEST_CYCLE + 1):
        yield f"its remainder on division by {cycle}", _coded([value % cycle for value in values])
    for place in range(1, min(max(map(len, numbers)), _MOST_PLACES) + 1):
        yield f"its character {place}", _coded([number[place - 1 : place] for number in numbers])
        yield f"its character {place} from the end", _coded([number[-place:][:1] for number in numbers])


def _strongest(signs: dict[str, Codes], arms: Codes) -> tuple[float, str]:
    scores = [(_score(sign, arms), name) for name, sign in signs.items()]
    for lag in range(1, min(_LONGEST_CYCLE, len(arms) // 3) + 1):
        name = "the arm of the kit before it" if lag == 1 else f"the arm of the kit {lag} before it"
        scores.append((_score(arms[:-lag], arms[lag:]), name))
    score, name = max(scores, key=lambda each: each[0])
    return score, name if score > 0 else ""


def _score(sign: Codes, arms: Codes) -> float:
    """Pearson's chi-squared in standard deviations above chance, or 0 where the association is not strong."""
    width = int(arms.max()) + 1
    table = np.bincount(sign * width + arms, minlength=(int(sign.max()) + 1) * width).reshape(-1, width)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(arms)
    freedom = (len(table) - 1) * (table.shape[1] - 1)
    excess = float(((table - expected) ** 2 / expected).sum()) - freedom
    return excess / (2 * freedom) ** 0.5 if excess >= STRONG**2 * len(arms) * (min(table.shape) - 1) else 0
