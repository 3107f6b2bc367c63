"""The parts of a checked expression. Each can evaluate itself, and other modules can look inside it."""

from collections.abc import Iterator
from dataclasses import dataclass

from .dates import Now
from .functions import FUNCTIONS
from .operators import OPERATORS
from .references import NOW, Lookup, Reference
from .values import FALSE, TRUE, Value, is_true


@dataclass(frozen=True, slots=True)
class Constant:
    value: Value

    def evaluate(self, lookup: Lookup) -> Value:
        return self.value


@dataclass(frozen=True, slots=True)
class Field:
    reference: Reference

    def evaluate(self, lookup: Lookup) -> Value:
        value = lookup(self.reference)
        return value if self.reference.code is None else value or "0"


@dataclass(frozen=True, slots=True)
class Clock:
    word: str
    """Either "today" or "now"."""

    def evaluate(self, lookup: Lookup) -> Value:
        return Now(lookup(NOW)) if self.word == "now" else lookup(NOW)[: len("YYYY-MM-DD")]


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """Operands with a symbol between each two, worked out from the left."""

    operands: tuple["Term", ...]
    symbols: tuple[str, ...]

    def evaluate(self, lookup: Lookup) -> Value:
        value = self.operands[0].evaluate(lookup)
        for position, symbol in enumerate(self.symbols, 1):
            value = OPERATORS[symbol](value, self.operands[position].evaluate(lookup))
        return value


@dataclass(frozen=True, slots=True)
class Comparison:
    operands: tuple["Term", "Term"]
    symbol: str

    def evaluate(self, lookup: Lookup) -> Value:
        left, right = self.operands
        return OPERATORS[self.symbol](left.evaluate(lookup), right.evaluate(lookup))


@dataclass(frozen=True, slots=True)
class Junction:
    """Conditions joined by "and", if it needs all of them, or else by "or"."""

    operands: tuple["Term", ...]
    needs_all: bool

    def evaluate(self, lookup: Lookup) -> Value:
        decide = all if self.needs_all else any
        return TRUE if decide(is_true(operand.evaluate(lookup)) for operand in self.operands) else FALSE


@dataclass(frozen=True, slots=True)
class Call:
    operands: tuple["Term", ...]
    function: str

    def evaluate(self, lookup: Lookup) -> Value:
        return FUNCTIONS[self.function].apply(*[operand.evaluate(lookup) for operand in self.operands])


Term = Constant | Field | Clock | Arithmetic | Comparison | Junction | Call


def walk(term: Term) -> Iterator[Term]:
    """The term and every term inside it, in the order written."""
    yield term
    if not isinstance(term, Constant | Field | Clock):
        for operand in term.operands:
            yield from walk(operand)
