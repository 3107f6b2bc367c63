"""Whether a rule or a formula would come out the same whatever a record's unknown answers are.

Forms and stored calculations follow REDCap, where a blank is simply unequal to 1 and not below 30. This is for
decisions that cannot be taken back. See docs/expressions.md.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, partial
from itertools import product
from math import prod

from trials.dictionary.answers import is_answered
from trials.dictionary.branching import conditions
from trials.dictionary.calculations import calculations, sources_of
from trials.dictionary.fields import UNCHECKED, FieldSpec, OptionSpec
from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.schema import Schema, split_reference
from trials.dictionary.values import limits
from trials.logic import EVENT_NAME, Expression, Reference
from trials.logic.kinds import Answer
from trials.logic.possible import (
    ANYTHING,
    Alternative,
    Doubt,
    Evaluation,
    Possible,
    as_calculated,
    as_condition,
    exactly,
    following,
)
from trials.logic.spans import ANY_NUMBER, Span
from trials.logic.terms import Call, Constant, Field, Term
from trials.logic.values import BLANK, FALSE, TRUE, as_number, is_true

_MOST_COMBINATIONS = 64


def branching_of(schema: Schema, reference: str) -> Expression | None:
    question = schema.references.get(reference)
    return conditions(schema).get(question.owner) if question else None


@dataclass(frozen=True)
class Unknowns:
    """What is not known of one record."""

    schema: Schema
    values: RecordValues
    now: str
    """The time at the record's site, as its calculations took it."""
    context: Mapping[str, str] = field(default_factory=dict)
    """By field name, what branching logic may use though nobody answers it, such as the record's name."""

    def condition(self, expression: Expression, event: str) -> bool | Doubt:
        """Whether it holds, or the question that must be settled first."""
        holds = expression.holds(self.values.lookup(event))
        if self._is_plain(expression, event):
            return holds
        return self._settled(holds, lambda case: case.evaluation(expression, event).result())

    def part_holds(self, expression: Expression, event: str, part: Term) -> bool | Doubt:
        """`condition`, for one of the conditions that the expression is made of."""
        holds = is_true(part.evaluate(self.values.lookup(event, self.now)))
        return self._settled(holds, lambda case: case.evaluation(expression, event).result_of(part))

    def _settled(self, holds: bool, evaluate: Callable[["_Case"], Possible]) -> bool | Doubt:
        found = self._narrowed(lambda case: as_condition(evaluate(case)))
        if found.values == {FALSE}:
            return False
        return found.doubts[0] if found.doubts and not (holds and found.is_certain) else holds

    def doubt_about(self, reference: str) -> Doubt | None:
        """The question that must be settled before the stored value of a calculated field can be relied on."""
        calculation = calculations(self.schema).get(reference)
        if calculation is None or self._is_plain(calculation.formula, calculation.event):
            return None
        found = self._narrowed(
            lambda case: as_calculated(case.evaluation(calculation.formula, calculation.event).result())
        )
        could_be = {value.text if isinstance(value, Answer) else value for value in found.values}
        if not found.doubts or could_be == exactly(self.values.get(reference)).values:
            return None
        return _named(found, reference).doubts[0]

    def doubt_about_result(self, expression: Expression, event: str) -> Doubt | None:
        """`doubt_about`, for an expression that is no field's formula."""
        found = self._narrowed(lambda case: as_calculated(case.evaluation(expression, event).result()))
        could_be = {value.text if isinstance(value, Answer) else value for value in found.values}
        is_settled = could_be == exactly(expression.calculate(self.values.lookup(event))).values
        return None if is_settled or not found.doubts else found.doubts[0]

    def _is_plain(self, expression: Expression, event: str) -> bool:
        """A short cut for batches, in which most records have every answer, and many have the same ones."""
        sources = _steady_sources(self.schema, expression, event)
        held = tuple(map(self.values.get, sources))
        return bool(held) and all(held) and _raises_no_doubt(self.schema, expression, event, held)

    def _narrowed(self, evaluate: Callable[["_Case"], Possible]) -> Possible:
        """A question that is used twice has the same answer both times, which only trying its choices can show."""
        found = evaluate(_Case(self, {}))
        if found.is_certain:
            return found
        choices: dict[str, list[str]] = {}
        for doubt in found.doubts:
            codes = list(self.schema.references[doubt.question].choices) if doubt.is_unanswered else []
            if codes and len(codes) * prod(map(len, choices.values())) <= _MOST_COMBINATIONS:
                choices[doubt.question] = codes
        if not choices:
            return found
        values: frozenset[Alternative] = frozenset()
        for combination in product(*choices.values()):
            values |= evaluate(_Case(self, dict(zip(choices, combination, strict=True)))).values
            if len(values) > 1:
                return found
        return found._replace(values=values)


@lru_cache(maxsize=256)
def _steady_sources(schema: Schema, expression: Expression, event: str) -> tuple[str, ...]:
    """Every reference that the result depends on; none if it also depends on the time."""
    formulas, direct = calculations(schema), [qualify(used, event) for used in expression.references]
    sources = tuple(dict.fromkeys(each for reference in direct for each in (reference, *sources_of(schema, reference))))
    uses_clock = expression.uses_clock or any(formulas[each].formula.uses_clock for each in sources if each in formulas)
    return () if uses_clock else sources


@lru_cache(maxsize=1024)
def _raises_no_doubt(schema: Schema, expression: Expression, event: str, held: tuple[str, ...]) -> bool:
    """`held` has the value of each of the steady sources."""
    values = dict(zip(_steady_sources(schema, expression, event), held, strict=True))
    case = _Case(Unknowns(schema, RecordValues().updated(values), now=""), {})
    return not as_condition(case.evaluation(expression, event).result()).doubts


@dataclass(frozen=True)
class _Reading:
    usual: Possible
    when_tested: Possible
    """For an expression that tests it for a blank."""


class _Case:
    """The record, with answers supposed for some of its unanswered questions."""

    def __init__(self, record: Unknowns, supposed: Mapping[str, str]) -> None:
        self._schema, self._values, self._now, self._context = record.schema, record.values, record.now, record.context
        self._supposed = supposed
        self._readings: dict[str, _Reading] = {}

    def evaluation(self, expression: Expression, event: str, *, heeds_blank_tests: bool = True) -> Evaluation:
        def possible(used: Reference, is_tested: bool) -> Possible:
            if used == EVENT_NAME:
                return exactly(event)
            if used.field in self._context:
                return exactly(self._context[used.field])
            reading = self._reading(qualify(used, event))
            return reading.when_tested if is_tested else reading.usual

        stored = self._values.lookup(event, self._now)
        return Evaluation(
            expression, stored, possible, codes=partial(self._codes, event), heeds_blank_tests=heeds_blank_tests
        )

    def _codes(self, event: str, term: Term) -> set[str]:
        """The codes that the term can be, if it only ever passes on a choice or a blank. Otherwise none."""
        codes: set[str] = set()
        formulas, pending, seen = calculations(self._schema), [(term, event)], set()
        while pending:
            term, event = pending.pop()
            match term:
                case Call((_, when_true, when_false), "if"):
                    pending += [(each, event) for each in (when_true, when_false) if each != Constant(BLANK)]
                case Field(used) if (reference := qualify(used, event)) in formulas:
                    if reference not in seen:
                        seen.add(reference)
                        pending.append((formulas[reference].formula.term, formulas[reference].event))
                case Field(used) if used.field not in self._context:
                    question = self._schema.references.get(qualify(used, event))
                    if not (question and question.choices):
                        return set()
                    codes.update(question.choices)
                case _:
                    return set()
        return codes

    def _reading(self, wanted: str) -> _Reading:
        """Reads what it depends on first, and without recursion, as a chain of formulas may be thousands long."""
        pending: list[tuple[str | None, Iterator[str]]] = [(None, iter([wanted]))]
        while pending:
            reference, needs = pending[-1]
            if (needed := next((each for each in needs if each not in self._readings), None)) is not None:
                # This stands until it is read, since two questions may hide each other.
                anything = Possible(frozenset([ANYTHING]), (Doubt(needed, is_unanswered=True),), needed)
                self._readings[needed] = _Reading(anything, anything if self._values.get(needed) else exactly(BLANK))
                pending.append((needed, iter(self._needs(needed))))
            else:
                pending.pop()
                if reference is not None:
                    self._readings[reference] = self._read(reference)
        return self._readings[wanted]

    def _needs(self, reference: str) -> list[str]:
        if calculation := calculations(self._schema).get(reference):
            return list(calculation.sources)
        branching = branching_of(self._schema, reference) if self._is_unanswered(reference) else None
        return [qualify(used, split_reference(reference)[0]) for used in branching.references] if branching else []

    def _read(self, reference: str) -> _Reading:
        if reference in calculations(self._schema):
            return self._calculated(reference)
        question = self._schema.references.get(reference)
        text = self._values.get(reference) or (UNCHECKED if isinstance(question, OptionSpec) else BLANK)
        held = Possible(frozenset([_as_answer(question, reference, text)]), (), reference)
        if question is None or not self._is_unanswered(reference):
            return _Reading(held, held)
        branching, event = branching_of(self._schema, reference), split_reference(reference)[0]
        applies = as_condition(self.evaluation(branching, event).result()) if branching else exactly(TRUE)
        if applies.values == {FALSE}:
            return _Reading(following(held.values, [held, applies]), held)
        if reference in self._supposed:
            answers = {_as_answer(question, reference, self._supposed[reference])}
        else:
            answers = _possible_answers(question, reference)
        if FALSE in applies.values:
            answers |= held.values
        return _Reading(following(answers, [held, applies], [Doubt(reference, is_unanswered=True)]), held)

    def _calculated(self, reference: str) -> _Reading:
        calculation = calculations(self._schema)[reference]
        formula, event = calculation.formula, calculation.event
        evaluation = self.evaluation(formula, event)
        usual = when_tested = evaluation.result()
        if not self._values.get(reference):
            # A formula is not worked out at an event that has not begun.
            has_not_begun = bool(formula.calculate(self._values.lookup(event, self._now)))
            when_tested = exactly(BLANK) if has_not_begun else evaluation.result(blank_is_expected=True)
            if BLANK in usual.values:
                # if([egfr] = "", "", ...) only passes the blank on, to an expression that does not expect one.
                usual = self.evaluation(formula, event, heeds_blank_tests=False).result()
        return _Reading(_named(as_calculated(usual), reference), _named(as_calculated(when_tested), reference))

    def _is_unanswered(self, reference: str) -> bool:
        question = self._schema.references.get(reference)
        if question is None or question.is_calculated:
            return False
        if not isinstance(question, OptionSpec):
            return not self._values.get(reference)
        # No tick is an answer, unless a tick is required or the form has never been filled in.
        boxes, held = self._schema.fields[question.owner], self._values.events.get(split_reference(reference)[0], {})
        if boxes.required:
            return not is_answered(boxes, held)
        columns = self._schema.columns_by_form[question.form]
        return not any(column.name in held and not column.is_calculated for column in columns)


def _named(possible: Possible, calculated: str) -> Possible:
    """A formula can go wrong with no question to blame."""
    doubts = tuple(doubt._replace(question=doubt.question or calculated) for doubt in possible.doubts)
    return Possible(possible.values, doubts, possible.source or calculated)


def _as_answer(question: FieldSpec | None, reference: str, text: str) -> Alternative:
    if (number := as_number(text)) is not None:
        return number
    return Answer(text, reference, is_choice=bool(question and text in question.choices)) if text else BLANK


def _possible_answers(question: FieldSpec, reference: str) -> set[Alternative]:
    if question.choices:
        return {_as_answer(question, reference, code) for code in question.choices}
    if not question.is_numeric:
        return {ANYTHING}
    # A value outside any other range can be confirmed and saved.
    is_strict = question.type == "slider" or question.has_tag("@FORCE-MINMAX")
    low, high = limits(question) if is_strict else ("", "")
    return {Span(Fraction(low) if low else ANY_NUMBER.low, Fraction(high) if high else ANY_NUMBER.high)}
