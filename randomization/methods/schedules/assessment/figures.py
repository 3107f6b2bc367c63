"""A scheme's figures: exact where that is affordable, else simulated with a standard error, else left out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import chain
from math import log2, prod, sqrt
from typing import Any

import numpy as np

from ..errors import ScheduleError
from ..plan import Plan, Scheme, SchemeRow
from ..ratios import expected_counts, lowest_terms, ratio_text
from ..simulations import Progress, no_progress
from . import observer
from .graph import Budget, Layer, TooCostly, superblock_graph
from .readings import Reader, count_layouts
from .sampled import Floats, Samples, sample, schedules_of
from .walk import Ratio, expected_max_imbalance, longest_possible_run, walk

SIMULATIONS, FEWEST_SIMULATIONS, MOST_SIMULATIONS = 10_000, 100, 1_000_000
MOST_SCHEMES, MOST_CODES, LONGEST_SCHEME, MOST_PLACES = 50, 24, 100_000, 200_000
# A two-sided permutation test on fewer cannot resolve p to 0.002.
FEW_SCHEDULES = 1_000

# Each of these budgets takes a few seconds.
_GRAPH_EDGES, _WALK_STEPS, _OBSERVER_CELLS, _READING_STEPS = 1_200_000, 2_000_000, 300_000_000, 15_000_000
_ENTROPY_CELLS = 30_000_000
_SIMULATED_CELLS = 200_000_000
_FEWEST_READ, _MOST_READ = 30, 2_000


@dataclass(frozen=True)
class Figure:
    """`se` is 0 where the value is exact, and otherwise has its shape. Both are None where it was too costly."""

    value: Any = None
    se: Any = None


@dataclass(frozen=True)
class Assessment:
    """How predictable and how balanced one scheme is, as `assess_scheme` returns it.

    Attributes:
        ratio: The scheme's ratio, as text.
        simulations: How many schedules were drawn for the figures that are not exact.
        figures: Each metric's `value` and standard error `se`, by name.
        guess_range: By position, the lowest and the highest chance of a correct guess, over the possible imbalances.
        warnings: Says so if there are too few distinct schedules for a permutation test.

    Source: docs/planning.md, "Assessing a workbook".

    >>> from randomization.methods import schedules
    >>> assessment = schedules.assess_scheme(schedules.read_plan("examples/schedule").schemes["PBR4"], simulations=100)
    >>> assessment.ratio, assessment.figures["longest_possible_run"]
    ('A:P = 1:1', Figure(value=4, se=0))
    """

    ratio: str
    simulations: int
    figures: dict[str, Figure]
    guess_range: tuple[list[float], list[float]]
    warnings: list[str]


def assess_plan(
    plan: Plan, *, simulations: int = SIMULATIONS, seed: int = 1, progress: Progress = no_progress
) -> dict[str, Assessment]:
    """Assess every scheme of a workbook, used or not, and return the results by the schemes' names.

    Args:
        plan: With at most 50 schemes, and 200,000 places in them all.
        simulations, seed, progress: As for `assess_scheme`.

    Source: docs/planning.md, "Assessing a workbook".

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> schedules.assess_plan(plan, simulations=100)["Blocks"].figures["max_possible_imbalance"].value
    3
    """
    check_assessment(plan, simulations, seed)

    def of_scheme(done: int, share: float, stage: str) -> None:
        progress((done + share) / len(plan.schemes), stage)

    return {
        name: assess_scheme(scheme, simulations=simulations, seed=seed, progress=partial(of_scheme, done))
        for done, (name, scheme) in enumerate(plan.schemes.items())
    }


def check_assessment(plan: Plan, simulations: int, seed: int) -> None:
    if len(plan.schemes) > MOST_SCHEMES:
        raise ScheduleError(f"The workbook has {len(plan.schemes):,} schemes, and {MOST_SCHEMES} can be assessed.")
    for scheme in plan.schemes.values():
        _check(scheme, simulations, seed)
    if (places := sum(scheme.length for scheme in plan.schemes.values())) > MOST_PLACES:
        raise ScheduleError(f"The schemes have {places:,} places in all, and {MOST_PLACES:,} can be assessed.")


def assess_scheme(
    scheme: Scheme, *, simulations: int = SIMULATIONS, seed: int = 1, progress: Progress = no_progress
) -> Assessment:
    """Measure how predictable and how balanced a scheme is: exactly where that is affordable, and else by simulation.

    Args:
        scheme: One of a plan's `schemes`, with at most 100,000 places and 24 treatments.
        simulations: From 100 to 1,000,000. A long scheme gets fewer, and so wider standard errors.
        seed: For the simulations, 0 or more.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/planning.md, "Assessing a workbook". The guessing strategy is from Blackwell and Hodges (1957).

    >>> from randomization.methods import schedules
    >>> blocks_of_four = schedules.read_plan("examples/schedule").schemes["PBR4"]
    >>> round(schedules.assess_scheme(blocks_of_four, simulations=100).figures["correct_guess_share"].value, 4)  # 17/24
    0.7083
    """
    _check(scheme, simulations, seed)
    terms = lowest_terms(expected_counts(scheme.rows))
    ratio, stage = Ratio(list(terms.values())), f"Assessing {scheme.name}"
    simulations = min(simulations, max(_SIMULATED_CELLS // (scheme.length * len(terms)), FEWEST_SIMULATIONS))
    samples = sample(scheme, ratio, simulations, seed, lambda share: progress(share / 2, stage))

    def budget(steps: int) -> Budget:
        return Budget(steps, lambda: progress(0.5, stage))

    figures = {"n": _exact(scheme.length)} | _from_samples(samples)
    guess_range = samples.lowest_guesses.tolist(), samples.highest_guesses.tolist()
    graphs = _graphs(scheme, budget(_GRAPH_EDGES))
    with suppress(TooCostly):
        figures |= _ObserverFigures(scheme, min(simulations, _MOST_READ), seed, budget).figures(graphs)
    with suppress(TooCostly):
        if not all(graphs):
            raise TooCostly
        whole = [layer for graph in graphs for layer in graph]
        figures["longest_possible_run"] = _exact(longest_possible_run(whole))
        walked = walk(whole, ratio, budget(_WALK_STEPS))
        guess_range = walked.lowest_guesses, walked.highest_guesses
        figures |= {
            "correct_guess_share": _exact(sum(walked.guesses) / scheme.length),
            "correct_guess_by_position": _exact(walked.guesses),
            "max_possible_imbalance": _exact(walked.max_possible_imbalance),
            "expected_final_abs_imbalance": _exact(walked.expected_final_imbalance),
        }
        figures["expected_max_imbalance"] = _exact(expected_max_imbalance(whole, ratio, budget(_WALK_STEPS)))
    if figures["correct_guess_share"].se and all(_holds_ratio(row, terms) for row in scheme.rows):
        with suppress(TooCostly):
            figures.update(_of_balanced_blocks(scheme, ratio, budget(_GRAPH_EDGES)))
    return Assessment(ratio_text(terms), simulations, figures, guess_range, _warnings(scheme, figures))


def _check(scheme: Scheme, simulations: int, seed: int) -> None:
    if not FEWEST_SIMULATIONS <= simulations <= MOST_SIMULATIONS:
        raise ScheduleError(f"Ask for {FEWEST_SIMULATIONS} to {MOST_SIMULATIONS:,} simulations, not {simulations:,}.")
    if seed < 0:
        raise ScheduleError("The seed must not be negative.")
    if scheme.length > LONGEST_SCHEME or len(scheme.codes) > MOST_CODES:
        raise ScheduleError(
            f"The scheme {scheme.name!r} has {scheme.length:,} places and {len(scheme.codes):,} treatments. Up to "
            f"{LONGEST_SCHEME:,} places and {MOST_CODES} treatments can be assessed."
        )


def _exact(value: Any) -> Figure:
    return Figure(value, 0)


def _mean(values: Floats) -> Figure:
    return _estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / sqrt(len(values)), len(values))


def _estimate(means: Floats, errors: Floats, samples: int) -> Figure:
    """A simulated figure. Its standard error is at least 1 / `samples`, as a rare event may not have been drawn."""
    return Figure(means.tolist(), np.maximum(errors, 1 / samples).tolist())


def _from_samples(samples: Samples) -> dict[str, Figure]:
    """The simulated figures in the order of the report, with blanks for those that are computed later."""
    return {
        "correct_guess_share": _mean(samples.guess_share),
        "forced_share": Figure(),
        "max_possible_imbalance": Figure(),
        "expected_max_imbalance": _mean(samples.max_imbalance),
        "expected_final_abs_imbalance": _mean(samples.final_imbalance),
        "longest_possible_run": Figure(),
        "expected_longest_run": _mean(samples.longest_run),
        "entropy_bits": Figure(),
        "distinct_schedules": Figure(),
        "share_by_run_length": _mean(samples.run_shares),
        "correct_guess_by_position": _estimate(samples.guesses, samples.guess_errors, len(samples.guess_share)),
        "forced_by_position": Figure(),
    }


def _graphs(scheme: Scheme, budget: Budget) -> list[list[Layer]]:
    """Build each superblock's graph. One that would be too large is left empty."""
    graphs: list[list[Layer]] = [[] for _ in scheme.superblocks]
    for graph, rows in zip(graphs, scheme.superblocks.values(), strict=True):
        with suppress(TooCostly):
            graph += superblock_graph(rows, scheme.codes, budget)
    return graphs


def _holds_ratio(row: SchemeRow, terms: dict[str, int]) -> bool:
    return not (row.procedure or row.kind.varies) and len(terms) > 1 and lowest_terms(row.kind.mean_counts) == terms


def _of_balanced_blocks(scheme: Scheme, ratio: Ratio, budget: Budget) -> Iterator[tuple[str, Figure]]:
    """Exact figures for a scheme in which every block holds the ratio.

    Each block then begins balanced, so one block of each kind is enough, and no run spans more than two blocks.
    """
    yield "expected_final_abs_imbalance", _exact(0.0)
    walks = {
        kind: walk(superblock_graph([SchemeRow(1, kind, 1)], scheme.codes, budget), ratio, budget)
        for kind in dict.fromkeys(row.kind for row in scheme.rows)
    }
    guesses = sum(row.count * sum(walks[row.kind].guesses) for row in scheme.rows)
    yield "correct_guess_share", _exact(guesses / scheme.length)
    yield "max_possible_imbalance", _exact(max(each.max_possible_imbalance for each in walks.values()))
    shortened = ([replace(row, count=min(row.count, 2)) for row in rows] for rows in scheme.superblocks.values())
    whole = [layer for rows in shortened for layer in superblock_graph(rows, scheme.codes, budget)]
    yield "longest_possible_run", _exact(longest_possible_run(whole))


def _warnings(scheme: Scheme, figures: dict[str, Figure]) -> list[str]:
    distinct = figures["distinct_schedules"].value
    if distinct is None or Decimal(distinct) >= FEW_SCHEDULES:
        return []
    least, schedules = min(2 / int(distinct), 1), "schedule" if distinct == "1" else "schedules"
    return [
        f"The scheme {scheme.name!r} gives only {distinct} distinct {schedules}: too few for a "
        f"permutation test on one of its lists, whose two-sided p could hardly fall below {least:.2g}."
    ]


@dataclass(frozen=True)
class _SuperblockFigures:
    forced: Figure
    forced_places: Figure
    entropy: Figure
    distinct: int | None


class _ObserverFigures:
    """Computes the forced places, the entropy and the number of distinct schedules, superblock by superblock."""

    def __init__(self, scheme: Scheme, samples: int, seed: int, budget: Callable[[int], Budget]) -> None:
        self._scheme, self._samples, self._seed, self._budget = scheme, samples, seed, budget
        self._for_certainties, self._for_entropy = budget(_OBSERVER_CELLS), budget(_ENTROPY_CELLS)

    def figures(self, graphs: list[list[Layer]]) -> dict[str, Figure]:
        superblocks = zip(self._scheme.superblocks.values(), graphs, strict=True)
        parts = [self._watch(rows, graph, self._seed + at) for at, (rows, graph) in enumerate(superblocks)]
        places, counts = _total([part.forced_places for part in parts]), [part.distinct for part in parts]
        errors = [each for part in parts for each in part.forced.se or [0] * len(part.forced.value)]
        return {
            "forced_share": Figure(places.value / self._scheme.length, places.se and places.se / self._scheme.length),
            "forced_by_position": Figure(
                [each for part in parts for each in part.forced.value], errors if any(errors) else 0
            ),
            "entropy_bits": _total([part.entropy for part in parts]),
            # Through Decimal, since Python will not write out a whole number of over 4,300 digits.
            "distinct_schedules": _exact(str(Decimal(prod(filter(None, counts))))) if all(counts) else Figure(),
        }

    def _watch(self, rows: tuple[SchemeRow, ...], graph: list[Layer], seed: int) -> _SuperblockFigures:
        certain, bits = None, None
        if graph and observer.hides_nothing(graph):
            certain, bits = observer.figures_without_hidden_state(graph)
        elif graph:
            with suppress(TooCostly):
                certain = observer.certainties(graph, self._for_certainties)
                bits = observer.entropy(graph, self._for_entropy)
        if certain and bits is not None:
            return _SuperblockFigures(
                _exact(certain.forced), _exact(sum(certain.forced)), _exact(bits), certain.distinct
            )
        watched = self._read_samples(rows, seed)
        if certain is None:
            return watched
        forced = certain.forced
        return replace(watched, forced=_exact(forced), forced_places=_exact(sum(forced)), distinct=certain.distinct)

    def _read_samples(self, rows: tuple[SchemeRow, ...], seed: int) -> _SuperblockFigures:
        """Estimate from as many schedules as this superblock's budget allows, or more to reach the minimum."""
        alone, found = Scheme("", rows), []
        if alone.has_procedure:
            raise TooCostly
        share = _READING_STEPS * alone.length // self._scheme.length
        budget, codes = self._budget(most := 4 * share), np.array(alone.codes, object)
        reader = Reader(rows, budget)
        for schedule in chain.from_iterable(schedules_of(alone, self._samples, seed)):
            found.append(reader.read(tuple(codes.take(schedule))))
            spent = most - budget.left
            if spent * _FEWEST_READ > 2 * most * len(found):
                raise TooCostly
            if spent > share and len(found) >= _FEWEST_READ:
                break
        forced, layouts = np.array([each for each, _ in found], np.float64), count_layouts(rows)
        if len(rows) == 1:
            # The blocks' bounds are known, so each schedule has one reading.
            return _SuperblockFigures(_mean(forced), _mean(forced.sum(axis=1)), _exact(log2(layouts)), layouts)
        bits = log2(layouts) - np.array([log2(readings) for _, readings in found])
        return _SuperblockFigures(_mean(forced), _mean(forced.sum(axis=1)), _mean(bits), None)


def _total(parts: Sequence[Figure]) -> Figure:
    return Figure(sum(part.value for part in parts), sqrt(sum(part.se**2 for part in parts)) or 0)
