"""A rule as a list of criteria in the questions' own words. It explains a decision, and never takes one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from trials.dictionary.asking import is_waiting
from trials.dictionary.calculations import calculations
from trials.dictionary.logic_words import LogicWords
from trials.dictionary.record import qualify
from trials.dictionary.unknowns import Unknowns
from trials.logic import Expression
from trials.logic.possible import Doubt
from trials.logic.terms import Call, Comparison, Constant, Field, Junction, Term, walk
from trials.logic.values import FALSE, TRUE, Value, is_true

# A chain of formulas may be thousands long.
_MOST_FORMULAS_OPENED = 20
_DEEPEST_FORMULA = 3


class State(StrEnum):
    MET = "Met"
    NOT_MET = "Not met"
    UNANSWERED = "Unanswered"
    UNUSABLE = "Cannot be judged"


@dataclass(frozen=True)
class Criterion:
    state: State
    subject: str
    wanted: str = ""
    """What the subject must be. A group has `parts` instead."""
    questions: tuple[str, ...] = ()
    parts: tuple["Criterion", ...] = ()


@dataclass(frozen=True)
class _Condition:
    """A part of an expression that must hold, or must not."""

    expression: Expression
    event: str
    term: Term
    negated: bool = False
    depth: int = 0
    """How many calculated fields lie between it and the rule."""


def checklist(record: Unknowns, rule: Expression, event: str) -> list[Criterion]:
    """The criteria that must all be met."""
    return _Checker(record).all_of(_Condition(rule, event, rule.term))


class _Checker:
    def __init__(self, record: Unknowns) -> None:
        self._record, self._opened = record, 0

    def all_of(self, condition: _Condition) -> list[Criterion]:
        term = condition.term
        if not isinstance(term, Junction):
            return self._behind_formula(condition) or [self._single(condition)]
        parts = [self.all_of(replace(condition, term=operand)) for operand in term.operands]
        if term.needs_all != condition.negated:
            return [criterion for part in parts for criterion in part]
        return [_any_of(self._state(condition), parts)]

    def _single(self, condition: _Condition) -> Criterion:
        words = LogicWords(self._record.schema, condition.event)
        subject, wanted = words.requirement(condition.term, negated=condition.negated)
        return Criterion(self._state(condition), subject, wanted, self._questions(condition))

    def _questions(self, condition: _Condition) -> tuple[str, ...]:
        used = (qualify(term.reference, condition.event) for term in walk(condition.term) if isinstance(term, Field))
        return tuple(each for each in dict.fromkeys(used) if each in self._record.schema.references)

    def _state(self, condition: _Condition) -> State:
        holds = self._record.part_holds(condition.expression, condition.event, condition.term)
        if isinstance(holds, Doubt):
            return State.UNANSWERED if holds.is_unanswered else State.UNUSABLE
        if holds != condition.negated:
            return State.MET
        # As in [age] <> "", where the blank is all that is wrong.
        return State.UNANSWERED if self._all_wait(self._questions(condition)) else State.NOT_MET

    def _all_wait(self, questions: tuple[str, ...]) -> bool:
        return bool(questions) and all(is_waiting(self._record, each) for each in questions)

    def _behind_formula(self, condition: _Condition) -> list[Criterion]:
        """The criteria in a calculated field such as if(..., 1, 0), since "Eligible must be 1" helps nobody."""
        match condition.term:
            case Field() as field:
                pass
            case Comparison((Field() as field, Constant()) | (Constant(), Field() as field)):
                pass
            case _:
                return []
        reference = qualify(field.reference, condition.event)
        calculation = calculations(self._record.schema).get(reference)
        if calculation is None or condition.depth == _DEEPEST_FORMULA or self._opened == _MOST_FORMULAS_OPENED:
            return []
        self._opened += 1

        def passes(result: Value) -> bool:
            term = condition.term
            if isinstance(term, Comparison):
                left, right = (Constant(result) if each == field else each for each in term.operands)
                result = Comparison((left, right), term.symbol).evaluate(self._record.values.lookup(condition.event))
            return is_true(result) != condition.negated

        formula = calculation.formula
        needs = _needed(_Condition(formula, calculation.event, formula.term, depth=condition.depth + 1), passes)
        criteria = [criterion for each in needs or () for criterion in self.all_of(each)]
        if not self._record.values.get(reference):
            # The formula gave up at a blank, so its later tests were never made.
            criteria = [
                replace(each, state=State.UNANSWERED) if self._all_wait(each.questions) else each for each in criteria
            ]
        agrees = (_together(criteria) == State.MET) == (self._state(condition) == State.MET)
        return criteria if agrees else []


def _needed(formula: _Condition, passes: Callable[[Value], bool]) -> list[_Condition] | None:
    """What must all hold for the formula's result to pass, or None if that is no simple list."""
    match formula.term:
        case Constant(value) if passes(value):
            return []
        case Comparison() | Junction() if passes(TRUE) != passes(FALSE):
            return [replace(formula, negated=passes(FALSE))]
        case Call((test, when_true, when_false), "if"):
            for taken, other, negated in ((when_true, when_false, False), (when_false, when_true, True)):
                if isinstance(other, Constant) and not passes(other.value):
                    further = _needed(replace(formula, term=taken), passes)
                    return None if further is None else [replace(formula, term=test, negated=negated), *further]
    return None


def _any_of(state: State, alternatives: list[list[Criterion]]) -> Criterion:
    parts = tuple(
        each[0] if len(each) == 1 else Criterion(_together(each), "All of these", parts=tuple(each))
        for each in alternatives
    )
    if all(part.wanted for part in parts) and len({(part.subject, part.questions) for part in parts}) == 1:
        return replace(parts[0], state=state, wanted=" or ".join(part.wanted for part in parts))
    return Criterion(state, "At least one of these", parts=parts)


def _together(criteria: Iterable[Criterion]) -> State:
    states = {criterion.state for criterion in criteria}
    return next((each for each in (State.NOT_MET, State.UNUSABLE, State.UNANSWERED) if each in states), State.MET)
