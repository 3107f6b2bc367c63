"""Finds the stored values that a new dictionary would read differently, though nobody has edited them."""

from collections import Counter
from collections.abc import Iterable, Iterator

from trials.dictionary.differences import shown
from trials.dictionary.fields import CHECKED, FieldSpec, OptionSpec
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import Schema
from trials.dictionary.values import BadValue, OutOfRange, as_typed, by_value, clean_value, limits
from trials.grouping import grouped

ARROW = "\N{RIGHTWARDS ARROW}"


def records_in_words(count: int) -> str:
    return "1 record" if count == 1 else f"{count:,} records"


def changed_meanings(old: Schema, new: Schema, records: Iterable[RecordValues]) -> dict[str, list[str]]:
    """By field, a sentence for each change, with the number of records. A code is quoted, but no other value is."""
    redefined = {
        name
        for name in old.columns.keys() & new.columns.keys()
        if _definition(old, old.columns[name]) != _definition(new, new.columns[name])
    }
    counts: Counter[tuple[str, str]] = Counter()
    for values in records if redefined else ():
        held = {(name, event[name]) for event in values.events.values() for name in redefined.intersection(event)}
        counts.update(
            {(old.columns[name].owner, change) for name, value in held for change in _changes(old, new, name, value)}
        )
    return grouped(
        (field, f"{field}, {change} ({records_in_words(count)})") for (field, change), count in sorted(counts.items())
    )


def _definition(schema: Schema, column: FieldSpec) -> object:
    """Everything that decides how a stored value is read."""
    if isinstance(column, OptionSpec):
        return schema.fields[column.field].choices[column.code]
    return column.type, column.validation, column.choices, _scale(column)


def _changes(old: Schema, new: Schema, name: str, value: str) -> Iterator[str]:
    before, after = old.columns[name], new.columns[name]
    if isinstance(before, OptionSpec) and value != CHECKED:
        return
    if before.choices or after.choices:
        was, now = _label(old, before, value), _label(new, after, value)
        if was.split() != now.split():  # A spreadsheet may respell a space.
            code = before.code if isinstance(before, OptionSpec) else value
            yield f"code {shown(code)}: {shown(was)} {ARROW} {shown(now)}"
    elif _scale(before) != _scale(after):
        yield f"scale: {shown(_scale(before))} {ARROW} {shown(_scale(after))}"
    elif _is_misread(before, after, value):
        yield f"values entered as {_kind(before)} that do not read the same as {_kind(after)}"


def _label(schema: Schema, column: FieldSpec, value: str) -> str:
    if isinstance(column, OptionSpec):
        return schema.fields[column.field].choices[column.code]
    return column.choices.get(value, value)


def _scale(field: FieldSpec) -> str:
    if field.type != "slider":
        return ""
    labels = " | ".join(label.strip() for label in field.choices_or_formula.split("|"))
    return f"{' to '.join(limits(field))} {labels}".strip()


def _is_misread(before: FieldSpec, after: FieldSpec, value: str) -> bool:
    """Whether the field would now refuse the value, or store it as something else."""
    if after.is_calculated:
        return False  # Its results are replaced, which is asked about separately.
    if {_kind(before), _kind(after)} == {"time", "time_mm_ss"}:
        return True  # 10:30 is valid both as hours and minutes, and as minutes and seconds.
    try:
        cleaned = clean_value(after, as_typed(after, value) if after.is_numeric else value)
    except OutOfRange as unusual:
        cleaned = unusual.value
    except BadValue:
        return True
    return by_value(cleaned) != by_value(value)


def _kind(field: FieldSpec) -> str:
    return field.validation if field.type == "text" and field.validation else field.type
