"""Whole trials by minimization. Every arm comes from `minimize`, the function that allocates live."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..minimization import Integers, Rule, minimize, probabilities, totals
from .availability import AvailableIf
from .cohort import Cohort, Floats, Groups, Ints, earlier_in_group, renumbered
from .design import Allocated, ratio_table
from .guessing import credit, credit_for, or_the_largest_arm
from .limits import MAX_ARM_RULES, SimulationError, check_range

Numbers = Callable[[int, Rule, int], Floats]
"""Given a position from 0, a rule and a number of trials: a row of the rule's uniform numbers for each trial."""
TrialIndexes = slice | Ints
TOO_FEW_ARMS = -1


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
        available_if: By arm, an `AvailableIf` for each of up to 6 arms that not everybody can have.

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
    available_if: Mapping[str, AvailableIf] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_range("The number of a mode's arms that not everybody can have", len(self.available_if), 0, MAX_ARM_RULES)
        if unknown := [arm for arm in self.available_if if arm not in self.arms]:
            raise SimulationError(f'A mode has a rule for the arm "{unknown[0]}", which it lacks.')
        if not len(set(self.arms)) == len(self.arms) == len(self.rule.ratios):
            raise SimulationError("A mode needs a different arm for each term of its rule's ratio.")
        if len(set(self.variables)) < len(self.variables) or len(self.rule.weights) not in (0, len(self.variables)):
            raise SimulationError("A mode names each variable once, and its rule weighs all of them or none.")


class Offer(NamedTuple):
    """A mode, narrowed to the arms that some of its participants can have."""

    mode: Mode
    position: int
    """The whole mode's, among the design's."""
    rules_met: int
    """A bit for each of the mode's rules."""


def _offers_of(mode: Mode, position: int) -> list[Offer]:
    found = []
    for rules_met in range(2 ** len(mode.available_if)):
        out = {arm for bit, arm in enumerate(mode.available_if) if not rules_met >> bit & 1}
        ratio = {arm: term for arm, term in zip(mode.arms, mode.rule.ratios, strict=True) if arm not in out}
        if len(ratio) > 1:
            rule = replace(mode.rule, ratios=tuple(ratio.values()))
            found.append(Offer(Mode(list(ratio), rule, mode.variables, mode.value), position, rules_met))
    return found


@dataclass(frozen=True)
class DesignWithModes:
    """A design whose arms and ratio are those of each participant's mode, less any that they cannot have."""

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
        offered = (each.mode for each in self.offers)
        return ratio_table(self.arms, (dict(zip(mode.arms, mode.rule.ratios, strict=True)) for mode in offered))

    @cached_property
    def offers(self) -> list[Offer]:
        """One for each row of `ratios`. Without rules of availability, they are simply the modes."""
        return [offer for position, mode in enumerate(self.modes) for offer in _offers_of(mode, position)]

    @cached_property
    def rules(self) -> list[AvailableIf]:
        return [rule for mode in self.modes for rule in mode.available_if.values()]

    @property
    def availability_factors(self) -> list[str]:
        return [factor for rule in self.rules for factor in rule.factors]

    def work(self, participants: int) -> int:
        return participants

    def offers_of(self, cohort: Cohort) -> Ints:
        """Each participant's position in `offers`, or `TOO_FEW_ARMS`."""
        modes = self._modes_of(cohort)
        if not self.rules:
            return modes
        rules_met = np.zeros(modes.shape, np.int16)
        for position, mode in enumerate(self.modes):
            for bit, rule in enumerate(mode.available_if.values()):
                rules_met += (rule.met_by(cohort) & (modes == position)) * np.int16(1 << bit)
        table = np.full((len(self.modes), 2**MAX_ARM_RULES), TOO_FEW_ARMS, np.int16)
        for number, offer in enumerate(self.offers):
            table[offer.position, offer.rules_met] = number
        return table[modes, rules_met]

    def required_offers(self, cohort: Cohort) -> Ints:
        offers = self.offers_of(cohort)
        if self.rules and offers.min() == TOO_FEW_ARMS:
            raise SimulationError("Some participants can have fewer than two arms, so they cannot be randomized.")
        return offers

    def within_sets(self, groups: Groups, offers: Ints) -> Groups:
        """The groups, divided further by the set of available arms."""
        if not self.rules:
            return groups
        sets = [frozenset(each.mode.arms) for each in self.offers]
        set_numbers = np.array([sets.index(each) for each in sets], np.int32)
        return renumbered(groups.numbers * np.int32(len(sets)) + set_numbers.take(offers))

    def _modes_of(self, cohort: Cohort) -> Ints:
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
        initial_by_set: Whether they are also counted apart in each set of available arms.

    Source: docs/minimization.md, "How an arm is chosen".

    >>> from randomization.methods import simulation as sim
    >>> people = sim.Frequencies({"sex": {"F": 40, "M": 60}})
    >>> design = sim.Minimization([sim.Mode(["A", "P"], sim.Rule((1, 1)), ["sex"])])
    >>> sim.simulate(design, people, participants=20, trials=100).figures["level_imbalance"].worst
    1.0
    """

    initial_random: int = 0
    initial_by: tuple[str, ...] = ()
    initial_by_set: bool = False

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variable for mode in self.modes for variable in mode.variables))

    @property
    def factors(self) -> tuple[str, ...]:
        used = [*self.strata, self.mode_factor, *self.variables, *self.initial_by, *self.availability_factors]
        return tuple(dict.fromkeys(filter(None, used)))

    def allocate(self, cohort: Cohort, generator: np.random.Generator, site: str = "") -> Allocated:
        return self.allocate_with(cohort, numbers_from(generator), site)

    def allocate_with(self, cohort: Cohort, numbers: Numbers, site: str = "") -> Allocated:
        """Allocate with these numbers, and score a guesser who names the likeliest arm by the counts they know."""
        offers, layouts, columns = self.required_offers(cohort), *self._layouts()
        counts = _Counts(cohort, self.strata, self.variables, columns)
        sees_less = site and site not in self.strata and self.variables
        at_site = _Counts(cohort, (site, *self.strata), self.variables, columns) if sees_less else None
        initials = None
        if self.initial_random:
            groups = cohort.groups(self.initial_by)
            groups = self.within_sets(groups, offers) if self.initial_by_set else groups
            initials = earlier_in_group(groups) < self.initial_random
        arms = np.empty((cohort.participants, cohort.trials), np.int16)
        guessed, guessed_at_site = np.zeros((2, cohort.trials))
        last_column = np.zeros(cohort.trials, np.intp)
        for position in range(cohort.participants):
            for number, layout in enumerate(layouts):
                trial_indexes: TrialIndexes = (
                    np.flatnonzero(offers[position] == number) if len(layouts) > 1 else slice(None)
                )
                if self.rules and not isinstance(trial_indexes, slice) and not len(trial_indexes):
                    continue
                rule, cells = layout.rule, counts.cells(position, trial_indexes)
                initial = (
                    initials[position, trial_indexes] if initials is not None and initials[position].any() else False
                )
                uniforms = numbers(position, rule, cells.shape[1])
                decision = minimize(rule, counts.read(cells, layout), uniforms, initial)
                arms[position, trial_indexes] = layout.arms.take(decision.arm)
                column = layout.columns.take(decision.contender)
                if cohort.follows is not None:
                    follows, drawn = cohort.follows[position, trial_indexes], arms[position, trial_indexes]
                    arms[position, trial_indexes] = np.where(follows, arms[position - 1, trial_indexes], drawn)
                    last_column[trial_indexes] = column = np.where(follows, last_column[trial_indexes], column)
                counts.add(cells, column)
                guessed[trial_indexes] += _guess(rule, decision.final, initial, decision.arm)
                if at_site:
                    cells = at_site.cells(position, trial_indexes)
                    believed = totals(rule, at_site.read(cells, layout))[1]
                    guessed_at_site[trial_indexes] += _guess(rule, believed, initial, decision.arm)
                    at_site.add(cells, column)
        guessed_at_site = or_the_largest_arm(guessed_at_site, arms, self.ratios, offers) if at_site else guessed
        return Allocated(arms, offers, guessed, guessed_at_site)

    def _layouts(self) -> tuple[list["_Layout"], int]:
        """Each offer's layout, and the number of columns of counts: one for each real or virtual arm in each set."""
        columns: dict[object, int] = {}
        layouts = []
        for mode, number, _ in self.offers:
            its_set = frozenset(mode.arms if self.rules else ())
            virtual = [(number, at) for at in range(len(mode.rule.owners))]
            own = [
                columns.setdefault((its_set, each), len(columns))
                for each in (virtual if mode.rule.preserve_ratio else mode.arms)
            ]
            arms = np.array([self.arms.index(arm) for arm in mode.arms], np.int16)
            variables = np.array([self.variables.index(variable) for variable in mode.variables], np.intp)
            layouts.append(_Layout(mode.rule, arms, np.array(own), variables if len(self.offers) > 1 else None))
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
