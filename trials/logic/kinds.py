"""Whether two values are of one kind, so that comparing them means something.

REDCap compares any others as text, by which "9 years" is more than 18, and 17:00 is before "9:00".
"""

from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple

from .dates import Now, stored_kind
from .operators import OPERATORS, ORDERING
from .values import BLANK, TRUE, Value

# Those of REDCap's missing data codes that stand for an answer nobody knows. NA and OTH are answers.
_UNKNOWN_CODES = ("NI", "UNK", "NASK", "ASKU", "NAV", "INV", "MSK")


class Answer(NamedTuple):
    """What a question holds, where that is not a number. Text that an expression itself supplies is a plain `str`."""

    text: str
    question: str
    is_choice: bool = False

    @property
    def says_unknown(self) -> bool:
        return self.text.upper() in _UNKNOWN_CODES


def text_of(value: Answer | str) -> str:
    return value.text if isinstance(value, Answer) else value


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def is_no_code(constant: Value, codes: Collection[str]) -> bool:
    """Whether a field with these choices can never equal the constant. Any field can be blank."""
    return bool(codes) and constant != BLANK and not any(OPERATORS["="](code, constant) == TRUE for code in codes)


def kind_of(value: Fraction | Answer | str) -> str:
    """One of "number", "date", "time" and "text"."""
    return "number" if isinstance(value, Fraction) else stored_kind(text_of(value)) or "text"


def are_comparable(left: Fraction | Answer | str, symbol: str, right: Fraction | Answer | str) -> bool:
    """Neither is blank, and a number is given as a Fraction."""
    if isinstance(left, Fraction) or isinstance(right, Fraction):
        other = right if isinstance(left, Fraction) else left
        return isinstance(other, Fraction) or (symbol not in ORDERING and _is_a_category(other))
    kinds = kind_of(left), kind_of(right)
    if kinds == ("text", "text"):
        return symbol not in ORDERING or _have_an_order(left, right)
    if kinds[0] == kinds[1]:
        return _is_precise_enough(text_of(left), symbol, text_of(right))
    other = left if kinds[0] == "text" else right
    return symbol not in ORDERING and _is_a_category(other) and (_is_choice(other) or not has_digit(text_of(other)))


def _is_choice(value: Answer | str) -> bool:
    return isinstance(value, Answer) and value.is_choice


def _is_a_category(value: Answer | str) -> bool:
    """Such as the choice "other" among numbered ones. It is surely not equal to a number, as "17 years" might be."""
    if isinstance(value, Answer):
        return value.is_choice and not value.says_unknown
    return kind_of(value) == "text"


def _have_an_order(left: Answer | str, right: Answer | str) -> bool:
    """Codes such as A to D have one. Typed text with digits, such as a date that is not year first, has none."""
    answers = [each for each in (left, right) if isinstance(each, Answer)]
    if any(answer.says_unknown for answer in answers):
        return False
    if all(answer.is_choice for answer in answers):
        return True
    return any(isinstance(each, str) and not has_digit(each) for each in (left, right))


def _is_precise_enough(left: str, symbol: str, right: str) -> bool:
    """Text order puts 9 March at 10:00 after 9 March, and 09:00:00 after 09:00."""
    shorter, longer = sorted((left, right), key=len)
    if left == right or not longer.startswith(shorter) or is_sound_order(len(left), symbol, len(right)):
        return True
    if len(shorter) == len("YYYY-MM-DD"):
        return False
    # A time without seconds is on the minute.
    return isinstance(longer, Now) or not longer.endswith(":00")


def is_sound_order(left_length: int, symbol: str, right_length: int) -> bool:
    """For dates or times of unequal precision. Text order is right about "before that day" and "from that day on"."""
    return symbol in (("<", ">=") if left_length > right_length else (">", "<="))
