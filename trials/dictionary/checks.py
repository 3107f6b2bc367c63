"""What is wrong with a dictionary, and what in it is kept but has no effect."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from graphlib import CycleError

from trials.dictionary.branching import checked_condition
from trials.dictionary.calculations import calculations, expression_in
from trials.dictionary.differences import shown
from trials.dictionary.events_file import MAX_EVENTS
from trials.dictionary.fields import (
    CHOICE_TYPES,
    FIELD_TYPES,
    KEPT_TYPES,
    TAGS,
    FieldSpec,
    is_a_list_without_bars,
    option_name,
    parse_choices,
    uncoded_choices,
)
from trials.dictionary.idle_logic import idle_formulas
from trials.dictionary.moments import is_date, is_moment
from trials.dictionary.repeats import REPEAT_COLUMNS
from trials.dictionary.schema import EVENT_COLUMN, SITE, Schema
from trials.dictionary.values import CLOCK_LIMITS, VALIDATIONS, BadValue, limits
from trials.grouping import grouped
from trials.logic import LogicError

NAME = re.compile(r"[a-z][a-z0-9_]{0,99}")
EVENT_NAME = re.compile(r"[a-z0-9][a-z0-9_]{0,99}")
NAME_RULE = "use lower-case letters, digits and underscores, and begin with a letter"
SURVEY_COLUMN = "redcap_survey_identifier"
RESERVED_NAMES = (SITE, EVENT_COLUMN, SURVEY_COLUMN, *REPEAT_COLUMNS)
MAX_FIELDS = 10_000
_PIPED = re.compile(r"[\[{](\w+)[\]}:]")


def repeated(items: Iterable[str]) -> list[str]:
    return [item for item, count in Counter(items).items() if count > 1]


def field_errors(field: FieldSpec) -> Iterator[str]:
    if not NAME.fullmatch(field.name):
        yield f'"{field.name}" cannot name a field: {NAME_RULE}.'
    if field.name in RESERVED_NAMES:
        yield f'"{field.name}" cannot name a field: REDCap keeps it for a column of its own.'
    if not NAME.fullmatch(field.form):
        yield f'"{field.form}" cannot name a form: {NAME_RULE}.'
    if field.type not in (*FIELD_TYPES, *KEPT_TYPES):
        yield f'{field.name} has the unknown type "{field.type}". Use one of {", ".join(FIELD_TYPES)}.'
    if field.type in CHOICE_TYPES:
        codes = [code for code, _ in parse_choices(field.choices_or_formula)]
        for code in repeated(codes):
            yield f'{field.name} has the code "{code}" twice.'
        for column in repeated(option_name(field.name, code) for code in field.choices if field.type == "checkbox"):
            yield f"Two codes of {field.name} would share the column {column}."
    try:
        limits(field)
    except BadValue as error:
        yield f"The minimum and maximum of {field.name} {error}."


def schema_errors(schema: Schema) -> list[str]:
    if not schema.fields:
        return ["The dictionary needs a first field, which names the record."]
    errors = [error for field in schema.fields.values() for error in field_errors(field)]
    if schema.fields[schema.record_field].type != "text":
        errors.append(f"The first field, {schema.record_field}, names the record, so its type must be text.")
    errors += [
        f"The name {name} is taken by {'a checkbox' if '___' in name else 'the status'} of the form {column.form}."
        for name, column in schema.columns.items()
        if schema.fields.get(name, column) is not column
    ]
    if len(schema.fields) > MAX_FIELDS or len(schema.named_events) > MAX_EVENTS:
        errors.append(f"A project can have at most {MAX_FIELDS:,} fields and {MAX_EVENTS:,} events.")
    errors += [f'"{form}" cannot name a form: {NAME_RULE}.' for form in schema.forms if not NAME.fullmatch(form)]
    errors += [f"The event {name} is listed twice." for name in repeated(event.name for event in schema.named_events)]
    for event in schema.named_events:
        if not EVENT_NAME.fullmatch(event.name):
            errors.append(f'"{event.name}" cannot name an event: use lower-case letters, digits and underscores.')
        errors += [
            f'The event {event.name} lists "{form}", which is not a form.'
            for form in event.forms
            if form not in schema.forms
        ]
    return errors or list(_cycle_errors(schema))


def schema_warnings(schema: Schema) -> list[str]:
    kept = grouped((what, field.name) for field in schema.fields.values() for what in _unsupported(schema, field))
    if unused := [form for form in schema.forms if not any(form in event.forms for event in schema.events.values())]:
        kept["forms that no event has"] = unused
    warnings = []
    if kept:
        listed = "; ".join(f"{what} ({some_of(names)})" for what, names in kept.items())
        warnings.append(f"Kept, but without effect here: {listed}.")
    return warnings + [warning for field in schema.fields.values() if (warning := uncoded_warning(field))]


def one_choice_fault(name: str, choices: str) -> str:
    if not is_a_list_without_bars(choices):
        return ""
    return (
        f'"{shown(choices)}" gives {name} only one choice. Put bars between choices, and a code before each, as in '
        '"1, Yes | 0, No". If one is meant, give it a number as its code.'
    )


def uncoded_warning(field: FieldSpec) -> str:
    if field.type in ("radio", "dropdown") and (fault := one_choice_fault(field.name, field.choices_or_formula)):
        return fault
    uncoded = uncoded_choices(field.choices_or_formula) if field.type in CHOICE_TYPES else []
    if not uncoded:
        return ""
    named = some_of([f'"{shown(choice)}"' for choice in uncoded])
    return (
        f"Among the coded choices of {field.name}, {named} has no code, so it is offered as a choice of its own. "
        "Give it a code or, if it is part of the label before it, remove the bar between them."
    )


def some_of(names: list[str], most: int = 20) -> str:
    """Such as "a, b and 3 more"."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def _cycle_errors(schema: Schema) -> Iterator[str]:
    try:
        calculations(schema)
    except CycleError as error:
        yield f"These calculated fields depend on each other in a circle: {' > '.join(error.args[1])}."


def _unsupported(schema: Schema, field: FieldSpec) -> Iterator[str]:
    if field.type in KEPT_TYPES:
        yield f"{field.type} fields"
    if field.lacks_choices:
        yield "choice fields with no choices"
    yield from (f"the tag {tag}" for tag in field.tags if tag not in TAGS)
    if field.type == "text" and field.validation and field.validation not in VALIDATIONS and not field.is_numeric:
        yield f"the validation {field.validation}"
    if (field.is_numeric or is_moment(field)) and any(
        limit.startswith("[") or (limit in CLOCK_LIMITS and not is_date(field))
        for limit in (field.minimum, field.maximum)
    ):
        yield "limits that are not fixed values"
    if any(name in schema.fields for text in (field.label, field.note) for name in _PIPED.findall(text)):
        yield "piping or embedding in a label"
    try:
        if field.branching:
            checked_condition(schema, field.branching)
    except LogicError as error:
        yield f"branching logic that cannot be followed: {_cause(error)}"
    try:
        used = expression_in(schema, field.choices_or_formula).references if field.is_calculated else ()
    except LogicError as error:
        yield f"a formula that cannot be read: {_cause(error)}"
    else:
        if any(each.field == schema.record_field for each in used):
            yield "the record's name in a formula, where it is blank"
        if any(each.field in idle_formulas(schema) for each in used):
            yield "a formula's use of a field that is not calculated here"


def _cause(error: LogicError) -> str:
    """An error's message without its position and advice, so that fields with the same cause are listed together."""
    return re.sub(r"^At [^:]*: ", "", str(error)).partition(". ")[0].rstrip(".")
