"""Turns a syntax tree into terms, checking what the grammar cannot."""

from lark import Token

from .dates import SECONDS_IN, unit_seconds
from .errors import LogicError, error_at, shortened
from .functions import FUNCTIONS
from .operators import ORDERING
from .references import EVENT_NAME, Reference, read_reference
from .syntax import Node, syntax_tree
from .terms import Arithmetic, Call, Clock, Comparison, Constant, Field, Junction, Term
from .values import BLANK, FALSE, MAX_DIGITS, TRUE, Value, as_number

MAX_DEPTH = 100

# REDCap's manual has formulas write NaN, with or without quotes, for a blank.
_NOT_A_NUMBER = "NaN"
_CONSTANTS: dict[str, Value] = {"true": TRUE, "false": FALSE, _NOT_A_NUMBER.lower(): BLANK}
_CLOCK_WORDS = ("today", "now")


def compile_text(text: str, clock: bool) -> tuple[Term, tuple[Reference, ...], bool, bool]:
    """Also gives the references, whether "today" or "now" is used, and whether one is meant but read as text."""
    compiler = _Compiler(text, clock)
    term = compiler.compile(syntax_tree(text), depth=0)
    return term, tuple(compiler.references), compiler.uses_clock, compiler.lacks_clock


class _Compiler:
    def __init__(self, text: str, clock: bool) -> None:
        self._text, self._has_clock = text, clock
        self._open_datediffs = 0
        self.uses_clock = self.lacks_clock = False
        self.references: dict[Reference, None] = {}

    def compile(self, node: Node, depth: int) -> Term:
        if isinstance(node, Token):
            return self._leaf(node)
        if depth >= MAX_DEPTH:
            raise LogicError(f"The expression is nested more than {MAX_DEPTH} levels deep. Split it into parts.")
        parts, depth = node.children, depth + 1
        match node.data:
            case "group":
                return self.compile(parts[0], depth)
            case "signed":
                return Arithmetic((Constant("0"), self.compile(parts[1], depth)), (str(parts[0]),))
            case "call":
                return self._call(parts[0], parts[1:], depth)
            case "any_of" | "all_of":
                return Junction(self._each(parts, depth), needs_all=node.data == "all_of")
            case "comparison" if len(parts) > 3:
                raise self._error(parts[3], 'comparisons cannot be chained. Join them with "and": 1 < [x] and [x] < 5.')
            case "comparison":
                side = self._ordered if parts[1] in ORDERING else self._equated
                return Comparison((side(parts[0], depth), side(parts[2], depth)), str(parts[1]))
            case _:
                return Arithmetic(self._each(parts[::2], depth), tuple(map(str, parts[1::2])))

    def _each(self, nodes: list[Node], depth: int) -> tuple[Term, ...]:
        return tuple([self.compile(node, depth) for node in nodes])

    def _equated(self, node: Node, depth: int) -> Term:
        """A number keeps its spelling, which matters beside a record's name: 007 is not 7."""
        term = self.compile(node, depth)
        while not isinstance(node, Token) and node.data == "group":
            node = node.children[0]
        return Constant(str(node)) if isinstance(node, Token) and node.type == "NUMBER" else term

    def _ordered(self, node: Node, depth: int) -> Term:
        """As text, "today" would come after every date."""
        if isinstance(node, Token) and node.type == "STRING" and node[1:-1].lower() in _CLOCK_WORDS:
            if self._has_clock:
                return self._clock(node)
            # Not refused here: a design that was frozen with such a rule must still replay.
            self.lacks_clock = True
        return self.compile(node, depth)

    def _leaf(self, token: Token) -> Term:
        written = str(token)
        if token.type == "REFERENCE":
            reference = read_reference(written, self._text, token.start_pos or 0)
            if reference != EVENT_NAME:
                self.references[reference] = None
            return Field(reference)
        if token.type == "STRING":
            if written[1:-1] == _NOT_A_NUMBER:
                return Constant(BLANK)
            is_clock = self._open_datediffs and written[1:-1].lower() in _CLOCK_WORDS
            return self._clock(token) if is_clock else Constant(written[1:-1])
        if token.type == "NUMBER":
            if (number := as_number(written)) is None:
                raise self._error(token, f"this number has more than {MAX_DIGITS} digits.")
            return Constant(number)
        if written.lower() in _CONSTANTS:
            return Constant(_CONSTANTS[written.lower()])
        if written.lower() in FUNCTIONS:
            raise self._error(token, f"{written} is a function. Write {FUNCTIONS[written.lower()].usage}.")
        word = shortened(written)
        raise self._error(token, f'{word} means nothing by itself. Write [{word}] for a field, or "{word}" for text.')

    def _call(self, name: Node, arguments: list[Node], depth: int) -> Term:
        function = FUNCTIONS.get(str(name).lower())
        if function is None:
            raise self._error(
                name, f"the function {shortened(str(name))} is not supported. These are: {', '.join(FUNCTIONS)}."
            )
        if len(arguments) < function.fewest:
            raise self._error(name, f"{name} has too few arguments. Write {function.usage}.")
        if function.most is not None and len(arguments) > function.most:
            raise self._error(name, f"{name} has too many arguments. Write {function.usage}.")
        compile_arguments = self._datediff_arguments if str(name).lower() == "datediff" else self._each
        return Call(compile_arguments(arguments, depth), str(name).lower())

    def _datediff_arguments(self, arguments: list[Node], depth: int) -> tuple[Term, ...]:
        unit = arguments[2]
        if isinstance(unit, Token) and unit.type != "REFERENCE" and not unit_seconds(unit[1:-1]):
            raise self._error(unit, f"the unit of datediff must be in quotes, and one of {', '.join(SECONDS_IN)}.")
        self._open_datediffs += 1
        operands = self._each(arguments, depth)
        self._open_datediffs -= 1
        return operands

    def _clock(self, token: Token) -> Term:
        if not self._has_clock:
            raise self._error(
                token,
                f"{token} would give another result when this is checked later. "
                "Use a date field, or a calculated field that has this datediff.",
            )
        self.uses_clock = True
        return Clock(token[1:-1].lower())

    def _error(self, token: Node, cause: str) -> LogicError:
        assert isinstance(token, Token)
        return error_at(self._text, token.start_pos or 0, cause)
