"""From a file's cells to stored values. How one cell is to be read is judged by the whole file, never guessed."""

from collections.abc import Mapping
from functools import cache

from trials.dictionary.errors import BadValue
from trials.dictionary.fields import CHECKED, FieldSpec, OptionSpec
from trials.dictionary.moments import is_date, order_of, read_moment
from trials.dictionary.schema import Schema
from trials.dictionary.values import as_typed, clean_text, clean_value, plain_number
from trials.tables import DAY_FIRST, MONTH_FIRST, NumberStyle, Table, date_readings, header_key, orders_shown

_ORDER_WORDS = {DAY_FIRST: "day first", MONTH_FIRST: "month first"}
_TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


class CellReader:
    def __init__(
        self, schema: Schema, table: Table, columns: Mapping[int, FieldSpec], *, are_labels: bool, date_order: str
    ) -> None:
        """`are_labels` says that the headers are labels, and so the choices are likely to be."""
        self.notes: list[str] = []
        self._schema, self._columns, self._now = schema, columns, schema.now("")
        self._texts = cache(lambda at: {row.cells[at] for row in table.rows} - {""})
        numbers = [at for at, spec in columns.items() if spec.is_numeric and not spec.has_decimal_comma]
        self._style = NumberStyle.of(table, numbers)
        dates = [at for at, spec in columns.items() if is_date(spec)]
        self._orders = dict.fromkeys(dates, date_order) if date_order else self._date_orders(dates)
        self._spellings = {at: self._spelling(at, are_labels) for at, spec in columns.items() if spec.choices}
        self.read = cache(self._read)
        """Given a column's position and a cell that is not blank. Raises BadValue, or OutOfRange."""

    def is_spelling_of(self, at: int, text: str, stored: str) -> bool:
        """Whether an export of the stored value would have this cell."""
        spec = self._columns[at]
        if self._spellings.get(at, "codes") != "codes":
            return self._spellings[at] == "labels" and text == spec.display(stored)
        return text == (as_typed(spec, stored) if spec.has_decimal_comma else stored)

    def _read(self, at: int, text: str) -> str:
        spec = self._columns[at]
        if spec.choices:
            return self._choice(at, text)
        if at in self._orders:
            # A workbook gives midnight as the date alone.
            text = read_moment(spec, clean_text(text), self._orders[at], needs_clock=False)
        elif spec.is_numeric and not (spec.has_decimal_comma and "," in text and "." not in text):
            text = as_typed(spec, plain_number(self._style, text))
        return clean_value(spec, text, now=self._now)

    def _labeled(self, spec: FieldSpec, text: str) -> list[str]:
        codes = spec.codes_by_label.get(key := header_key(text), [])
        if codes or text in spec.choices:
            return codes
        is_box = isinstance(spec, OptionSpec)
        if isinstance(spec, OptionSpec) and (meant := self._schema.fields[spec.field].codes_by_label.get(key)):
            return [CHECKED] if spec.code in meant else []
        return [_TRUTHS[key]] if key in _TRUTHS and (is_box or spec.type in ("yesno", "truefalse")) else []

    def _spelling(self, at: int, are_labels: bool) -> str:
        """Whether a column holds "codes", "labels" or is "mixed". It matters for choices such as "1, 0 | 2, 1"."""
        spec, texts = self._columns[at], self._texts(at)
        all_labels = all(self._labeled(spec, text) for text in texts)
        if texts <= spec.choices.keys() and not (are_labels and all_labels):
            return "codes"
        # Numbers alone may be codes with a slip among them.
        is_sure = are_labels or any(not text.lstrip("-").isdecimal() for text in texts - spec.choices.keys())
        return "labels" if all_labels and is_sure else "mixed"

    def _choice(self, at: int, text: str) -> str:
        spec, spelling = self._columns[at], self._spellings[at]
        codes = self._labeled(spec, text)
        if spelling == "codes" or not codes:
            return clean_value(spec, text)
        if len(codes) > 1 and not (spelling == "mixed" and text in codes):
            raise BadValue(f"is the label of several choices: write one of the codes {', '.join(codes[:12])}")
        if spelling == "mixed" and text in spec.choices and text not in codes:
            raise BadValue("is one choice's code and another's label: write only codes in this column")
        return text if spelling == "mixed" and text in codes else codes[0]

    def _date_orders(self, dates: list[int]) -> dict[int, str]:
        """Each date column's order: from a date such as 25/04/2026 in it, or from other columns or the dictionary."""
        shown = {at: orders_shown(self._texts(at)) for at in dates}
        anywhere = set[str]().union(*shown.values())
        orders = {}
        for at in dates:
            spec = self._columns[at]
            signs = shown[at] or anywhere | ({order_of(spec)} & _ORDER_WORDS.keys())
            orders[at] = next(iter(signs)) if len(signs) == 1 else ""
            if orders[at] and any(len(set(date_readings(text).days.values())) > 1 for text in self._texts(at)):
                why = "other dates in the file are" if anywhere else "the dictionary has it"
                self.notes.append(f"Dates in {spec.name} were read {_ORDER_WORDS[orders[at]]}, as {why}.")
        return orders
