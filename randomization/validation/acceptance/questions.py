"""The answers that a made-up participant can give to one question."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

from randomization.validation.acceptance.terms import field_at
from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import MOMENT_FORMATS, is_moment
from trials.dictionary.values import BadValue, clean_value, limits
from trials.logic.operators import ORDERING
from trials.logic.terms import Arithmetic, Call, Clock, Comparison, Field, Term, walk
from trials.logic.values import as_number, as_text

_MOST_CHOICES = 30
_USUAL_NUMBER, _LARGEST_NUMBER = 50, 100_000
_DAY = 86_400
_YEARS_BACK, _YEARS_AHEAD = 120, 10
# One of these fits each of REDCap's validations of text.
_TEXTS = (
    *("other", "12345", "1234", "1234567890", "nobody@example.org"),
    *("415 555 0100", "02 5550 1234", "K1A 0B1", "000-00-0000"),
)


@dataclass(frozen=True)
class Choices:
    codes: Sequence[str]

    @property
    def usual(self) -> str:
        return self.codes[0]

    def paths_from(self, answer: str) -> list[list[str]]:
        """Other answers, in runs that each lead away from this one. Choices have no order, so each is its own run."""
        return [[code] for code in self.codes if code != answer]

    def between(self, one: str, other: str) -> str | None:
        return None


class Scale(ABC):
    """Answers that have an order, counted in the smallest steps that the question takes."""

    low: int
    high: int
    usual: str
    landmarks: Sequence[int]
    """What the rules compare the answer with."""

    @abstractmethod
    def text(self, step: int) -> str: ...

    @abstractmethod
    def step(self, text: str) -> int: ...

    def paths_from(self, answer: str) -> list[list[str]]:
        """Downward and then upward, in strides that double."""
        here = self.step(answer or self.usual)
        strides = (sign * 2**power for power in range((self.high - self.low).bit_length()) for sign in (-1, 1))
        near = (each + offset for each in self.landmarks for offset in (-1, 0, 1))
        steps = {self.low, self.high, *near, *(here + stride for stride in strides)}
        within = sorted(each for each in steps if self.low <= each <= self.high)
        below, above = [each for each in within if each < here], [each for each in within if each > here]
        return [list(map(self.text, reversed(below))), list(map(self.text, above))]

    def between(self, one: str, other: str) -> str | None:
        """None if they are neighbors."""
        first, second = self.step(one), self.step(other)
        return self.text((first + second) // 2) if abs(first - second) > 1 else None

    def _set_range(self, field: FieldSpec, stated: tuple[str, str], low: int, high: int) -> None:
        """A value outside the stated range can be confirmed and saved, so a rule that names one is tried there."""
        is_strict = field.type == "slider" or field.has_tag("@FORCE-MINMAX")
        ends = [self.step(text) if text else None for text in stated]
        self.low, self.high = (default if end is None else end for end, default in zip(ends, (low, high), strict=True))
        if self.low > self.high:
            self.low, self.high = (
                (self.low, self.low + high - low) if stated[0] else (self.high - high + low, self.high)
            )
        if not (is_strict and stated[0]):
            self.low = min([self.low, *(each - 1 for each in self.landmarks)])
        if not (is_strict and stated[1]):
            self.high = max([self.high, *(each + 1 for each in self.landmarks)])


class Numbers(Scale):
    def __init__(self, field: FieldSpec, compared: Sequence[str]) -> None:
        numbers = [Decimal(each) for each in compared if as_number(each) is not None]
        fixed = [int(each[0]) for each in field.validation.split("_") if each.endswith("dp")]
        needed = max([1, *(-int(each.normalize().as_tuple().exponent) for each in numbers)])
        self._places = 0 if field.is_whole_number else fixed[0] if fixed else min(needed, 6)
        self.landmarks, stated = [self.step(str(each)) for each in numbers], limits(field)
        self._set_range(field, stated, 0, self.step(str(_LARGEST_NUMBER)))
        usual = self.landmarks[0] if self.landmarks else self.step(str(_USUAL_NUMBER))
        usual = sum(map(self.step, stated)) // 2 if all(stated) else usual
        self.usual = self.text(min(max(usual, self.low), self.high))

    def text(self, step: int) -> str:
        return f"{Decimal(step).scaleb(-self._places):f}"

    def step(self, text: str) -> int:
        return int(Decimal(text).scaleb(self._places))


class Moments(Scale):
    """Dates, times of day, or both. They are times on a wall, so their zone means nothing."""

    def __init__(self, field: FieldSpec, compared: Sequence[str], now: str) -> None:
        self._pattern = MOMENT_FORMATS[field.validation]
        self._has_day = "YYYY" in self._pattern
        self._seconds = 1 if "SS" in self._pattern else 60 if "HH" in self._pattern else _DAY
        self._midnight = datetime.combine(datetime.fromisoformat(now), time(), UTC)
        self.landmarks = []
        for each in compared:
            with suppress(ValueError):
                self.landmarks.append(self.step(each))
        if self._has_day:
            year, present = 365 * _DAY // self._seconds, self.step(now)
            self._set_range(field, limits(field, now), present - _YEARS_BACK * year, present + _YEARS_AHEAD * year)
            usual = present - max(3_600 // self._seconds, 1)
        else:
            last = (_DAY if "HH" in self._pattern else 3_600) // self._seconds - 1
            self._set_range(field, limits(field), 0, last)
            self.low, self.high, usual = max(self.low, 0), min(self.high, last), last // 2 + 1
        self.usual = self.text(min(max(usual, self.low), self.high))

    def text(self, step: int) -> str:
        written = (self._midnight + timedelta(seconds=step * self._seconds)).isoformat(" ")
        start = 0 if self._has_day else 11 if "HH" in self._pattern else 14
        return written[start : start + len(self._pattern)]

    def step(self, text: str) -> int:
        if not self._has_day:
            text = f"{self._midnight.date()} {'' if 'HH' in self._pattern else '00:'}{text}"
        since = datetime.fromisoformat(text).replace(tzinfo=UTC) - self._midnight
        return since // timedelta(seconds=self._seconds)


Question = Choices | Scale


def question_for(reference: str, field: FieldSpec, rules: Term, now: str) -> Question:
    """`rules` holds every term that reads the answer. For plain text they alone say what kind of answer it is."""
    uses = [each for each in walk(rules) if field_at(reference) in getattr(each, "operands", ())]
    compared = list(dict.fromkeys(value for use in uses for value in _constants_in(use)))
    if field.choices:
        named = [code for code in field.choices if code in compared]
        kept = {*named, *list(field.choices)[: len(named) + _MOST_CHOICES]}
        return Choices([code for code in field.choices if code in kept])
    if is_moment(field):
        return Moments(field, compared, now)
    if field.is_numeric:
        return Numbers(field, compared)
    is_ordered = any(isinstance(use, Comparison) and use.symbol in ORDERING for use in uses)
    functions = {use.function for use in uses if isinstance(use, Call)} - {"if"}
    if "datediff" in functions or (is_ordered and any(each[4:5] == "-" for each in compared)):
        return Moments(FieldSpec(field.name, field.form, validation="date_ymd"), compared, now)
    if is_ordered or functions or any(isinstance(use, Arithmetic) for use in uses):
        return Numbers(field, compared)
    # Where a rule expects a number, words would be refused as unusable.
    alike = [each[:-1] + digit for each in compared if each.isdecimal() for digit in "0123456789"]
    other = next((each for each in (*alike, *_TEXTS) if each not in compared and _is_valid(field, each)), _TEXTS[0])
    return Choices([*(each for each in compared if _is_valid(field, each)), other])


def _constants_in(use: Term) -> Iterator[str]:
    """A negative number is stored as a sum, so whatever reads no field and no clock counts."""
    for operand in use.operands if isinstance(use, Comparison) else ():
        is_constant = not any(isinstance(each, Clock | Field) for each in walk(operand))
        if is_constant and (text := as_text(operand.evaluate(lambda _: ""))):
            yield text


def _is_valid(field: FieldSpec, text: str) -> bool:
    try:
        return bool(clean_value(field, text))
    except BadValue:
        return False
