"""What a number says under a spreadsheet's format code, such as 000 or 0%. The codes are those of ECMA-376, 18.8.31.

A format that only rounds or decorates is left out of account. Any other gives the text that saving as CSV gives, but
with no digit rounded away: three chances of 33% would not add up.
"""

import operator
import re
from dataclasses import dataclass
from decimal import Decimal
from unicodedata import category

_LONGEST_CODE = 255  # Excel's own limit.
_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|general|e[-+]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<[=>]?|>=?|=) *(-?[0-9]+(?:\.[0-9]+)?)\]")
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
# By the number of sections, how each compares with zero unless it states a condition.
_IMPLIED_COMPARISONS = {1: [""], 2: [">=", ""], 3: [">", "<", ""]}
_DIGITS = frozenset("0#?")
_DATE_OR_EXPONENT = frozenset((*"dmyhs", "e+", "e-"))
_CURRENCY_LETTERS = re.compile(r"(?:[^\W\d]|[./]){1,4}")
_NAME_ENDING = re.compile(r"[-/_.]?[0-9]|[-_]\w")
_SIGNS = "(+-\N{MINUS SIGN}▲△"  # A triangle is the minus of Japanese accounts.
_GROUP_MARKS = " ,.'\u2019\xa0\u202f"


class UnclearNumber(ValueError):
    """The cell shows one number and holds another, and either could be meant."""


@dataclass(frozen=True)
class _Pattern:
    """One section of a code. It is `before`, then each digit of `whole` with the text after it, then the decimals."""

    before: str = ""
    whole: tuple[tuple[str, str], ...] = ()
    decimals: int = 0
    after: str = ""
    is_percent: bool = False
    is_grouped: bool = False
    is_unclear: bool = False

    def show(self, number: str) -> str:
        if self.is_unclear:
            raise UnclearNumber
        if not self.whole:
            return self.before
        size = number.removeprefix("-")
        digits, _, fraction = (f"{Decimal(size).scaleb(2):f}" if self.is_percent else size).partition(".")
        digits, text = digits.lstrip("0"), ""
        for mark, following in reversed(self.whole):
            text = (digits[-1:] or ("0" if mark == "0" else "")) + following + text
            digits = digits[:-1]
        text = digits + text
        fraction = fraction.rstrip("0").ljust(self.decimals, "0")
        has_sign = size == number or "-" in self.before or self.before.startswith("(")
        shown = f"{'' if has_sign else '-'}{self.before}{text}{'.' if fraction else ''}{fraction}{self.after}"
        # The mark between thousands depends on the computer, so it cannot be part of a name.
        if self.is_grouped and len(text) > 3 and (self.before or text.startswith("0")):
            raise UnclearNumber
        return shown


@dataclass(frozen=True, eq=False)
class NumberFormat:
    sections: tuple[tuple[str, float, _Pattern | None], ...]
    """The first whose comparison holds is used. One without a pattern only rounds or decorates."""

    def show(self, number: str) -> str:
        """`number` is the stored value, written plainly."""
        if "E" not in number:  # Otherwise its last digits are gone, and its spelling must go on showing that.
            for comparison, bound, pattern in self.sections:
                if not comparison or _COMPARE[comparison](float(number), bound):
                    return pattern.show(number) if pattern else number
        return number


def telling_format(code: str) -> NumberFormat | None:
    """None if the format never changes what a number says."""
    if len(code) > _LONGEST_CODE:
        return NumberFormat((("", 0, _Pattern(is_unclear=True)),))
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    if len(parts) > 1 and "@" in parts[-1]:  # That section is for text.
        parts.pop()
    sections: list[tuple[str, float, _Pattern | None]] = []
    for tokens, implied in zip(parts, _IMPLIED_COMPARISONS[min(len(parts), 3)], strict=False):
        stated = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        comparison, bound = (stated[1], float(stated[2])) if stated else (implied, 0.0)
        sections.append((comparison, bound, _pattern(tokens, is_first=not sections and "<" not in comparison)))
    return NumberFormat(tuple(sections)) if any(pattern for _, _, pattern in sections) else None


def _pattern(tokens: list[str], *, is_first: bool) -> _Pattern | None:
    """None if the section only rounds or decorates. `is_first` means that it is the one for positive numbers."""
    tokens = ["0" if token.lower() in ("general", "@") else token for token in tokens]
    places = [at for at, token in enumerate(tokens) if token in _DIGITS]
    is_fraction = places and "/" in tokens[places[0] : places[-1] + 2]  # Such as # ?/? or # ?/4.
    if is_fraction or _DATE_OR_EXPONENT.intersection(map(str.lower, tokens)):
        return None
    if not places:
        # Words such as Yes and No say something. A dash or a blank for zero does not.
        words = _text(tokens)
        return _Pattern(words) if any(map(str.isalnum, words)) else None
    end = places[-1] + 1
    point = tokens.index(".", 0, end) if "." in tokens[:end] else end
    start = min(places[0], point)
    whole: list[tuple[str, str]] = []
    for token in tokens[start:point] or ["#"]:
        if token in _DIGITS:
            whole.append((token, ""))
        elif token != ",":
            whole[-1] = (whole[-1][0], whole[-1][1] + _text([token]))
    is_scaled = tokens[end : end + 1] == [","] or tokens[point - 1 : point + 1] == [",", "."]
    pattern = _Pattern(
        before=_text(tokens[:start]).lstrip(),
        whole=tuple(whole),
        decimals=tokens[point:end].count("0"),
        after=_text(tokens[end:]).rstrip(),
        is_percent="%" in tokens,
        is_grouped="," in tokens[start:point],
        is_unclear=is_scaled or tokens.count("%") > 1 or _text(tokens[point + 1 : end]).strip("0#? ") != "",
    )
    is_currency = any(token.startswith("[$") and _text([token]) for token in tokens[:start])
    is_negated = is_first and pattern.before.startswith("-")
    has_prefix = is_negated or not (is_currency or _is_decoration(pattern))
    return pattern if has_prefix or _changes_digits(pattern) else None


def _is_decoration(pattern: _Pattern) -> bool:
    """Whether all before the digits is a sign, a bracket or a currency. Letters are a currency only on an amount."""
    prefix = "".join(pattern.before.split()).strip(_SIGNS)
    is_amount = pattern.is_grouped or pattern.decimals == 2
    has_symbol = any(category(each) == "Sc" for each in prefix)
    return not prefix or has_symbol or (is_amount and bool(_CURRENCY_LETTERS.fullmatch(prefix)))


def _changes_digits(pattern: _Pattern) -> bool:
    is_padded = any(mark == "0" for mark, _ in pattern.whole[:-1])
    # Some people write the marks between thousands out, as in # ##0.
    is_split = any(text.strip(_GROUP_MARKS) for _, text in pattern.whole) or any(text for _, text in pattern.whole[-3:])
    return pattern.is_percent or pattern.is_unclear or is_padded or is_split or bool(_NAME_ENDING.match(pattern.after))


def _text(tokens: list[str]) -> str:
    return "".join(map(_literal, tokens))


def _literal(token: str) -> str:
    match token[0]:
        case '"':
            return token.strip('"')
        case "\\":
            return token[1:]
        case "[":  # A currency such as [$€-407], or else a colour or a condition.
            return token[2:-1].partition("-")[0] if token.startswith("[$") else ""
        case "_" | "*":  # These only align the number.
            return ""
    return token
