"""Rules as terms over entered answers alone, and how far some answers are from meeting one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from trials.dictionary.calculations import calculations
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema
from trials.logic import EVENT_NAME, Reference
from trials.logic.operators import OPERATORS
from trials.logic.references import Lookup
from trials.logic.terms import Call, Clock, Comparison, Constant, Field, Junction, Term, walk
from trials.logic.values import BLANK, FALSE, TRUE, as_number, is_true

YES, NO = Constant(TRUE), Constant(FALSE)
_MOST_PARTS, _LONGEST_CHAIN = 5_000, 40


class TooIntricate(Exception):
    """Formulas that use formulas have grown too large to search."""


def all_of(terms: Iterable[Term]) -> Term:
    return Junction(tuple(terms), needs_all=True)


def any_of(terms: Iterable[Term]) -> Term:
    return Junction(tuple(terms), needs_all=False)


def negated(term: Term) -> Term:
    return Call((term, NO, YES), "if")


def equals(term: Term, value: str) -> Term:
    return Comparison((term, Constant(value)), "=")


def field_at(reference: str) -> Term:
    return Field(Reference(None, reference))


def read_by(term: Term) -> list[str]:
    """The references in a term that `Formulas` has written out."""
    return list(dict.fromkeys(qualify(each.reference, "") for each in walk(term) if isinstance(each, Field)))


def requirements(term: Term, wanted: bool = True) -> list[Term]:
    """Terms that all hold exactly when this one's truth is as wanted, as small as they can be made."""
    match term:
        case Junction(parts, needs_all) if needs_all == wanted or len(parts) == 1:
            return [each for part in parts for each in requirements(part, wanted)]
        case Call((test, Constant(when_true), Constant(when_false)), "if") if is_true(when_true) != is_true(when_false):
            return requirements(test, is_true(when_true) == wanted)
        case Comparison((Call((test, Constant() as one, Constant() as other), "if"), Constant() as value), symbol):
            results = (Constant(OPERATORS[symbol](each.value, value.value)) for each in (one, other))
            return requirements(Call((test, *results), "if"), wanted)
        case Comparison((Junction() | Comparison() as test, Constant() as value), symbol):
            return requirements(Comparison((Call((test, YES, NO), "if"), value), symbol), wanted)
    return [term if wanted else negated(term)]


def supposing(term: Term, condition: Term, result: Term) -> Term:
    """The term, with this result in place of one of its conditions."""
    if term == condition:
        return result
    if isinstance(term, Constant | Field | Clock):
        return term
    return _with_operands(term, (supposing(each, condition, result) for each in term.operands))


def _with_operands(term: Term, operands: Iterable[Term]) -> Term:
    return replace(term, operands=tuple(operands))  # type: ignore[arg-type]


class Formulas:
    """Writes calculated fields out as their formulas, so that a search sees the answers behind them."""

    def __init__(self, schema: Schema) -> None:
        self._formulas = calculations(schema)
        self._written: dict[str, Term] = {}

    def value_of(self, reference: str) -> Term:
        return self.written_out(field_at(reference), "")

    def written_out(self, term: Term, event: str, depth: int = 0) -> Term:
        if isinstance(term, Constant | Clock):
            return term
        if not isinstance(term, Field):
            return _with_operands(term, (self.written_out(each, event, depth) for each in term.operands))
        if term.reference == EVENT_NAME:
            return Constant(event)
        if (reference := qualify(term.reference, event)) not in self._formulas:
            return field_at(reference)
        if reference not in self._written:
            if depth > _LONGEST_CHAIN:
                raise TooIntricate
            calculation = self._formulas[reference]
            self._written[reference] = self.written_out(calculation.formula.term, calculation.event, depth + 1)
            if sum(1 for _ in walk(self._written[reference])) > _MOST_PARTS:
                raise TooIntricate
        return self._written[reference]

    def conditions_in(self, term: Term, event: str, *, is_condition: bool = True) -> Iterator[tuple[Term, str]]:
        """Each single condition as it is written, with its event. Those inside a formula come before its user's."""
        if isinstance(term, Field) and (calculation := self._formulas.get(qualify(term.reference, event))):
            yield from self.conditions_in(calculation.formula.term, calculation.event, is_condition=False)
        elif not isinstance(term, Constant | Field | Clock):
            for position, operand in enumerate(term.operands):
                is_tested = isinstance(term, Call) and (term.function, position) == ("if", 0)
                yield from self.conditions_in(operand, event, is_condition=is_tested or isinstance(term, Junction))
        if isinstance(term, Comparison) or (is_condition and not isinstance(term, Junction)):
            yield term, event


def is_blank_test(term: Term) -> bool:
    return isinstance(term, Comparison) and Constant(BLANK) in term.operands


def distance(term: Term, lookup: Lookup, wanted: bool = True) -> float:
    """Zero if the term's truth is as wanted. Otherwise it shrinks as the answers come nearer, to guide a search."""
    if is_true(term.evaluate(lookup)) == wanted:
        return 0
    match term:
        case Junction(parts, needs_all):
            each = [distance(part, lookup, wanted) for part in parts]
            return sum(each) if needs_all == wanted else min(each, default=1)
        case Call((test, when_true, when_false), "if"):
            return _by_branch(test, when_true, when_false, lookup, wanted)
        case Comparison((Call((test, *branches), "if"), Constant() as other), symbol):
            when_true, when_false = (Comparison((each, other), symbol) for each in branches)
            return _by_branch(test, when_true, when_false, lookup, wanted)
        case Comparison((Junction() | Comparison() as test, Constant() as other), symbol):
            return _by_branch(test, Comparison((YES, other), symbol), Comparison((NO, other), symbol), lookup, wanted)
        case Constant() | Comparison((Constant(), Constant())):
            return float("inf")
        case Comparison((left, right)):
            first, second = as_number(left.evaluate(lookup)), as_number(right.evaluate(lookup))
            if first is not None and second is not None:
                return 1 - 0.5 / (1 + float(abs(first - second)))
    return 1


def _by_branch(test: Term, when_true: Term, when_false: Term, lookup: Lookup, wanted: bool) -> float:
    return min(
        distance(test, lookup, True) + distance(when_true, lookup, wanted),
        distance(test, lookup, False) + distance(when_false, lookup, wanted),
    )
