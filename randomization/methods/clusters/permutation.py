"""The permutation test of a cluster-level outcome, over the allocations that the design could have given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite

import numpy as np

from ..schedules.simulations import Progress, no_progress
from . import limits
from .arrays import Codes, Floats
from .draw import Allocation
from .errors import ClusterError, refuse
from .plan import plan_scoring
from .rules import code1_sizes
from .scoring import candidate_set
from .space import Standardized, space_of

DEFAULT_REDRAWS = 10_000

_ROWS_AT_ONCE = 5_000
_SECONDS_PER_SET = 0.003


@dataclass(frozen=True)
class PermutationTest:
    statistic: float
    """The mean outcome of the intervention's clusters minus that of the control's."""
    p_value: float
    """Two-sided."""
    exact: bool
    """Every member of a single block's set was compared."""
    compared: int
    as_extreme: int
    seed: int

    @property
    def standard_error(self) -> float:
        """The standard error of a p-value that comes from redraws."""
        return 0.0 if self.exact else float((self.p_value * (1 - self.p_value) / self.compared) ** 0.5)


def permutation_seconds(allocations: Sequence[Allocation], redraws: int = DEFAULT_REDRAWS) -> float:
    """Estimate the test's time on one core. Redraws that agree on the earlier blocks share one search for the next."""
    seconds, histories = 0.0, 1
    for allocation in allocations:
        problem = allocation.problem
        histories = min(redraws, histories * (2 if problem.earlier and problem.size % 2 else 1))
        seconds += histories * (plan_scoring(problem).seconds + _SECONDS_PER_SET)
        histories *= allocation.set_size
    return seconds


def check_permutation_test(allocations: Sequence[Allocation], redraws: int = DEFAULT_REDRAWS) -> None:
    """Raise a ClusterError if `permutation_test` would be invalid or take too long. It scores nothing.

    Args:
        allocations: Every block's draw, in order. None may have used recruitment weights.
        redraws: From 1 to 100,000.

    Source: docs/clusters.md, "The permutation test".

    >>> from randomization.methods import clusters
    >>> try:
    ...     clusters.check_permutation_test([])
    ... except clusters.ClusterError as error:
    ...     print(error)
    No block is drawn yet.
    """
    if not allocations:
        raise ClusterError("No block is drawn yet.")
    if not 1 <= redraws <= limits.MAX_REDRAWS:
        raise ClusterError(f"The number of redraws must be from 1 to {limits.MAX_REDRAWS:,}.")
    if any(allocation.problem.uses_recruitment for allocation in allocations):
        raise ClusterError(
            "Recruitment weights were used, and treatment can affect recruitment, so nobody knows which sets "
            "another draw would have led to. The permutation test would not be valid."
        )
    drawn: list[dict[str, int | None]] = []
    for allocation in allocations:
        if [{each.id: each.code for each in block.clusters} for block in allocation.problem.earlier] != drawn:
            raise ClusterError(
                f"Block {allocation.block.name} did not follow from the blocks given before it. "
                "Give every block of one trial, in the order of their draws."
            )
        drawn.append({each.id: each.code for each in allocation.block.clusters})
    seconds = permutation_seconds(allocations, redraws)
    if len(allocations) > 1 and seconds > limits.MAX_TEST_SECONDS:
        raise ClusterError(
            f"Rebuilding the later sets for {redraws:,} redraws would take about {seconds / 60:,.0f} minutes, and the "
            f"limit is {limits.MAX_TEST_SECONDS // 60}. Ask for fewer redraws."
        )


def permutation_test(
    allocations: Sequence[Allocation],
    outcomes: Mapping[str, float],
    *,
    redraws: int = DEFAULT_REDRAWS,
    seed: int = 1,
    progress: Progress = no_progress,
) -> PermutationTest:
    """Test that the arm changes no cluster's outcome, against the allocations that the design could have given.

    Args:
        allocations: Every block's draw, in order.
        outcomes: A finite number for each cluster's id.
        redraws: From 1 to 100,000. A single block with up to 1,000,000 candidates is tested against them all instead.
        seed: For the redraws, 0 or more.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/clusters.md, "The permutation test".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> allocation = clusters.draw(clusters.score(problem), (1, 2, 3, 4))
    >>> outcomes = {each.id: float(each.code == allocation.intervention_code) for each in allocation.block.clusters}
    >>> test = clusters.permutation_test([allocation], outcomes)
    >>> test.statistic, test.as_extreme, test.compared, test.p_value
    (1.0, 1, 10, 0.1)
    """
    check_permutation_test(allocations, redraws)
    if seed < 0:
        raise ClusterError("The seed must be 0 or more.")
    ids = [name for allocation in allocations for name in allocation.problem.block.ids]
    values, unit = _scaled_outcomes(ids, outcomes)
    first = allocations[0]
    candidates = candidate_set(space_of(first.problem), lambda share, stage: progress(0, stage))
    if candidates.size != first.set_size or candidates.member(first.index % candidates.size) != first.codes:
        raise ClusterError("The first block's draw does not follow from its data, so its record was changed.")

    generator = np.random.default_rng(seed)
    exact = len(allocations) == 1 and candidates.size <= limits.MAX_KEEP
    ranks = np.arange(candidates.size) if exact else generator.integers(candidates.size, size=redraws)
    if exact:
        pieces = np.array_split(ranks, len(ranks) // _ROWS_AT_ONCE + 1)
        differences = np.concatenate([_differences(candidates.by_rank(piece)[0], values) for piece in pieces])
    else:
        codes = candidates.by_rank(ranks)[0]
        for number in range(1, len(allocations)):
            codes = np.hstack([codes, _redraw(allocations, number, ids, codes, generator, progress)])
        differences = _differences(codes, values)

    # The toss of the labels changes only the sign, which a two-sided test ignores.
    observed = float(_differences(np.array([[code for each in allocations for code in each.codes]]), values)[0])
    as_extreme = int(np.count_nonzero(np.abs(differences) >= abs(observed) - limits.TIE))
    p_value = as_extreme / len(ranks) if exact else (as_extreme + 1) / (len(ranks) + 1)
    statistic = observed * unit * (1 if first.intervention_code else -1)
    return PermutationTest(statistic, p_value, exact, len(ranks), as_extreme, seed)


def _redraw(
    allocations: Sequence[Allocation],
    number: int,
    ids: Sequence[str],
    earlier: Codes,
    generator: np.random.Generator,
    progress: Progress,
) -> Codes:
    """A later block's codes for each row of earlier codes: its coin tossed again, and its set rebuilt."""
    problem = allocations[number].problem
    standardized = Standardized(problem)
    order = [ids.index(cluster.id) for cluster in problem.earlier_clusters]
    coins = generator.integers(2, size=len(earlier)).tolist()
    alike: dict[tuple[bytes, int], list[int]] = {}
    for row, history in enumerate(map(bytes, np.ascontiguousarray(earlier[:, order]))):
        sizes = code1_sizes(problem.size, history)
        alike.setdefault((history, sizes[coins[row] % len(sizes)]), []).append(row)
    codes = np.empty((len(earlier), problem.size), np.uint8)
    done = 0.0

    def report(share: float, stage: str) -> None:
        progress(done, "Redrawing")

    for position, ((history, size), rows) in enumerate(alike.items()):
        done = (number - 1 + position / len(alike)) / (len(allocations) - 1)
        candidates = candidate_set(standardized.space(history, (size,)), report)
        codes[rows] = candidates.by_rank(generator.integers(candidates.size, size=len(rows)))[0]
    return codes


def _scaled_outcomes(ids: Sequence[str], outcomes: Mapping[str, float]) -> tuple[Floats, float]:
    """Outcomes from 0 to 1, so that ties are judged alike on any scale, and the unit that restores them."""
    lacking = [name for name in ids if name not in outcomes or not isfinite(outcomes[name])]
    refuse([f'Cluster "{name}" has no outcome. The test needs one for every cluster.' for name in lacking])
    halves = np.array([outcomes[name] / 2 for name in ids])
    span = float(halves.max() - halves.min()) or 1.0
    return (halves - halves.min()) / span, 2 * span


def _differences(codes: Codes, values: Floats) -> Floats:
    """The mean of code 1 minus the mean of code 0."""
    sizes = codes.sum(axis=1, dtype=np.int64)
    sums = np.einsum("rc,c->r", codes, values)
    differences: Floats = sums / sizes - (values.sum() - sums) / (len(values) - sizes)
    return differences
