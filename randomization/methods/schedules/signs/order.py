"""Signs in the order of one list's places."""

from collections.abc import Sequence
from math import lgamma, log

import numpy as np

from .lists import UNUSUAL, CodedList, Floats, Integers, Sign, log_orderings, named, suspects

_LONGEST_PATTERN_SHOWN = 12
# However a sound list was drawn or cut, at most this share of its pieces are sorted alike.
_MOST_SORTED_PIECES = log(3 / 4)


def order_signs(lists: Sequence[CodedList], arms: Sequence[str], *, on_ratio: bool) -> list[Sign]:
    """Find sorted runs, repeating patterns and sorted blocks.

    Lists that are off their ratio are judged by their own counts, or the excess of one arm would look sorted.
    """
    signs = []
    runs = [_few_runs(each, each.shares if on_ratio else each.counts / len(each)) for each in lists]
    if found := suspects([chance for chance, _ in runs]):
        where = named(f"{lists[at].name} ({runs[at][1]})" for at in found)
        signs.append(Sign("sorted", f"The rows look sorted by arm, with long runs of one arm, in {where}."))
    periods = [_period(each) for each in lists]
    repeating = suspects(list(map(_log_chance_of_period, lists, periods)), UNUSUAL)
    if repeating:
        where = named(f"{lists[at].name} ({_pattern_text(lists[at].places[: periods[at]], arms)})" for at in repeating)
        signs.append(Sign("repeats", f"One pattern repeats from start to end, in {where}."))
    broken = [(0.0, "") if at in repeating else _broken_pattern(each) for at, each in enumerate(lists)]
    if nearly := suspects([chance for chance, _ in broken]):
        where = named(f"{lists[at].name} ({broken[at][1]})" for at in nearly)
        signs.append(Sign("repeats", f"One pattern repeats from start to end, but for one break, in {where}."))
    found = suspects(_log_chances_of_sorted_blocks(lists))
    if found := sorted(set(found) - {*repeating, *nearly}):
        where = named(lists[at].name for at in found)
        signs.append(Sign("sorted blocks", f"The rows look sorted by arm within each block, in {where}."))
    return signs


def _few_runs(each: CodedList, shares: Floats) -> tuple[float, str]:
    """The log chance of the whole list's runs, or of the few in a row that cover the most places, and where they are.

    Under simple randomization, m places in j runs can come in C(m - 1, j - 1) k (k - 1)^(j - 1) ways, for k arms.
    """
    from scipy.special import gammaln  # Only here, so that drawing a schedule starts without SciPy.

    edges = np.concatenate([[0], np.flatnonzero(np.diff(each.places)) + 1, [len(each)]])
    arms, count = max(2, int(np.count_nonzero(shares))), len(edges) - 1
    log_likelihoods = np.concatenate([[0], np.log(shares[each.places]).cumsum()])[edges]
    # Each way to look, with its allowance for the other ways and for the places where the runs could have begun.
    allowances = {runs: log(2 * runs * len(each)) for runs in (1, 2, arms, 2 * arms) if runs < count}
    if count - 1 < (len(each) - 1) * (1 - shares @ shares):
        allowances[count] = log(count)
    least, where = 0.0, ""
    for runs, allowance in allowances.items():
        covered = edges[runs:] - edges[:-runs]
        ways = gammaln(covered) - gammaln(covered - runs + 1) - lgamma(runs) + log(arms) + (runs - 1) * log(arms - 1)
        chances = ways + log_likelihoods[runs:] - log_likelihoods[:-runs] + allowance
        at = int(chances.argmin())
        if chances[at] < least:
            least = float(chances[at])
            where = f"places {edges[at] + 1:,} to {edges[at + runs]:,} are {runs:,} {'run' if runs == 1 else 'runs'}"
    return least, where


def _period(each: CodedList) -> int:
    """The length of the shortest pattern that makes the whole list when it is repeated twice or more; else 0."""
    text = each.places.astype("<u2").tobytes().decode("utf-16-le")
    # If there is one, the first half comes again exactly one pattern further on, and no sooner.
    period = text.find(text[: (len(text) + 1) // 2], 1)
    return period if period > 0 and text[period:] == text[:-period] else 0


def _log_chance_of_period(each: CodedList, period: int) -> float:
    if not period:
        return 0.0
    # A longer pattern could have had several other lengths.
    allowance = 0 if period <= sum(each.own_ratio) else log(5)
    return (len(each) - period) * each.log_own_chance + allowance


def _broken_pattern(each: CodedList) -> tuple[float, str]:
    """The log chance that a short pattern repeats all through the list, but for one short break; and where that is."""
    least, where = 0.0, ""
    for period in range(2, min(_LONGEST_PATTERN_SHOWN, len(each) // 8) + 1):
        differing = np.flatnonzero(each.places[period:] != each.places[:-period]) + period
        if len(differing) and (width := int(differing[-1] - differing[0]) + 1) <= len(each) // 4:
            # The break could have had any place and width, and the pattern several other lengths.
            chance = (len(each) - period - width) * each.log_repeat_chance + log(len(each) * width * 5)
            if chance < least:
                least, where = chance, f"every {period} places, with the break at place {differing[0] + 1:,}"
    return least, where


def _pattern_text(pattern: Integers, arms: Sequence[str]) -> str:
    if len(pattern) > _LONGEST_PATTERN_SHOWN:
        return f"every {len(pattern):,} places"
    return f"{', '.join(arms[arm] for arm in pattern)}, again and again"


def _log_chances_of_sorted_blocks(lists: Sequence[CodedList]) -> list[float]:
    """For each list, the log chance that its blocks look as sorted as they do.

    A list whose used rows were removed begins inside a block, and then looks sorted far more often. So the stricter
    test applies only if the list ends on its ratio, or if most of the lists look sorted.
    """
    found = [_sorted_pieces(each) for each in lists]
    mostly_sorted = 2 * sum(throughout < 0 for throughout, _ in found) > len(lists)
    return [
        min(throughout, anywhere) if mostly_sorted or _ends_on_ratio(each) else anywhere
        for each, (throughout, anywhere) in zip(lists, found, strict=True)
    ]


def _ends_on_ratio(each: CodedList) -> bool:
    return bool((each.counts * sum(each.own_ratio) == np.array(each.own_ratio) * len(each)).all())


def _sorted_pieces(each: CodedList) -> tuple[float, float]:
    """Cuts the list wherever it holds its ratio. Sorting its blocks leaves each piece one run of each arm, in order.

    Gives the log chance that all its pieces are sorted alike, or 0 if they are not; and that of the most in a row.
    """
    ratio, size = each.own_ratio, sum(each.own_ratio)
    ends = each.balance_points(ratio)
    if len(ends) < 2:
        return 0.0, 0.0
    starts = np.concatenate([[0], ends[:-1]])
    begins_run = np.diff(each.places[: ends[-1]], prepend=-1) != 0
    begins_run[starts] = True
    runs = np.add.reduceat(begins_run, starts, dtype=np.int64)
    is_sorted = runs == each.arm_count
    # For each sorted piece, the arms of its runs.
    orders = each.places[: ends[-1]][begins_run][np.repeat(is_sorted, runs)].reshape(-1, each.arm_count)
    like_last = np.zeros(len(ends), bool)
    like_last[np.flatnonzero(is_sorted)[1:]] = (orders[1:] == orders[:-1]).all(axis=1)
    like_last[1:] &= is_sorted[:-1]
    longest = int(np.diff(np.flatnonzero(~like_last), append=len(ends)).max())
    anywhere = min(0.0, (longest - 1) * _MOST_SORTED_PIECES + log(len(ends)))
    if longest < len(ends) or len(each) - ends[-1] > (ends - starts).max() + size or _is_in_smallest_blocks(each):
        return 0.0, anywhere
    smallest = int(np.count_nonzero(ends - starts == size))
    # Beside smallest pieces, a larger one may be two of them that happened to join, so it counts for no more.
    of_larger = 2 * log_orderings(ratio) if smallest else log_orderings(ratio, 2)
    throughout = lgamma(each.arm_count + 1) - smallest * log_orderings(ratio) - (len(ends) - smallest) * of_larger
    return throughout, anywhere


def _is_in_smallest_blocks(each: CodedList) -> bool:
    """Whether it is a partial block followed by smallest blocks. Three in four pieces of such a list look sorted."""
    size = sum(each.own_ratio)
    blocks = np.sort(each.places[len(each) % size :].reshape(-1, size), axis=1)
    return len(each) % size > 0 and bool((blocks == blocks[0]).all())
