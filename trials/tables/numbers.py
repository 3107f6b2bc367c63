"""The one rule for what points and commas mean in a file's numbers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from .table import Table

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}", re.ASCII)
_FRACTION = re.compile(r"[+-]?\d*([,.])\d+(?:[eE][+-]?\d+)?", re.ASCII)
_POINT_ZERO = re.compile(r"[0-9]+[.,]0")
_DAMAGED = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]+|#(?:N/A|REF!|VALUE!|NAME\?|NUM!|DIV/0!)")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([,. '\u2019\xa0\u202f])\d{3}(?:\2\d{3})*)(?:(?!\2)([,.])(\d+))?", re.ASCII)


class DoubtfulNumber(ValueError):
    """The message completes a sentence about the cell."""


def could_be_thousands(text: str) -> bool:
    """1.250 and 1,250 are each a little over one in some countries, and over a thousand in others."""
    return bool(_EITHER.fullmatch(text))


@dataclass(frozen=True)
class NumberStyle:
    decimal_mark: str
    """Blank where the file does not show which it uses, or shows both."""
    commas_group: bool = False
    """A number such as 12,500.5 or 1,000,000 shows that commas separate thousands, and none shows otherwise."""

    @classmethod
    def of(cls, table: Table, columns: Iterable[int]) -> "NumberStyle":
        """Judges by the sure decimals, such as 3.5 or 0,125, in these columns."""
        cells = {row.cells[column] for column in columns for row in table.rows}
        marks = {mark for cell in cells if (mark := _sure_mark(cell))}
        if marks == {"."} and any(map(_has_thousands_comma, cells)):
            return cls(".", commas_group=True)
        if not marks and not table.decimal_comma:
            return cls(".")
        return cls(marks.pop() if len(marks) == 1 else "")

    def plain(self, text: str) -> str:
        """With a decimal point and no thousands separators. Text that is no number is returned as it is."""
        if text.isdigit():
            return text
        text = text.replace("\N{MINUS SIGN}", "-")
        if could_be_thousands(text) and not (self.commas_group and "," in text):
            if text[-4] != self.decimal_mark:
                mark = "point" if text[-4] == "." else "comma"
                raise DoubtfulNumber(
                    f"has a {mark} that could be a decimal mark or a thousands separator: remove any separators, "
                    "add a 0 to such decimals, or save the file as a workbook"
                )
        elif grouped := _GROUPED.fullmatch(text):
            return grouped[1].replace(grouped[2], "") + (f".{grouped[4]}" if grouped[4] else "")
        return text.replace(",", ".") if _FRACTION.fullmatch(text) else text


def looks_damaged(name: str) -> bool:
    """Whether a name looks like a number that a spreadsheet has rounded (1.2E+15), or like an error (#N/A)."""
    return bool(_DAMAGED.fullmatch(name))


def without_point_zero(names: list[str]) -> list[str]:
    """Turn 12.0 back into 12, if a program has added ".0" to every name in the column."""
    return [name[:-2] for name in names] if all(map(_POINT_ZERO.fullmatch, names)) else names


def _has_thousands_comma(text: str) -> bool:
    grouped = None if could_be_thousands(text) else _GROUPED.fullmatch(text)
    return grouped is not None and grouped[2] == ","


def _sure_mark(text: str) -> str | None:
    text = text.removeprefix("\N{MINUS SIGN}")
    if could_be_thousands(text):
        return None
    if fraction := _FRACTION.fullmatch(text):
        return fraction[1]
    grouped = _GROUPED.fullmatch(text)
    return (grouped[3] or {",": ".", ".": ","}.get(grouped[2])) if grouped else None
