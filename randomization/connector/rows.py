"""REDCap's rows as records."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from randomization.connector.client import Row
from randomization.connector.errors import RedcapError
from randomization.connector.plan import FieldPlan
from randomization.connector.structure import text
from trials.actions.capture.records import name_problem
from trials.dictionary.checks import some_of
from trials.dictionary.fields import CHECKED, FieldSpec, OptionSpec, option_name, status_name
from trials.dictionary.repeats import REPEAT_COLUMNS
from trials.dictionary.schema import EVENT_COLUMN, SITE, split_reference
from trials.dictionary.values import BadValue, OutOfRange, as_typed, clean_value
from trials.grouping import grouped

FILLED_IN = "(filled in)"


@dataclass
class RemoteRecord:
    name: str
    group: str = ""
    events: set[str] = field(default_factory=set)
    values: dict[str, str] = field(default_factory=dict)
    """As they would be stored, by reference. A blank is "", and an unreadable one is left out."""
    unreadable: list[str] = field(default_factory=list)
    results: dict[str, str] = field(default_factory=dict)
    """What stands in the fields that randomization fills, less the blanks."""


def as_stored(field: FieldSpec, text: str) -> str:
    """Another system's value. One outside the field's range is kept, since that system has accepted it."""
    try:
        return clean_value(field, as_typed(field, text) if field.is_numeric else text)
    except OutOfRange as doubt:
        return doubt.value


class RowReader:
    def __init__(self, plan: FieldPlan, missing_codes: Collection[str], *, has_groups: bool) -> None:
        self._plan, self._schema, self._missing_codes = plan, plan.schema, missing_codes
        self._has_groups = has_groups
        # Comparing these with the real arm would let anybody who can type in REDCap test a guess.
        self._blinded = {design.field for design in plan.designs.values() if design.blinded}
        self._numbered = {
            each for design in plan.designs.values() for each in (design.number_field, *design.kit_fields)
        }

    def records(self, rows: Sequence[Row], also: Sequence[str] = ()) -> dict[str, RemoteRecord]:
        """By name, in REDCap's order. `also` are further results, which are taken as they are, even if blinded."""
        self._require_columns(rows, also)
        by_name = grouped((text(row, self._schema.record_field), row) for row in rows)
        return {name: self._record(name, its, also) for name, its in by_name.items() if not name_problem(name)}

    def _require_columns(self, rows: Iterable[Row], also: Sequence[str]) -> None:
        """REDCap silently leaves out what a token may not read. That must never pass for a blank."""
        wanted = {split_reference(each)[1] for each in (*self._plan.read, *also)}
        wanted |= {self._schema.record_field, *([EVENT_COLUMN] if self._schema.named_events else [])}
        for row in rows:
            if dropped := sorted(wanted - row.keys()):
                raise RedcapError(
                    f"REDCap left {some_of(dropped, 10)} out of its answer. Give the token's user the export right "
                    "Full Data Set on those fields' forms."
                )
            if self._has_groups and SITE not in row:
                raise RedcapError(
                    "REDCap left the data access group out of its answer. The token's user must be in no group."
                )

    def _record(self, name: str, rows: list[Row], also: Sequence[str]) -> RemoteRecord:
        record = RemoteRecord(name, text(rows[0], SITE), {text(row, EVENT_COLUMN) for row in rows})
        form_column, instance_column = REPEAT_COLUMNS
        plain = {text(row, EVENT_COLUMN): row for row in rows if not text(row, instance_column)}
        repeated = {(text(row, EVENT_COLUMN), text(row, form_column)) for row in rows if text(row, instance_column)}
        for reference in self._plan.copied:
            event, column = split_reference(reference)[0], self._schema.places[reference]
            try:
                if repeated & {(event, ""), (event, column.form)}:
                    raise BadValue("repeats")
                record.values[reference] = self._value(column, plain.get(event, {}))
            except BadValue:
                record.unreadable.append(reference)
        self._blank_unopened_forms(record.values)
        for reference in (*self._plan.results, *also):
            event, column_name = split_reference(reference)
            if (cell := text(plain.get(event, {}), column_name).strip()) and self._is_result(reference, cell):
                record.results[reference] = FILLED_IN if reference in self._blinded and reference not in also else cell
        return record

    def _is_result(self, reference: str, cell: str) -> bool:
        """Where 999 is a missing data code, it is also a participant's number."""
        is_number = reference in self._numbered and cell.isdecimal()
        return cell not in self._missing_codes or is_number or cell in self._schema.places[reference].choices

    def _value(self, column: FieldSpec, row: Row) -> str:
        cell = text(row, column.name).strip()
        if cell in self._missing_codes and cell not in column.choices:
            return ""
        if isinstance(column, OptionSpec):
            codes = set(self._missing_codes) - self._schema.fields[column.field].choices.keys()
            if any(text(row, option_name(column.field, code)) == CHECKED for code in codes):
                return ""
        # A file may have a label in place of a code, but a code that REDCap has newly added could be mistaken for one.
        if cell and column.choices and cell not in column.choices:
            raise BadValue("is not a code")
        return as_stored(column, cell)

    def _blank_unopened_forms(self, values: dict[str, str]) -> None:
        """REDCap gives 0 for the boxes and the status of a form that nobody has opened. Those are not answers."""
        forms = {each: (split_reference(each)[0], self._schema.places[each].form) for each in values}
        opened = {forms[each] for each, value in values.items() if value and not self._is_mere_zero(each, value)}
        values.update((each, "") for each, form in forms.items() if form not in opened)

    def _is_mere_zero(self, reference: str, value: str) -> bool:
        column = self._schema.places[reference]
        return value == "0" and (isinstance(column, OptionSpec) or column.name == status_name(column.form))
