"""Comparisons that would give a wrong answer, such as a date of birth against "31-12-2007".

REDCap's language compares as text whatever is not a number, so a date or time is put in order only by its like.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from randomization.design.spec import DesignSpec
from trials.dictionary.calculations import calculations
from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import MOMENT_FORMATS, is_date, is_moment, read_moment
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema, split_reference
from trials.dictionary.unknowns import branching_of
from trials.dictionary.values import BadValue
from trials.logic import Expression, LogicError, parse
from trials.logic.dates import datediff, stored_kind
from trials.logic.kinds import has_digit, is_no_code, is_sound_order
from trials.logic.operators import ORDERING
from trials.logic.terms import Arithmetic, Call, Clock, Comparison, Constant, Field, Term, walk
from trials.logic.values import as_number, as_text
from trials.tables import header_key

_CLOCKS = {"today": "date_ymd", "now": "datetime_seconds_ymd"}
_NUMBER = FieldSpec("", "", validation="number")


@dataclass(frozen=True)
class _Operand:
    """Something that one side of a comparison can be: what a field holds, or else a constant."""

    title: str
    field: FieldSpec | None = None
    text: str = ""
    """The constant, or arithmetic on constants as it is written: 2007-12-31, without quotes, is 1964."""

    @property
    def pattern(self) -> str:
        """How it is stored, if it is a date or a time."""
        if self.field is None or not is_moment(self.field):
            return ""
        pattern = MOMENT_FORMATS[self.field.validation]
        return "YYYY-MM-DD" + pattern[10:] if is_date(self.field) else pattern

    @property
    def is_free_text(self) -> bool:
        return self.field is not None and not (self.pattern or self.field.is_numeric or self.field.choices)


def comparison_errors(design: DesignSpec, schema: Schema, factors: Sequence[str] = ()) -> Iterator[str]:
    """Of the design's rules, and of all the logic that they, the design's fields or these factors depend on."""
    reader = _Reader(schema)
    for place, expression, event in _logic_used(design, schema, factors):
        problems = (problem for term in walk(expression.term) for problem in reader.problems(term, event))
        yield from (f"{place} {problem}" for problem in dict.fromkeys(problems))


def _logic_used(design: DesignSpec, schema: Schema, factors: Sequence[str]) -> Iterator[tuple[str, Expression, str]]:
    formulas = calculations(schema)
    references = [each for each in (*design.inputs, *factors) if each in formulas]
    try:
        references += design.rule_references
        if design.eligibility:
            yield "The eligibility rule", parse(design.eligibility), design.event
        for arm in (arm for arm in design.arms if arm.available_if):
            yield f'The availability rule of the arm "{arm.code}"', parse(arm.available_if), design.event
        references += design.visit_references
        for visit in design.visits:
            for what, text in visit.expressions.items():
                yield f"The {what} of the visit {visit.name}", parse(text), design.event
    except LogicError:
        pass  # Another check reports it.
    for reference, expression in logic_behind(schema, references).items():
        if expression:
            place = f"The {'formula' if reference in formulas else 'branching logic'} of {reference}"
            yield place, expression, split_reference(reference)[0]


def logic_behind(schema: Schema, references: Sequence[str]) -> dict[str, Expression | None]:
    """The formula or branching logic of each of these, then of whatever that uses, and so on."""
    formulas, pending, found = calculations(schema), list(references), dict[str, Expression | None]()
    for reference in (each for each in pending if each not in found):
        logic = formulas[reference].formula if reference in formulas else branching_of(schema, reference)
        found[reference] = logic
        pending += (qualify(used, split_reference(reference)[0]) for used in (logic.references if logic else ()))
    return found


class _Reader:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._calculated: dict[str, list[_Operand]] = {}
        for reference, calculation in calculations(schema).items():
            results = self._operands(calculation.formula.term, calculation.event)
            named = (replace(each, title=f"[{reference}]") if each.field else each for each in results)
            self._calculated[reference] = list(dict.fromkeys(named))

    def problems(self, term: Term, event: str) -> Iterator[str]:
        match term:
            case Comparison(sides, symbol):
                lefts, rights = (self._operands(side, event) for side in sides)
                for left, right in product(lefts, rights):
                    # A formula that gives either a number or a word may be asked whether it gave the word.
                    is_own_result = symbol not in ORDERING and (left in rights or right in lefts)
                    if not is_own_result and (problem := _comparison_problem(left, symbol, right)):
                        yield problem
                if symbol not in ORDERING:
                    yield from (*_code_problems(lefts, rights), *_code_problems(rights, lefts))
            case Call((start, end, _, *options), "datediff"):
                words = [as_text(option.value) for option in options if isinstance(option, Constant)]
                for pair in product(self._operands(start, event), self._operands(end, event)):
                    yield from _datediff_problems(pair, words)
            case Arithmetic(operands) | Call(operands) if not (isinstance(term, Call) and term.function == "if"):
                for operand in (each for part in operands for each in self._operands(part, event)):
                    if operand.pattern or stored_kind(operand.text):
                        yield f"calculates with {operand.title}, which is a date or time and no number. Use datediff."

    def _operands(self, term: Term, event: str) -> list[_Operand]:
        """A blank is left out, as anything may be compared with one."""
        match term:
            case Constant(value):
                text = as_text(value)
                return [_Operand(text if as_number(value) is not None else f'"{text}"', text=text)] if text else []
            case Clock(word):
                return [_Operand(f'"{word}"', FieldSpec("", "", validation=_CLOCKS[word]))]
            case Field(used):
                reference = qualify(used, event)
                if reference in self._calculated:
                    return self._calculated[reference]
                field = self._schema.question(reference)
                return [_Operand(str(used), field)] if field else []
            case Call((_, when_true, when_false), "if"):
                return [*self._operands(when_true, event), *self._operands(when_false, event)]
            case Arithmetic((Constant(first), Constant(second), Constant(third)), (("-", "-") | ("/", "/")) as symbols):
                written = symbols[0].join(map(as_text, (first, second, third)))
                return [_Operand(f"{written}, which without quotes is a number", _NUMBER, written)]
        return [_Operand("a number", _NUMBER)]


def _comparison_problem(left: _Operand, symbol: str, right: _Operand) -> str:
    if left.pattern and right.pattern:
        return _two_moments_problem(left, symbol, right)
    # The side that says most about the kind of value comes first.
    one, other = sorted((left, right), key=lambda each: (not each.pattern, each.field is None))
    if one.pattern:
        lengths = [len(each.pattern or each.text) for each in (left, right)]
        advice = _moment_advice(one, symbol, other, is_sound_order(lengths[0], symbol, lengths[1]))
    elif one.field and other.field is None:
        advice = _constant_advice(one, symbol, other.text)
    else:
        advice = ""
    return advice and f"compares {one.title} with {other.title}. {advice}"


def _code_problems(operands: list[_Operand], others: list[_Operand]) -> Iterator[str]:
    """For = and <>, where one side is always a choice and the other is a constant that is none of its codes."""
    if not operands or not all(each.field and each.field.choices for each in operands):
        return
    fields = [each.field for each in operands if each.field]
    for constant in (each for each in others if each.text):
        if all(is_no_code(constant.text, field.choices) for field in fields):
            codes, typed = fields[0].choices, header_key(constant.text)
            meant = fields[0].codes_by_label.get(typed) or [code for code in codes if header_key(code) == typed]
            advice = "Write " + " or ".join(f'"{code}" for {fields[0].display(code)}' for code in meant or codes)
            yield f"compares {operands[0].title} with {constant.title}, which is not one of its codes. {advice}."


def _two_moments_problem(left: _Operand, symbol: str, right: _Operand) -> str:
    shorter, longer = sorted((left, right), key=lambda each: len(each.pattern))
    if longer.pattern.startswith(shorter.pattern):
        is_to_the_minute = longer.title == '"now"' and "HH" in shorter.pattern
        if shorter.pattern == longer.pattern or is_to_the_minute:
            return ""
        if is_sound_order(len(left.pattern), symbol, len(right.pattern)):
            return ""
    advice = "Give both the same validation, or compare their datediff with a number."
    if '"today"' in (left.title, right.title) or '"now"' in (left.title, right.title):
        advice = 'Compare a date with "today", and a date and time with "now"; for a time alone, use datediff.'
    return f"compares {left.title}, which is {left.pattern}, with {right.title}, which is {right.pattern}. {advice}"


def _moment_advice(moment: _Operand, symbol: str, other: _Operand, order_is_sound: bool) -> str:
    assert moment.field
    stored = f"It is stored as {moment.pattern}, so"
    if other.field and not other.text:
        if other.field.is_numeric:
            return f"{stored} it is no number. Use datediff to get one."
        if other.field.choices and all(_is_stored_as(moment, code) for code in other.field.choices):
            return ""
        return f"{stored} give {other.title} the same validation."
    if other.text.lower() in _CLOCKS:
        # With an ordering it is the clock, or another check reports that there is none.
        return "" if symbol in ORDERING else f"Beside {symbol} that is only a word. Use <=, >= or datediff."
    kind = "date" if is_date(moment.field) else "time"
    is_like_it = _is_stored_as(moment, other.text) or (order_is_sound and stored_kind(other.text) == kind)
    if (is_like_it and other.field is None) or (symbol not in ORDERING and not has_digit(other.text)):
        return ""
    spelling = _spelling(moment.field, other.text)
    if not spelling:
        return f"{stored} write a real {kind} in that form, in quotes."
    if kind == "date" and "HH" in moment.pattern and ":" not in other.text:
        last = f"{spelling[:10]} 23:59:59"[: len(spelling)]
        return f'{stored} write "{spelling}" for the start of that day, or "{last}" for its end.'
    return f'{stored} write "{spelling}".'


def _constant_advice(operand: _Operand, symbol: str, text: str) -> str:
    """For a field that is not a date or a time."""
    assert operand.field
    if as_number(text) is not None or text in operand.field.choices or text.lower() in _CLOCKS:
        return ""
    has_numbered_choices = any(as_number(code) is not None for code in operand.field.choices)
    if operand.field.is_numeric or (has_numbered_choices and symbol in ORDERING):
        if symbol not in ORDERING and not has_digit(text):
            return ""
        if as_number(number := text.strip().replace(",", ".")) is not None and len(number.partition(".")[2]) != 3:
            return f"It is a number, so write {number}."
        return "It is a number, so compare it with a number, written like 1200 or 3.5."
    if operand.is_free_text and symbol in ORDERING and has_digit(text) and not stored_kind(text):
        spelling = _any_spelling(text)
        write = f'"{spelling}"' if spelling else 'a number, or a date or time as stored, such as "2024-03-09"'
        return f"They would be put in order as text. Give the field a validation, and write {write}."
    return ""


def _datediff_problems(pair: tuple[_Operand, _Operand], options: list[str]) -> Iterator[str]:
    has_date = set()
    for each in pair:
        if each.pattern == "MM:SS":
            yield f"gives datediff {each.title}, whose minutes and seconds it would read as hours and minutes."
        elif each.pattern:
            has_date.add("YYYY" in each.pattern)
        elif each.field is None and datediff(each.text, each.text, "d", *options) != "":
            has_date.add(datediff(each.text, "00:00", "d", *options) == "")
        elif each.text:
            spelling = _any_spelling(each.text)
            write = f'"{spelling}"' if spelling else 'a real date as "YYYY-MM-DD", or a time as "HH:MM"'
            yield f"gives datediff {each.title}, which it cannot read. Write {write}."
        elif each.field and each.field.is_numeric:
            yield f"gives datediff {each.title}, where it needs a date or a time."
    if len(has_date) > 1 and not any(each.title == '"now"' for each in pair):
        yield f"gives datediff {pair[0].title} and {pair[1].title}. It needs two dates or two times, not one of each."


def _is_stored_as(moment: _Operand, text: str) -> bool:
    return bool(stored_kind(text)) and len(text) == len(moment.pattern)


def _spelling(field: FieldSpec, text: str) -> str:
    """As the field would store it. A date is read in the field's order, or else in the only order that fits."""
    for order in (None, ""):
        try:
            return read_moment(field, text, order, needs_clock=False)
        except BadValue:
            continue
    return ""


def _any_spelling(text: str) -> str:
    kinds = ("time", "time_hh_mm_ss", "date_ymd", "datetime_ymd", "datetime_seconds_ymd")
    return next(filter(None, (_spelling(FieldSpec("", "", validation=kind), text) for kind in kinds)), "")
