"""How many clusters each arm takes, in the block and in each of its strata."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

from trials.grouping import grouped

from ..errors import ClusterError
from ..inputs import UncheckedProblem
from .strata import Counts, Strata, Stratum


def size_options(problem: UncheckedProblem, earlier_codes: Sequence[int]) -> Sequence[Counts]:
    """The sizes that the arms may have, by code. A draw takes one of the list, each entry as likely as another."""
    ratios = problem.design.ratios
    options = _by_ratio(ratios, problem.size, tuple(earlier_codes.count(code) for code in range(len(ratios))))
    if problem.design.wedge:
        # Strata treat all steps alike, so they rule out none of these.
        return options
    if not problem.earlier:
        # The shuffle of the labels decides which of the arms of one ratio are the larger.
        options = tuple(_larger_first(ratios, sizes) for sizes in options)
        if not all(map(all, options)):
            raise ClusterError(
                f"With {problem.size} clusters in the ratio {':'.join(map(str, ratios))}, an arm could get none. "
                "Enrol more clusters, or make the ratio more even."
            )
    for over_trial in (True, False):
        if possible := [sizes for sizes in options if _strata(problem, earlier_codes, sizes, over_trial).count]:
            return possible
    raise ClusterError(
        f"No allocation gives the arms {', '.join(map(str, options[0]))} clusters and each arm its share of every "
        f"stratum of {' and '.join(problem.design.stratify)}. Merge the smallest strata, or do not stratify."
    )


def strata_of(problem: UncheckedProblem, earlier_codes: Sequence[int], sizes: Counts) -> tuple[Strata, bool]:
    """The strata's rule, and whether it holds over the whole trial so far. It always holds within the block."""
    strata = _strata(problem, earlier_codes, sizes, True)
    return (strata, True) if strata.count else (_strata(problem, earlier_codes, sizes, False), False)


@lru_cache(maxsize=8)
def _by_ratio(ratios: Counts, clusters: int, earlier: Counts) -> tuple[Counts, ...]:
    """Each arm has its share rounded down. Those furthest behind their share of the whole trial get one more."""
    whole, arms = sum(ratios), range(len(ratios))
    sizes = [clusters * ratio // whole for ratio in ratios]
    left_over = clusters - sum(sizes)
    behind = [(clusters + sum(earlier)) * ratios[arm] - (earlier[arm] + sizes[arm]) * whole for arm in arms]
    least_behind = sorted(behind, reverse=True)[max(left_over - 1, 0)]
    sizes = [sizes[arm] + (behind[arm] > least_behind) for arm in arms]
    tied = [arm for arm in arms if behind[arm] == least_behind]
    return tuple(
        tuple(sizes[arm] + (arm in lucky) for arm in arms) for lucky in combinations(tied, clusters - sum(sizes))
    )


def _larger_first(ratios: Counts, sizes: Counts) -> Counts:
    by_ratio = {ratio: sorted(some) for ratio, some in grouped(zip(ratios, sizes, strict=True)).items()}
    return tuple(by_ratio[ratio].pop() for ratio in ratios)


def _strata(problem: UncheckedProblem, earlier_codes: Sequence[int], sizes: Counts, over_trial: bool) -> Strata:
    if not problem.design.stratify:
        return _counted((Stratum(tuple(range(problem.size)), sizes, sizes),), sizes)
    ratios, whole = problem.design.ratios, sum(problem.design.ratios)
    earlier = Counter(zip((each.stratum for each in problem.earlier_clusters), earlier_codes, strict=True))
    strata = []
    for level, clusters in grouped((each.stratum, at) for at, each in enumerate(problem.block.clusters)).items():
        had = [earlier[level, code] if over_trial else 0 for code in range(len(ratios))]
        least, most = [], []
        for ratio, before in zip(ratios, had, strict=True):
            own, so_far = len(clusters) * ratio, (len(clusters) + sum(had)) * ratio - before * whole
            # Less than one away from both shares. Where no count is, `most` falls below `least`.
            least.append(max(own, so_far) // whole)
            most.append(-(-min(own, so_far) // whole))
        strata.append(Stratum(tuple(clusters), tuple(least), tuple(most)))
    return _counted(tuple(strata), sizes)


_counted = lru_cache(maxsize=128)(Strata)
