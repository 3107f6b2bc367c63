"""The parts of an expression in the questions' own words, for people who do not read formulas."""

from dataclasses import dataclass

from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import is_moment
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema
from trials.dictionary.values import as_typed, by_value
from trials.logic import EVENT_NAME
from trials.logic.operators import OPERATORS, ORDERING
from trials.logic.terms import Arithmetic, Call, Clock, Comparison, Constant, Field, Junction, Term
from trials.logic.values import BLANK, Value, as_text, is_true

_OPPOSITE = {"=": "<>", "==": "<>", "<>": "=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_AMOUNTS = {"<": "below", "<=": "at most", ">": "above", ">=": "at least"}
_MOMENTS = {"<": "before", "<=": "no later than", ">": "after", ">=": "no earlier than"}
_SYMBOLS = {"*": "\N{MULTIPLICATION SIGN}", "/": "\N{DIVISION SIGN}", "-": "\N{MINUS SIGN}", "^": "to the power of"}
_UNITS = {"y": "years", "M": "months", "d": "days", "h": "hours", "m": "minutes", "s": "seconds"}
_FUNCTIONS = {"abs": "absolute value", "max": "greatest", "min": "least", "sqrt": "square root"}
_ROUNDINGS = {"round": "rounded", "rounddown": "rounded down", "roundup": "rounded up"}


@dataclass(frozen=True)
class LogicWords:
    """For an expression that is read at this event."""

    schema: Schema
    event: str

    def requirement(self, term: Term, *, negated: bool = False) -> tuple[str, str]:
        """What a condition is about, and what that must be: "Age" and "at least 18"."""
        if not isinstance(term, Comparison):
            if (question := self._question(term)) and question.choices:
                codes = [code for code in question.choices if is_true(code) != negated]
                return self.name(term), _any_of(question, codes)
            return self.name(term), "zero or blank" if negated else "neither zero nor blank"
        (subject, other), symbol = term.operands, _OPPOSITE[term.symbol] if negated else term.symbol
        if isinstance(subject, Constant):
            subject, other, symbol = other, subject, _MIRRORED.get(symbol, symbol)
        return self.name(subject), self._wanted(self._question(subject), symbol, other)

    def condition(self, term: Term) -> str:
        """A whole condition as a clause: "Age is at least 18 and Consent is Yes"."""
        if not isinstance(term, Junction):
            return " is ".join(self.requirement(term))
        parts = (
            f"({self.condition(each)})" if isinstance(each, Junction) else self.condition(each)
            for each in term.operands
        )
        return (" and " if term.needs_all else " or ").join(parts)

    def name(self, term: Term) -> str:
        match term:
            case Constant(value):
                return as_text(value) or "blank"
            case Clock(word):
                return word
            case Field(used):
                reference = qualify(used, self.event)
                if reference not in self.schema.references and used.field in self.schema.fields:
                    return self.schema.fields[used.field].title
                return "the event" if used == EVENT_NAME else self.schema.title(reference)
            case Arithmetic((Constant("0"), signed), (sign,)):
                return _SYMBOLS.get(sign, sign) + self._inner(signed)
            case Arithmetic((first, *others), symbols):
                steps = (
                    f"{_SYMBOLS.get(sign, sign)} {self._inner(each)}"
                    for sign, each in zip(symbols, others, strict=True)
                )
                return " ".join([self._inner(first), *steps])
            case Comparison():
                return " is ".join(self.requirement(term))
            case Junction(parts, needs_all):
                return (" and " if needs_all else " or ").join(map(self._inner, parts))
        assert isinstance(term, Call)
        return self._call(term)

    def _call(self, call: Call) -> str:
        first, *others = names = [self._inner(operand) for operand in call.operands]
        if call.function == "if":
            return f"{others[0]} if {first}, otherwise {others[1]}"
        if call.function == "datediff":
            return f"{_UNITS.get(others[1], others[1])} between {first} and {others[0]}"
        if call.function in _ROUNDINGS:
            places = f" to {others[0]} decimal places" if others else ""
            return f"{first}, {_ROUNDINGS[call.function]}{places}"
        return f"the {_FUNCTIONS.get(call.function, call.function)} of {', '.join(names)}"

    def _inner(self, term: Term) -> str:
        return self.name(term) if isinstance(term, Constant | Field | Clock) else f"({self.name(term)})"

    def _wanted(self, question: FieldSpec | None, symbol: str, other: Term) -> str:
        is_unequal = symbol in ("<>", "!=")
        if other == Constant(BLANK) and symbol not in ORDERING:
            return "answered" if is_unequal else "blank"
        shown = self.name(other)
        if question and isinstance(other, Constant):
            if symbol in ORDERING and question.choices:
                passing = [code for code in question.choices if is_true(OPERATORS[symbol](code, other.value))]
                return _any_of(question, passing)
            shown = _as_answer(question, other.value)
        if symbol in ORDERING:
            return f"{(_MOMENTS if question and is_moment(question) else _AMOUNTS)[symbol]} {shown}"
        return f"anything but {shown}" if is_unequal else shown

    def _question(self, term: Term) -> FieldSpec | None:
        return self.schema.question(qualify(term.reference, self.event)) if isinstance(term, Field) else None


def _as_answer(question: FieldSpec, value: Value) -> str:
    text = as_text(value)
    code = next((code for code in question.choices if by_value(code) == by_value(text)), text)
    return as_typed(question, question.display(code))


def _any_of(question: FieldSpec, codes: list[str]) -> str:
    return " or ".join(map(question.display, codes)) or "none of its choices"
