"""Whole trials from lists. Each trial draws them afresh, by the draw that makes real schedules."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..schedules.draw import draw_from
from ..schedules.plan import Plan, Scheme, SchemeRow
from ..schedules.ratios import expected_counts, lowest_terms
from .cohort import Cohort, Groups, Ints, earlier_in_group, renumbered
from .design import REFUSED, Allocated, ratio_table
from .guessing import convergence_guesses
from .limits import MAX_LISTS, check_range

_PLACES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class SchemeList:
    scheme: Scheme
    arms: Sequence[str]
    """The arm that each of the scheme's codes gives."""
    factors: Mapping[str, str] = field(default_factory=dict)
    """The levels that a participant must have."""
    name: str = ""

    @cached_property
    def ratio(self) -> dict[str, int]:
        terms, ratio = lowest_terms(expected_counts(self.scheme.rows)), dict.fromkeys(self.arms, 0)
        for code, arm in zip(self.scheme.codes, self.arms, strict=True):
            ratio[arm] += terms[code]
        return ratio

    def open_arms(self, place: int) -> frozenset[str]:
        """The arms that this place, counted from 0, could hold: those of its superblock."""
        ends, arms = self._superblocks
        return arms[bisect_right(ends, place)]

    @cached_property
    def _superblocks(self) -> tuple[list[int], list[frozenset[str]]]:
        """Where each one ends, and its arms."""
        arm_of, superblocks = dict(zip(self.scheme.codes, self.arms, strict=True)), self.scheme.superblocks.values()
        return (
            list(accumulate(sum(row.length for row in rows) for rows in superblocks)),
            [frozenset(arm_of[code] for row in rows for code in row.kind.codes) for rows in superblocks],
        )


@dataclass(frozen=True)
class Lists:
    """A design by lists, to simulate. `Lists.of_plan(plan)` makes one from a workbook.

    Each trial draws the lists afresh. A participant takes the next place of the first list that fits them and has room,
    or else is refused.

    Args:
        lists: 1 to 2,000 lists, in the order in which they are tried.

    Source: docs/planning.md, "Simulating".

    >>> from randomization.methods import schedules
    >>> from randomization.methods import simulation as sim
    >>> workbook = schedules.short_form_workbook(["A", "P"], block_sizes=[4], length=20)
    >>> design = sim.Lists.of_plan(schedules.parse_plan({"trial.xlsx": workbook}))
    >>> sim.simulate(design, sim.Frequencies({}), participants=23, trials=10).figures["refused"].mean
    3.0
    """

    lists: Sequence[SchemeList]

    def __post_init__(self) -> None:
        check_range("The number of lists", len(self.lists), 1, MAX_LISTS)

    @classmethod
    def of_plan(cls, plan: Plan) -> "Lists":
        ordered = sorted(plan.lists, key=lambda each: (each.segment_order, each.cohort_order, each.stratum_order))
        return cls([SchemeList(it.scheme, [one.code for one in it.treatments], it.factors, it.name) for it in ordered])

    @cached_property
    def arms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(arm for each in self.lists for arm in each.arms))

    @property
    def ratios(self) -> Ints:
        return self._distinct_ratios[0]

    @cached_property
    def strata(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(factor for each in self.lists for factor in each.factors))

    @property
    def factors(self) -> tuple[str, ...]:
        return self.strata

    def work(self, participants: int) -> int:
        return max(participants, sum(beginning(each.scheme, participants).length for each in self.lists))

    def allocate(self, cohort: Cohort, generator: np.random.Generator, site: str = "") -> Allocated:
        chosen, places = self.places(cohort)
        arms, rows = self.arms_at(chosen, places, generator), np.append(self._distinct_ratios[1], 0).take(chosen)
        guessed = at_site = convergence_guesses(Groups(chosen, len(self.lists) + 1), arms, self.ratios, rows)
        if site and not all(site in each.factors for each in self.lists):
            watched = renumbered(chosen * len(cohort.levels[site]) + cohort.drawn[site])
            at_site = convergence_guesses(watched, arms, self.ratios, rows)
        return Allocated(arms, rows, guessed, at_site)

    def places(self, cohort: Cohort) -> tuple[Ints, Ints]:
        """Each participant's list and place, from 0. Those who are refused have the number after the last list's."""
        none = len(self.lists)
        lengths = np.array([*(each.scheme.length for each in self.lists), 0])
        chosen = np.full((cohort.participants, cohort.trials), none, np.int32)
        places = np.zeros_like(chosen)
        for offered in self._offers(cohort):
            offered = np.where(chosen == none, offered, none)
            earlier = earlier_in_group(Groups(offered, none + 1))
            served = earlier < lengths.take(offered)
            chosen[served], places[served] = offered[served], earlier[served]
        return chosen, places

    def arms_at(self, chosen: Ints, places: Ints, generator: np.random.Generator) -> Ints:
        arms = np.full(chosen.shape, REFUSED, np.int16)
        order = np.argsort(chosen.astype(np.int16), axis=None, kind="stable")
        participants_served = np.split(order, np.cumsum(np.bincount(chosen.ravel(), minlength=len(self.lists))))
        for each, who in zip(self.lists, participants_served, strict=False):
            if len(who):
                wanted = places.take(who)
                codes = draw_beginning(each.scheme, int(wanted.max()) + 1, generator, chosen.shape[1])
                given = np.array([self.arms.index(arm) for arm in each.arms], np.int16)
                arms.ravel()[who] = given.take(codes[who % chosen.shape[1], wanted])
        return arms

    @cached_property
    def _distinct_ratios(self) -> tuple[Ints, Ints]:
        """The distinct ratios, and the index of each list's ratio among them."""
        table = ratio_table(self.arms, (each.ratio for each in self.lists))
        distinct, rows = np.unique(table, axis=0, return_inverse=True)
        return distinct, rows.ravel()

    def _offers(self, cohort: Cohort) -> Iterator[Ints]:
        """Yield rounds of offers, each with one list for each participant. Lists that do not overlap share a round."""
        none, kinds, examples = len(self.lists), np.zeros(cohort.participants * cohort.trials, np.intp), np.array([0])
        for factor in self.strata:
            combined = kinds * len(cohort.levels[factor]) + cohort.drawn[factor].ravel()
            _, examples, kinds = np.unique(combined, return_index=True, return_inverse=True)
        by_participant = kinds.reshape(cohort.participants, cohort.trials)
        held = {name: np.array(cohort.levels[name]).take(cohort.drawn[name].take(examples)) for name in self.strata}
        offers = np.full(len(examples), none, np.int32)
        for number, each in enumerate(self.lists):
            fits = np.ones(len(examples), np.bool_)
            for factor, level in each.factors.items():
                fits &= held[factor] == level
            if (offers[fits] != none).any():
                yield offers.take(by_participant)
                offers[:] = none
            offers[fits] = number
        yield offers.take(by_participant)


def beginning(scheme: Scheme, places: int) -> Scheme:
    """Shorten a scheme to the first superblocks that hold `places` places."""
    kept: list[SchemeRow] = []
    length = 0
    for rows in scheme.superblocks.values():
        if length < places:
            kept += rows
            length += sum(row.length for row in rows)
    return Scheme(scheme.name, tuple(kept))


def draw_beginning(scheme: Scheme, places: int, generator: np.random.Generator, count: int) -> Ints:
    """The first places of `count` schedules, a row for each, as positions in the scheme's codes."""
    part = beginning(scheme, places)
    codes = np.array([scheme.codes.index(code) for code in part.codes], np.int16)
    step, drawn = max(1, _PLACES_AT_ONCE // part.length), np.empty((count, places), np.int16)
    for first in range(0, count, step):
        numbers = generator.random((min(step, count - first), part.numbers_needed))
        drawn[first : first + step] = codes.take(draw_from(part, numbers).treatments[:, :places])
    return drawn
