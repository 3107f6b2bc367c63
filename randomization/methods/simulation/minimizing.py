"""Whole trials by minimization. Every arm comes from `minimize`, the function that allocates live."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..minimization import Integers, Rule, minimize, probabilities, totals
from .cohort import Cohort, Floats, Ints, earlier_in_group
from .design import Allocated, ratio_table
from .guessing import credit, credit_for, or_the_largest_arm
from .limits import SimulationError

Numbers = Callable[[int, Rule, int], Floats]
"""Given a position from 0, a rule and a number of trials: a row of the rule's uniform numbers for each trial."""
TrialIndexes = slice | Ints


def numbers_from(generator: np.random.Generator) -> Numbers:
    return lambda _, rule, trials: generator.random((rule.uniforms_needed, trials)).T


@dataclass(frozen=True)
class Mode:
    """The arms, rule and minimization variables for some of the participants, or for all of them.

    Args:
        arms: A different code for each term of the rule's ratio.
        rule: Its weights, if it has any, are in the order of `variables`.
        variables: The factors to balance, each named once.
        value: The level of the design's `mode_factor` that this mode serves. A design with one mode needs none.

    Source: docs/minimization.md, "How an arm is chosen".

    >>> from randomization.methods import simulation as sim
    >>> adults = sim.Mode(["A", "B", "P"], sim.Rule((1, 1, 1)), ["sex"], value="adult")
    >>> children = sim.Mode(["A", "P"], sim.Rule((2, 1)), ["sex"], value="child")
    >>> sim.Minimization([adults, children], mode_factor="age").ratios.tolist()
    [[1, 1, 1], [2, 0, 1]]
    """

    arms: Sequence[str]
    rule: Rule
    variables: Sequence[str] = ()
    value: str = ""

    def __post_init__(self) -> None:
        if not len(set(self.arms)) == len(self.arms) == len(self.rule.ratios):
            raise SimulationError("A mode needs a different arm for each term of its rule's ratio.")
        if len(set(self.variables)) < len(self.variables) or len(self.rule.weights) not in (0, len(self.variables)):
            raise SimulationError("A mode names each variable once, and its rule weighs all of them or none.")


@dataclass(frozen=True)
class DesignWithModes:
    """A design whose arms and ratio are those of each participant's mode."""

    modes: Sequence[Mode]
    strata: tuple[str, ...] = ()
    mode_factor: str = ""

    def __post_init__(self) -> None:
        if not self.modes or (len(self.modes) > 1 and not self.mode_factor):
            raise SimulationError("A design needs one mode, or several and a mode_factor.")

    @cached_property
    def arms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(arm for mode in self.modes for arm in mode.arms))

    @cached_property
    def ratios(self) -> Ints:
        return ratio_table(self.arms, (dict(zip(mode.arms, mode.rule.ratios, strict=True)) for mode in self.modes))

    def work(self, participants: int) -> int:
        return participants

    def modes_of(self, cohort: Cohort) -> Ints:
        if not self.mode_factor:
            return cohort.groups(()).numbers
        values = [mode.value for mode in self.modes]
        if unknown := [level for level in cohort.levels[self.mode_factor] if level not in values]:
            raise SimulationError(f'No mode serves participants whose {self.mode_factor} is "{unknown[0]}".')
        by_level = np.array([values.index(level) for level in cohort.levels[self.mode_factor]], np.int16)
        return by_level.take(cohort.drawn[self.mode_factor])


@dataclass(frozen=True)
class Minimization(DesignWithModes):
    """A design by minimization, to simulate. Its arms are chosen by the function that allocates live.

    Args:
        modes: One `Mode`, or several.
        strata: Factors within whose combinations participants are balanced separately.
        mode_factor: The factor that picks each participant's mode. Several modes need one.
        initial_random: How many participants, 0 or more, are allocated at random before minimization begins.
        initial_by: Factors within whose combinations those first participants are counted. By default, the whole trial.

    Source: docs/minimization.md, "How an arm is chosen".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> sim.simulate(design, people, participants=20, trials=100).figures["level_imbalance"].worst
    1.0
    """

    initial_random: int = 0
    initial_by: tuple[str, ...] = ()

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variable for mode in self.modes for variable in mode.variables))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, [*self.strata, self.mode_factor, *self.variables, *self.initial_by])))

    def allocate(self, cohort: Cohort, generator: np.random.Generator, site: str = "") -> Allocated:
        return self.allocate_with(cohort, numbers_from(generator), site)

    def allocate_with(self, cohort: Cohort, numbers: Numbers, site: str = "") -> Allocated:
        """Allocate with these numbers, and score a guesser who names the likeliest arm by the counts they know."""
        modes, layouts, columns = self.modes_of(cohort), *self._layouts()
        counts = _Counts(cohort, self.strata, self.variables, columns)
        sees_less = site and site not in self.strata and self.variables
        at_site = _Counts(cohort, (site, *self.strata), self.variables, columns) if sees_less else None
        initials = None
        if self.initial_random:
            initials = earlier_in_group(cohort.groups(self.initial_by)) < self.initial_random
        arms = np.empty((cohort.participants, cohort.trials), np.int16)
        guessed, guessed_at_site = np.zeros((2, cohort.trials))
        for position in range(cohort.participants):
            for number, layout in enumerate(layouts):
                trial_indexes: TrialIndexes = (
                    np.flatnonzero(modes[position] == number) if len(layouts) > 1 else slice(None)
                )
                rule, cells = layout.rule, counts.cells(position, trial_indexes)
                initial = (
                    initials[position, trial_indexes] if initials is not None and initials[position].any() else False
                )
                uniforms = numbers(position, rule, cells.shape[1])
                decision = minimize(rule, counts.read(cells, layout), uniforms, initial)
                arms[position, trial_indexes] = layout.arms.take(decision.arm)
                column = layout.columns.take(decision.contender)
                counts.add(cells, column)
                guessed[trial_indexes] += _guess(rule, decision.final, initial, decision.arm)
                if at_site:
                    cells = at_site.cells(position, trial_indexes)
                    believed = totals(rule, at_site.read(cells, layout))[1]
                    guessed_at_site[trial_indexes] += _guess(rule, believed, initial, decision.arm)
                    at_site.add(cells, column)
        guessed_at_site = or_the_largest_arm(guessed_at_site, arms, self.ratios, modes) if at_site else guessed
        return Allocated(arms, modes, guessed, guessed_at_site)

    def _layouts(self) -> tuple[list["_Layout"], int]:
        """Each mode's layout, and the number of columns of counts: one for each real or virtual arm."""
        columns: dict[object, int] = {}
        layouts = []
        for number, mode in enumerate(self.modes):
            virtual = [(number, at) for at in range(len(mode.rule.owners))]
            own = [
                columns.setdefault(each, len(columns)) for each in (virtual if mode.rule.preserve_ratio else mode.arms)
            ]
            arms = np.array([self.arms.index(arm) for arm in mode.arms], np.int16)
            variables = np.array([self.variables.index(variable) for variable in mode.variables], np.intp)
            layouts.append(_Layout(mode.rule, arms, np.array(own), variables if len(self.modes) > 1 else None))
        return layouts, len(columns)


def _guess(rule: Rule, final: Integers, initial: NDArray[np.bool_] | bool, given: Ints) -> Floats:
    if initial is False and rule.factor != "R" and rule.percent < 49 and not rule.preserve_ratio:
        # The likeliest arms are then simply those with the lowest total, which is quicker to find.
        return credit_for(final.T.min(axis=0) == final.T, given)
    return credit(probabilities(rule, final, initial).T, given)


@dataclass(frozen=True)
class _Layout:
    """Where a mode's arms, contenders and variables stand among the design's."""

    rule: Rule
    arms: Ints
    columns: Ints
    variables: Ints | None
    """None for the only mode, which has them all."""


class _Counts:
    """By column, cell and trial. A cell is one level of one variable in one stratum."""

    def __init__(self, cohort: Cohort, strata: Sequence[str], variables: Sequence[str], columns: int) -> None:
        self._numbers = np.empty((cohort.participants, len(variables), cohort.trials), np.uint16)
        sizes = [0]
        for at, variable in enumerate(variables):
            self._numbers[:, at], size = cohort.groups([*strata, variable])
            sizes.append(size)
        self._trials = np.intp(cohort.trials)
        self._starts = np.cumsum(sizes)[:-1, None] * cohort.trials + np.arange(cohort.trials)
        self._table = np.zeros((columns, sum(sizes) * cohort.trials), np.int32)

    def cells(self, position: int, trial_indexes: TrialIndexes) -> Ints:
        cells: Ints = self._numbers[position][:, trial_indexes] * self._trials + self._starts[:, trial_indexes]
        return cells

    def read(self, cells: Ints, layout: _Layout) -> Ints:
        """By trial, contender and variable."""
        if layout.variables is None:
            # No cell is out of range, and NumPy takes twice as long when it must be ready to say so.
            return self._table.take(cells, axis=1, mode="wrap").transpose(2, 0, 1)
        return self._table[layout.columns[:, None, None], cells[layout.variables]].transpose(2, 0, 1)

    def add(self, cells: Ints, column: Ints) -> None:
        table, places = self._table.ravel(), (cells + column * self._table.shape[1]).ravel()
        table[places] = table.take(places, mode="wrap") + 1
