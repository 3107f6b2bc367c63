"""Levels to simulate for a field that has no choices, from the rules of availability that read it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal

from randomization.planning.levels import level_of
from trials.dictionary.schema import Schema
from trials.dictionary.values import BadValue, by_value
from trials.logic import parse
from trials.logic.terms import Comparison, Constant, Field, walk
from trials.logic.values import as_text


def levels_around(schema: Schema, reference: str, rules: Iterable[str]) -> list[str]:
    """The values that these rules compare the field with, and their neighbors."""
    field, found = schema.references[reference], []
    for term in (term for rule in rules for term in walk(parse(rule).term) if isinstance(term, Comparison)):
        match term.operands:
            case (Field(used), Constant(value)) | (Constant(value), Field(used)) if used.field == field.name:
                for text in _neighbors(as_text(value)):
                    with suppress(BadValue):
                        found.append(by_value(text) if field.is_calculated else level_of(field, text))
    return list(dict.fromkeys(filter(None, found)))


def _neighbors(text: str) -> Iterator[str]:
    """The value among those just below and above it, as far as it has any."""
    if re.fullmatch(r"-?[0-9]{1,12}(\.[0-9]{1,12})?", text):
        yield from (str(Decimal(text) + step) for step in (-1, 0, 1))
        return
    try:
        yield from [str(date.fromisoformat(text) + timedelta(days)) for days in (-1, 0, 1)]
    except (ValueError, OverflowError):
        yield from (text, "other")
