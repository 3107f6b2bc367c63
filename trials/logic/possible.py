"""Everything that an expression could give when some answers are unknown.

Each step maps the values that its operands could have to those that its result could have. It may overstate them, and
never understates them, so a result that is left with one value is certain.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from enum import Enum
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

from . import spans
from .dates import datediff
from .expression import Expression
from .functions import SUMMARIES
from .kinds import Answer, are_comparable, is_no_code, kind_of, text_of
from .operators import OPERATORS, ORDERING
from .references import Lookup, Reference
from .spans import ANY_NUMBER, NOT_NEGATIVE, Number, Span
from .terms import Arithmetic, Call, Clock, Comparison, Constant, Field, Junction, Term, walk
from .values import BLANK, FALSE, TRUE, Value, as_number, as_stored

_MOST_VALUES = 32
_MOST_DOUBTS = 10


class Wildcard(Enum):
    ANYTHING = "any number, any text, or a blank"


ANYTHING = Wildcard.ANYTHING
Alternative = Fraction | Span | Answer | str | Wildcard
"""A number is always a Fraction or a Span, never text."""


class Doubt(NamedTuple):
    question: str
    is_unanswered: bool
    """Otherwise it has an answer that cannot be used: one of the wrong kind, or a zero to divide by."""


class Possible(NamedTuple):
    values: frozenset[Alternative]
    doubts: tuple[Doubt, ...] = ()
    """The first few, beginning with those that bear on the result."""
    source: str = ""
    """A question that it comes from, to name if it turns out to be unusable."""

    @property
    def is_certain(self) -> bool:
        return len(self.values) == 1 and not isinstance(next(iter(self.values)), Span | Wildcard)


def exactly(value: Value) -> Possible:
    number = as_number(value)
    return Possible(frozenset([value if number is None else number]))


def following(values: Iterable[Alternative], operands: Sequence[Possible], more: Iterable[Doubt] = ()) -> Possible:
    """A result with these values, which takes over its operands' doubts."""
    doubts: dict[str, Doubt] = {}
    open_ones = [doubt for operand in operands if not operand.is_certain for doubt in operand.doubts]
    for doubt in (*open_ones, *more, *(doubt for operand in operands for doubt in operand.doubts)):
        doubts.setdefault(doubt.question, doubt)
    source = next((operand.source for operand in operands if operand.source), "")
    return Possible(_few(frozenset(values)), tuple(doubts.values())[:_MOST_DOUBTS], source)


def as_condition(possible: Possible) -> Possible:
    """TRUE, FALSE or both. REDCap takes any text for true, even "N" or "unknown"."""
    values: set[Alternative] = set()
    doubts = []
    for value in possible.values:
        if isinstance(value, Fraction | Span):
            values.update(TRUE if sign else FALSE for sign in spans.signs(value, FALSE))
        elif isinstance(value, Wildcard):
            values.update((TRUE, FALSE))
        elif isinstance(value, Answer) and kind_of(value) == "text":
            values.update((TRUE, FALSE))
            doubts.append(Doubt(value.question, is_unanswered=False))
        else:
            values.add(TRUE if value else FALSE)
    return following(values, [possible], sorted(doubts))


def as_calculated(possible: Possible) -> Possible:
    """As a calculated field would hold it, with its decimals rounded."""

    def rounded(bound: spans.Bound) -> spans.Bound:
        return bound if isinstance(bound, float) else Fraction(as_stored(bound))

    def stored(value: Alternative) -> Alternative:
        if isinstance(value, Span):
            return Span(rounded(value.low), rounded(value.high))
        return Fraction(as_stored(value)) if isinstance(value, Fraction) else value

    return possible._replace(values=frozenset(map(stored, possible.values)))


class Evaluation:
    """One expression, for one record.

    `stored` gives the values as they are. `possible` gives what a field could hold; its second argument says that the
    expression tests the field for a blank, which makes a blank an answer like any other. `codes` gives the choices
    that a term can only be one of, if there are such.
    """

    def __init__(
        self,
        expression: Expression,
        stored: Lookup,
        possible: Callable[[Reference, bool], Possible],
        *,
        codes: Callable[[Term], Collection[str]] = lambda term: (),
        heeds_blank_tests: bool = True,
    ) -> None:
        self._term, self._stored, self._possible, self._codes = expression.term, stored, possible, codes
        self._tested = _tested_for_blank(expression) if heeds_blank_tests else frozenset()

    def result(self, *, blank_is_expected: bool = False) -> Possible:
        return self._visit(self._term, blank_is_expected)

    def result_of(self, part: Term) -> Possible:
        """Of one of the expression's conditions. A test for a blank elsewhere in the expression still counts."""
        return self._visit(part)

    def _visit(self, term: Term, blank_is_expected: bool = False) -> Possible:
        expected = blank_is_expected or (bool(self._tested) and term in self._tested)
        match term:
            case Constant() | Clock():
                return exactly(term.evaluate(self._stored))
            case Field(reference):
                return self._possible(reference, expected)
            case Comparison((chosen, Constant(value)) | (Constant(value), chosen), symbol) if (
                symbol not in ORDERING
                and is_no_code(value, self._codes(chosen))
                and (held := self._visit(chosen)).values != {BLANK}
            ):
                # Such as a label: nobody can tell which answer was meant.
                return Possible(frozenset([TRUE, FALSE]), (Doubt(held.source, is_unanswered=False),), held.source)
            case Comparison((left, right), symbol):
                return _compare(self._visit(left), symbol, self._visit(right))
            case Junction(parts, needs_all):
                return _join([as_condition(self._visit(each)) for each in parts], FALSE if needs_all else TRUE)
            case Call((test, when_true, when_false), "if"):
                condition = as_condition(self._visit(test))
                branches = {TRUE: when_true, FALSE: when_false}
                taken = [self._visit(each, expected) for truth, each in branches.items() if truth in condition.values]
                either = following((value for each in taken for value in each.values), taken)
                return following(either.values, [condition, either])._replace(source=either.source or condition.source)
        # A test for a blank covers the operands too, if it is their blanks that it would find.
        expected = expected and term.evaluate(self._stored) == BLANK
        operands = [self._visit(operand, expected) for operand in term.operands]
        if isinstance(term, Arithmetic):
            result = operands[0]
            for symbol, operand in zip(term.symbols, operands[1:], strict=True):
                result = _calculate(symbol, [result, operand], expected)
            return result
        if term.function == "datediff":
            return _datediff(operands, expected)
        if term.function in SUMMARIES:
            return _summarize(term.function, [_as_numbers(operand, expected) for operand in operands])
        return _calculate(term.function, operands, expected)


@lru_cache(maxsize=1024)
def _tested_for_blank(expression: Expression) -> frozenset[Term]:
    return frozenset(
        operand
        for term in walk(expression.term)
        if isinstance(term, Comparison) and term.symbol not in ORDERING and Constant(BLANK) in term.operands
        for operand in term.operands
    )


def _few(values: frozenset[Alternative]) -> frozenset[Alternative]:
    """Too many to go through one by one are replaced by fewer that cover them."""
    if len(values) <= _MOST_VALUES:
        return values
    numbers = [value for value in values if isinstance(value, Fraction | Span)]
    others = values.difference(numbers)
    return others | {spans.covering(numbers)} if len(others) < _MOST_VALUES else frozenset([ANYTHING])


def _join(conditions: list[Possible], decisive: Fraction) -> Possible:
    """One false condition decides an "and", and one true condition an "or", whatever the others are."""
    if deciding := [each for each in conditions if each.values == {decisive}]:
        return min(deciding, key=lambda each: len(each.doubts))
    return following((value for each in conditions for value in each.values), conditions)


def _compare(left: Possible, symbol: str, right: Possible) -> Possible:
    compare, doubts = OPERATORS[symbol], []
    values: set[Alternative] = set()
    for first, second in product(left.values, right.values):
        if isinstance(first, Fraction | Span) and isinstance(second, Fraction | Span):
            values.update(compare(sign, FALSE) for sign in spans.signs(first, second))
        elif symbol in ORDERING and BLANK in (first, second):
            values.add(FALSE)
        elif isinstance(first, Wildcard) or isinstance(second, Wildcard):
            values.update((TRUE, FALSE))
        else:
            # Beside something that is no number, one number does as well as another.
            one, other = (FALSE if isinstance(each, Span) else each for each in (first, second))
            if BLANK in (one, other) or are_comparable(one, symbol, other):
                values.add(compare(_plain(one), _plain(other)))
            else:
                values.update((TRUE, FALSE))
                doubts.append(_blame([one, other], left.source or right.source))
    return following(values, [left, right], sorted(doubts))


def _plain(value: Fraction | Answer | str) -> Value:
    return value if isinstance(value, Fraction) else text_of(value)


def _blame(values: Iterable[Alternative], otherwise: str) -> Doubt:
    """Mere text is likelier to be at fault than a date or a time."""
    answers = sorted((each for each in values if isinstance(each, Answer)), key=lambda each: kind_of(each) != "text")
    return Doubt(answers[0].question if answers else otherwise, is_unanswered=False)


def _as_numbers(possible: Possible, blank_is_expected: bool) -> Possible:
    """Only numbers and BLANK. An answer such as "9 years" stands for a number that is not known."""
    values: set[Alternative] = set()
    doubts = []
    for value in possible.values:
        if isinstance(value, Wildcard):
            values.update((ANY_NUMBER, BLANK))
        elif isinstance(value, Answer) and not blank_is_expected:
            values.add(ANY_NUMBER)
            doubts.append(Doubt(value.question, is_unanswered=False))
        else:
            values.add(value if isinstance(value, Fraction | Span) else BLANK)
    return following(values, [possible], sorted(doubts))


def _numbers_in(possible: Possible) -> list[Number]:
    return [value for value in possible.values if isinstance(value, Fraction | Span)]


def _results(operation: str, operands: Collection[Possible]) -> set[Alternative]:
    return {result for numbers in product(*map(_numbers_in, operands)) for result in spans.apply(operation, *numbers)}


def _calculate(operation: str, operands: Sequence[Possible], blank_is_expected: bool) -> Possible:
    operands = [_as_numbers(operand, blank_is_expected) for operand in operands]
    values, doubts = _results(operation, operands), []
    if BLANK in values and not blank_is_expected:
        # Numbers that give no result, as in a division by zero. The last operand is the divisor.
        values.add(ANY_NUMBER)
        doubts.append(Doubt(operands[-1].source or operands[0].source, is_unanswered=False))
    if any(BLANK in operand.values for operand in operands):
        values.add(BLANK)
    return following(values, operands, doubts)


def _summarize(function: str, operands: list[Possible]) -> Possible:
    def skipping_blanks(so_far: Possible, operand: Possible) -> Possible:
        values = _results("+" if function in ("sum", "mean") else function, [so_far, operand])
        for one, other in ((so_far, operand), (operand, so_far)):
            if BLANK in one.values:
                values.update(other.values)
        return Possible(_few(frozenset(values)))

    result = reduce(skipping_blanks, operands)
    if function != "mean" or not _numbers_in(result):
        return following(result.values, operands)
    counted = [operand for operand in operands if operand.values != {BLANK}]
    if not any(BLANK in operand.values for operand in counted):
        return following(_results("/", [result, exactly(Fraction(len(counted)))]), operands)
    # However many are counted, a mean lies between the least and the greatest.
    between = spans.covering(number for operand in counted for number in _numbers_in(operand))
    return following(result.values & {BLANK} | {between}, operands)


def _datediff(operands: list[Possible], blank_is_expected: bool) -> Possible:
    if any(operand.values == {BLANK} for operand in operands[:3]):
        return following([BLANK], operands)
    either: set[Alternative] = {NOT_NEGATIVE if len(operands) == 3 else ANY_NUMBER, BLANK}
    certain = [value for operand in operands for value in operand.values if not isinstance(value, Span | Wildcard)]
    if not all(operand.is_certain for operand in operands):
        return following(either, operands)
    start, end, *options = map(_plain, certain)
    result = datediff(start, end, *options)
    if result != BLANK or blank_is_expected:
        return following([result], operands)
    at_fault = operands[0] if datediff(start, start, *options) == BLANK else operands[1]
    source = at_fault.source or operands[0].source or operands[1].source
    return following(either, operands, [Doubt(source, is_unanswered=False)])
