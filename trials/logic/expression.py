"""A checked expression, ready to be evaluated for any record."""

from dataclasses import dataclass, field
from functools import lru_cache

from .errors import LogicError
from .references import Lookup, Reference
from .terms import Term
from .values import as_stored, is_true

MAX_LENGTH = 20_000
_LONG = 1_000


@dataclass(frozen=True)
class Expression:
    text: str
    references: tuple[Reference, ...]
    """Every field that it mentions, in order of first use."""
    uses_clock: bool
    lacks_clock: bool
    """It asks what is before or after "today" or "now", but was given no clock, so compares with the bare word."""
    term: Term = field(repr=False, compare=False)

    def holds(self, lookup: Lookup) -> bool:
        """The result as a condition: blank and zero are false."""
        return is_true(self.term.evaluate(lookup))

    def calculate(self, lookup: Lookup) -> str:
        """The result as it is stored: "3" and never "3.0", "1" for true, and "" where there is none."""
        return as_stored(self.term.evaluate(lookup))


def parse(text: str, *, clock: bool = False) -> Expression:
    """Check and compile an expression. This is the only step that raises LogicError.

    Only with `clock` may it use "today" or "now". Without, the same values give the same result for ever.

    >>> parse("[age] >= 18").holds(lambda reference: "42")
    True
    """
    if len(text) > MAX_LENGTH:
        raise LogicError(f"The expression is longer than {MAX_LENGTH:,} characters. Split it into parts.")
    return (_few if len(text) > _LONG else _many)(text, clock)


def _compile(text: str, clock: bool) -> Expression:
    # Importing lark would slow the start of every command.
    from .compiler import compile_text

    term, references, uses_clock, lacks_clock = compile_text(text, clock)
    return Expression(text, references, uses_clock, lacks_clock, term)


# Room for the branching and the calculations of several projects of 2,500 fields.
_many = lru_cache(maxsize=16_384)(_compile)
# A long one takes up to a megabyte, and a script may send a new filter with every request.
_few = lru_cache(maxsize=128)(_compile)
