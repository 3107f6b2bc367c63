"""Spells an .ods file's number styles as Excel's format codes, so that one rule serves every kind of workbook."""

from functools import cache

from ..number_formats import NumberFormat, telling_format
from .styles import check_counts

_NUMBER_STYLES = ("number:number-style", "number:percentage-style", "number:currency-style", "number:text-style")
_TEXTS = ("number:text", "number:currency-symbol", "number:embedded-text")
_FIXED = {"number:fraction": "?/?", "number:scientific-number": "0E+0", "number:text-content": "@"}
# Anything longer is refused where it is used, so no more of it need be kept.
_LONGEST = 256
_MOST_PARENTS = 20


class OdsStyles:
    """Is told of the elements of styles.xml, and of those in content.xml that are outside the tables."""

    def __init__(self) -> None:
        self._codes: dict[str, str] = {}
        self._conditions: dict[str, list[tuple[str, str]]] = {}
        self._cell_styles: dict[str, tuple[str, str]] = {}
        self._name = self._kind = self._text = ""
        self._digits: list[str] = []
        self._decimals, self._position = "", 0
        self._number_format = cache(self._read_number_style)

    def telling(self) -> dict[str, NumberFormat]:
        """By the name of the cell style."""
        return {name: found for name in self._cell_styles if (found := self._number_format(self._inherited(name)))}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        get, self._text = attributes.get, ""
        if tag == "style:style" and get("style:family") == "table-cell":
            self._cell_styles[get("style:name", "")] = (
                get("style:data-style-name", ""),
                get("style:parent-style-name", ""),
            )
        elif tag in _NUMBER_STYLES:
            self._name, self._kind = get("style:name", ""), tag
            self._codes[self._name], self._conditions[self._name] = "", []
        elif self._kind:
            self._start_part(tag, attributes)
        check_counts(len(self._codes), len(self._cell_styles))

    def text(self, text: str) -> None:
        self._text = (self._text + text)[:_LONGEST]

    def end(self, tag: str) -> None:
        if tag == self._kind:
            self._kind = ""
        elif self._kind and tag == "number:number":
            self._add("".join(reversed(self._digits)) + self._decimals)
        elif self._kind and tag in _TEXTS:
            quoted = '"' + self._text.replace('"', '"\\""') + '"'
            if tag == "number:embedded-text":
                self._digits += "#" * (self._position + 1 - len(self._digits))
                self._digits[self._position] = (self._digits[self._position] + quoted)[:_LONGEST]
            elif tag == "number:currency-symbol":
                self._add(f"[${self._text}]")
            else:
                self._add(quoted.replace("%", '"%"', 1) if self._kind == "number:percentage-style" else quoted)

    def _start_part(self, tag: str, attributes: dict[str, str]) -> None:
        def number(name: str, default: int = 0) -> int:
            return max(0, min(int(attributes.get(name, default)), _LONGEST))

        if tag == "number:number":
            self._digits = ["0"] * number("number:min-integer-digits", 1) or ["#"]  # From right to left.
            if attributes.get("number:grouping") == "true":
                self._digits += ["#"] * (4 - len(self._digits))
                self._digits[3] += ","
            places = number("number:min-decimal-places", number("number:decimal-places"))
            is_scaled = float(attributes.get("number:display-factor", 1)) != 1
            self._decimals = ("." + "0" * places if places else "") + ("," if is_scaled else "")
        elif tag == "number:embedded-text":
            self._position = number("number:position")
        elif tag == "style:map" and len(self._conditions[self._name]) < 3:
            condition = attributes.get("style:condition", "").removeprefix("value()").replace("!=", "<>")
            self._conditions[self._name].append((condition[:_LONGEST], attributes.get("style:apply-style-name", "")))
        elif tag in _FIXED:
            self._add(_FIXED[tag])

    def _add(self, piece: str) -> None:
        self._codes[self._name] = (self._codes[self._name] + piece)[:_LONGEST]

    def _inherited(self, cell_style: str) -> str:
        """The name of its number style, or else of its nearest ancestor's."""
        for _ in range(_MOST_PARENTS):
            number_style, cell_style = self._cell_styles.get(cell_style, ("", ""))
            if number_style or not cell_style:
                break
        return number_style

    def _read_number_style(self, name: str) -> NumberFormat | None:
        if name not in self._codes:
            return None
        sections = [f"[{condition}]{self._codes.get(other, '')}" for condition, other in self._conditions[name]]
        return telling_format(";".join([*sections, self._codes[name]]))
