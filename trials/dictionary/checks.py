"""What is wrong with a dictionary, and what in it is kept but has no effect."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from graphlib import CycleError

from trials.dictionary.calculations import calculations
from trials.dictionary.fields import FIELD_TYPES, KEPT_TYPES, FieldSpec, parse_choices, status_name
from trials.dictionary.schema import Schema
from trials.dictionary.values import DATE_FORMATS, BadValue, limits
from trials.logic import LogicError, parse

NAME = re.compile(r"[a-z][a-z0-9_]{0,99}")
EVENT_NAME = re.compile(r"[a-z0-9][a-z0-9_]{0,99}")
NAME_RULE = "use lower-case letters, digits and underscores, and begin with a letter"


def repeated(items: Iterable[str]) -> list[str]:
    return [item for item, count in Counter(items).items() if count > 1]


def field_errors(field: FieldSpec) -> Iterator[str]:
    if not NAME.fullmatch(field.name) or field.name.startswith("redcap_"):
        yield f'"{field.name}" cannot name a field: {NAME_RULE}, but not with redcap_.'
    if not NAME.fullmatch(field.form):
        yield f'"{field.form}" cannot name a form: {NAME_RULE}.'
    if field.type not in (*FIELD_TYPES, *KEPT_TYPES):
        yield f'{field.name} has the unknown type "{field.type}". Use one of {", ".join(FIELD_TYPES)}.'
    if field.type in ("radio", "dropdown"):
        codes = [code for code, _ in parse_choices(field.choices_or_formula)]
        if not codes or "" in codes:
            yield f'{field.name} needs choices, each with a code, such as "F, Female | M, Male".'
        for code in repeated(codes):
            yield f'{field.name} has the code "{code}" twice.'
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
        f"The name {status_name(form)} is taken by the status of the form {form}."
        for form in schema.forms
        if status_name(form) in schema.fields
    ]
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
    return errors or list(_formula_errors(schema))


def schema_warnings(schema: Schema) -> list[str]:
    kept: dict[str, list[str]] = {}
    for field in schema.fields.values():
        for what in _unsupported(field):
            kept.setdefault(what, []).append(field.name)
    if not kept:
        return []
    return ["Kept, but without effect here: " + "; ".join(f"{what} ({', '.join(kept[what])})" for what in kept) + "."]


def _formula_errors(schema: Schema) -> Iterator[str]:
    try:
        formulas = calculations(schema)
    except CycleError as error:
        yield f"These calculated fields depend on each other in a circle: {' > '.join(error.args[1])}."
        return
    for reference, calculation in formulas.items():
        for used in calculation.formula.references:
            known = used.field in schema.fields or used.field in schema.columns or used.field in schema.references
            if not known or (used.event and used.event not in schema.events):
                name = f"[{used.event}][{used.field}]" if used.event else f"[{used.field}]"
                yield f"The formula of {reference} uses {name}, which is not in this project."


def _unsupported(field: FieldSpec) -> Iterator[str]:
    if field.type in KEPT_TYPES:
        yield f"{field.type} fields"
    if field.branching:
        yield "branching logic"
    if field.type == "text" and field.validation and not field.is_numeric and field.validation not in DATE_FORMATS:
        yield f"the validation {field.validation}"
    if (field.is_numeric or field.validation in DATE_FORMATS) and (
        bool(field.minimum) != bool(limits(field)[0]) or bool(field.maximum) != bool(limits(field)[1])
    ):
        yield "limits that are not fixed values"
    if field.is_calculated:
        try:
            parse(field.choices_or_formula)
        except LogicError as error:
            yield f"a formula that cannot be read: {str(error).rstrip('.')}"
