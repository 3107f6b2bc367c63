"""What a design asks of a participant, read straight from its settings.

The report's expectations come from here and not from `allocation/screening.py`, so that the two can disagree.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

from randomization.design.spec import DesignSpec, ModeSpec
from randomization.validation.acceptance.terms import YES, Formulas, all_of, any_of, equals, negated
from trials.logic import parse
from trials.logic.terms import Call, Constant, Term
from trials.logic.values import BLANK


class Rules:
    """Of one randomization. `factors` are what its method reads besides, such as those of its lists."""

    def __init__(self, design: DesignSpec, factors: Sequence[str], formulas: Formulas) -> None:
        self.design, self._formulas = design, formulas
        self.strata = [each for each in dict.fromkeys([*design.strata, *factors]) if each != design.mode_field]
        self.eligible = self.condition(design.eligibility)
        answered = map(self._is_answered, [*self.strata, *design.counted_by, *design.earlier_times])
        in_a_mode = [any_of(map(self._is_complete_in, design.modes))] if design.modes else []
        self.complete = all_of([*answered, *in_a_mode])
        """All that an eligible participant needs besides: levels, a mode, and two arms."""

    def condition(self, text: str) -> Term:
        return self._formulas.written_out(parse(text).term, self.design.event) if text else YES

    def is_in(self, mode: ModeSpec) -> Term:
        field = self.design.mode_field
        return equals(self._formulas.value_of(field), mode.value) if field else YES

    def variables_of(self, mode: ModeSpec) -> Sequence[str]:
        return mode.variables if self.design.settings.has_modes else ()

    @property
    def deciding(self) -> list[Term]:
        """Whatever decides whether, and among which arms, a participant is randomized."""
        found = [self.eligible, *map(self._formulas.value_of, self.strata)]
        for mode in self.design.modes:
            within = [self._formulas.value_of(each) for each in self.variables_of(mode)]
            within += [self.condition(arm.available_if) for arm in mode.arms]
            found += [Call((self.is_in(mode), each, Constant(BLANK)), "if") for each in within]
        return found

    def _is_answered(self, reference: str) -> Term:
        return negated(equals(self._formulas.value_of(reference), BLANK))

    def _is_complete_in(self, mode: ModeSpec) -> Term:
        rules = [self.condition(arm.available_if) for arm in mode.arms if arm.available_if]
        lacking = 2 - (len(mode.arms) - len(rules))
        enough_arms = any_of(map(all_of, combinations(rules, lacking))) if rules and lacking > 0 else YES
        return all_of([self.is_in(mode), *map(self._is_answered, self.variables_of(mode)), enough_arms])


def others_allow(group: Mapping[str, Rules], name: str) -> Term:
    """Among those made together, with the lead first: none but this one stands in the way."""
    lead = next(iter(group))
    return all_of(
        all_of([rules.eligible, rules.complete]) if other == lead else any_of([rules.complete, negated(rules.eligible)])
        for other, rules in group.items()
        if other != name
    )
