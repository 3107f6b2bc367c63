"""The permutation test of a cluster-level outcome, over the allocations that the design could have given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite, prod

import numpy as np

from ..schedules.simulations import Progress, no_progress
from . import limits
from .arms import scoring as arms
from .arms.permutation import Pair, Reference, reference_set
from .arms.sizes import size_options
from .arms.space import arm_space_of
from .arrays import Codes, Floats
from .candidates import CandidateSet
from .cells import level_key
from .draw import Allocation
from .errors import ClusterError, refuse
from .findings import without_mirror_images
from .plan import plan_scoring
from .rules import code1_sizes
from .scoring import candidate_set
from .space import Standardized, space_of

DEFAULT_REDRAWS = 10_000

_ROWS_AT_ONCE = 5_000
_SECONDS_PER_SET = 0.003
_LARGER_SET = "Only a larger set, chosen before the draw, or a further block gives more."


@dataclass(frozen=True)
class PermutationTest:
    statistic: float
    """What `measure` says."""
    p_value: float
    """Two-sided."""
    exact: bool
    """Every member of a single block's set was compared."""
    compared: int
    as_extreme: int
    seed: int
    measure: str = "intervention minus control"
    """The difference between two arms' means, the slope over a wedge's steps, or the spread of all the arms' means."""

    @property
    def standard_error(self) -> float:
        """The standard error of a p-value that comes from redraws."""
        return 0.0 if self.exact else float((self.p_value * (1 - self.p_value) / self.compared) ** 0.5)


def permutation_seconds(allocations: Sequence[Allocation], redraws: int = DEFAULT_REDRAWS) -> float:
    """Estimate the test's time on one core. Redraws that agree on the earlier blocks share one search for the next."""
    seconds, histories = 0.0, 1
    for allocation in allocations:
        problem = allocation.problem
        if problem.design.is_even_split:
            histories = min(redraws, histories * (2 if problem.earlier and problem.size % 2 else 1))
        elif problem.earlier:
            histories = min(redraws, histories) * len(size_options(problem, problem.earlier_codes))
        seconds += histories * (plan_scoring(problem).seconds + _SECONDS_PER_SET)
        histories *= allocation.set_size
    return seconds


def check_permutation_test(
    allocations: Sequence[Allocation], redraws: int = DEFAULT_REDRAWS, compare: Sequence[str] = ()
) -> None:
    """Raise a ClusterError if `permutation_test` would be invalid or take too long. It scores nothing.

    Args:
        allocations: Every block's draw, in order. None may have used recruitment weights.
        redraws: From 1 to 100,000.
        compare: The names of two arms or steps, or none for all at once.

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
    if len({allocation.problem.design.ratios for allocation in allocations}) > 1:
        raise ClusterError("These blocks were drawn for different arms or ratios, so they cannot be tested together.")
    _pair(allocations[0], compare)
    most = prod(without_mirror_images(each.problem, each.set_size) for each in allocations)
    if not _is_plain(allocations) and most <= limits.TOO_FEW_TO_TEST:
        raise ClusterError(f"The candidate set is too small to test: {_only(most)}. {_LARGER_SET}")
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
    compare: Sequence[str] = (),
    redraws: int = DEFAULT_REDRAWS,
    seed: int = 1,
    progress: Progress = no_progress,
) -> PermutationTest:
    """Test that the arm changes no cluster's outcome, against the allocations that the design could have given.

    Args:
        allocations: Every block's draw, in order.
        outcomes: A finite number for each cluster's id.
        compare: Two arms or steps by name, to compare with all other clusters left in place. By default, all at once.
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
    check_permutation_test(allocations, redraws, compare)
    if seed < 0:
        raise ClusterError("The seed must be 0 or more.")
    ids = [name for allocation in allocations for name in allocation.problem.block.ids]
    values, unit = _scaled_outcomes(ids, outcomes)
    first = allocations[0]
    design, pair = first.problem.design, _pair(first, compare)
    candidates = (
        candidate_set(space_of(first.problem), lambda share, stage: progress(0, stage))
        if design.is_even_split
        else arms.candidate_set(arm_space_of(first.problem), lambda share: progress(0, "Scoring"))
    )
    if candidates.size != first.set_size or candidates.member(first.index % candidates.size) != first.codes:
        raise ClusterError("The first block's draw does not follow from its data, so its record was changed.")

    generator = np.random.default_rng(seed)
    real = np.array([[code for each in allocations for code in each.codes]], np.uint8)
    if isinstance(candidates, CandidateSet) and _is_plain(allocations):
        codes, weights, exact = _even_splits(allocations, candidates, real, redraws, generator, progress)
    else:
        others_stay = pair if len(design.ratios) > 2 else None
        codes, weights, exact = reference_set(
            allocations, candidates, others_stay, redraws, generator, lambda share: progress(share, "Redrawing")
        )
        if others_stay and (found := len(set(map(bytes, codes)))) <= limits.TOO_FEW_TO_TEST:
            raise ClusterError(
                f"The candidate set is too small to compare {' with '.join(map(first.arm, others_stay))}: with all "
                f"other clusters left in place, {_only(found)}. Test all {'steps' if design.wedge else 'arms'} at "
                f"once instead. {_LARGER_SET}"
            )

    measure, statistic = _statistic(first, pair, values)
    # A shuffle of the labels changes at most the sign, which a two-sided test ignores.
    observed = float(statistic(real)[0])
    pieces = np.array_split(codes, len(codes) // _ROWS_AT_ONCE + 1)
    is_extreme = np.abs(np.concatenate([statistic(piece) for piece in pieces])) >= abs(observed) - limits.TIE
    p_value = float(weights[is_extreme].sum() / weights.sum())
    # Redraws begin with the real allocation, which is the 1 in (1 + as extreme) / (1 + redraws).
    compared, as_extreme = len(codes) - (not exact), int(is_extreme.sum()) - (not exact)
    return PermutationTest(observed * unit, p_value, exact, compared, as_extreme, seed, measure)


def _is_plain(allocations: Sequence[Allocation]) -> bool:
    return all(allocation.problem.design.is_even_split for allocation in allocations)


def _only(count: int) -> str:
    found = f"{count} {'allocation' if count == 1 else 'allocations'}"
    return f"it has only {found}, mirror images counted once, so p cannot fall below 0.05"


def _pair(first: Allocation, compare: Sequence[str]) -> Pair | None:
    """The codes of the two arms to compare. A design of two arms has them unasked."""
    design = first.problem.design
    if not compare and not design.has_two_arms:
        return None
    codes = {level_key(first.arm(code)): code for code in range(len(design.ratios))}
    if design.wedge:
        codes |= {str(code + 1): code for code in range(design.wedge)}
    found = [codes.get(level_key(name)) for name in compare or design.names]
    if len(found) != 2 or found[0] is None or found[1] is None or found[0] == found[1]:
        raise ClusterError(f"Name two of these to compare: {', '.join(design.names)}.")
    return found[0], found[1]


def _statistic(first: Allocation, pair: Pair | None, values: Floats) -> tuple[str, Callable[[Codes], Floats]]:
    """What is compared, in words and as a function of rows of codes."""
    design = first.problem.design

    def mean(codes: Codes, code: int) -> Floats:
        has_code = codes == code
        means: Floats = np.einsum("rc,c->r", has_code, values) / has_code.sum(axis=1)
        return means

    def slope(codes: Codes) -> Floats:
        exposure = (len(design.ratios) - codes) / (len(design.ratios) + 1)
        exposure -= exposure.mean(axis=1, keepdims=True)
        slopes: Floats = np.einsum("rc,c->r", exposure, values) / (exposure**2).sum(axis=1)
        return slopes

    def spread(codes: Codes) -> Floats:
        arms = range(len(design.ratios))
        squares = sum((codes == code).sum(axis=1) * (mean(codes, code) - values.mean()) ** 2 for code in arms)
        return np.asarray(np.sqrt(squares / len(values)))

    if pair:
        return " minus ".join(map(first.arm, pair)), lambda codes: mean(codes, pair[0]) - mean(codes, pair[1])
    if design.wedge:
        return "slope on the share of periods exposed", slope
    return "standard deviation between the arms", spread


def _even_splits(
    allocations: Sequence[Allocation],
    candidates: CandidateSet,
    real: Codes,
    redraws: int,
    generator: np.random.Generator,
    progress: Progress,
) -> Reference:
    """The allocations to compare with, where every block is an even split."""
    if len(allocations) == 1 and candidates.size <= limits.MAX_KEEP:
        return Reference(candidates.by_rank(np.arange(candidates.size))[0], np.ones(candidates.size), True)
    ids = [name for allocation in allocations for name in allocation.problem.block.ids]
    codes = candidates.by_rank(generator.integers(candidates.size, size=redraws))[0]
    for number in range(1, len(allocations)):
        codes = np.hstack([codes, _redraw(allocations, number, ids, codes, generator, progress)])
    return Reference(np.vstack([real, codes]), np.ones(redraws + 1), False)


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
