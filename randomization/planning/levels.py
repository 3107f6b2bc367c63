"""A factor's levels, as far as the dictionary tells them. No record is read."""

import random
import re

from trials.dictionary.calculations import calculations, sources_of
from trials.dictionary.fields import FieldSpec
from trials.dictionary.levels import factor_reference
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE, Schema
from trials.dictionary.values import by_value, clean_value
from trials.errors import Refusal

_MOST_FOUND, _PROBES = 20, 600
_CONSTANT = re.compile(r"\[[^\]]*\]|([0-9]{1,12}(?:\.[0-9]+)?)")


def reference_of(schema: Schema, name: str) -> str:
    reference = factor_reference(schema, name)
    if reference not in schema.references:
        raise Refusal(f'"{name.strip()[:100]}" is not a field of this project. Use its name, such as sex, or site.')
    return reference


def short_name(schema: Schema, reference: str) -> str:
    """The name that people type for a reference, which `reference_of` reads back."""
    return "site" if reference == SITE and "site" not in schema.references else reference


def level_of(field: FieldSpec, text: str) -> str:
    """Raises BadValue for what no record could hold."""
    value = clean_value(field, text)
    return by_value(value) if field.is_numeric else value


def known_levels(schema: Schema, reference: str) -> list[str]:
    """A factor's levels. The list is empty for free text, or for a number with many values."""
    field = schema.references[reference]
    if reference in calculations(schema):
        return _results_of_formula(schema, reference)
    if field.validation == "integer" and field.minimum.isdecimal() and field.maximum.isdecimal():
        lowest, highest = int(field.minimum), int(field.maximum)
        return list(map(str, range(lowest, highest + 1))) if highest - lowest < _MOST_FOUND else []
    return list(field.choices)


def calculated(schema: Schema, values: RecordValues, references: list[str]) -> RecordValues:
    """With these calculated fields worked out, which must be in the order of `calculations`."""
    formulas = calculations(schema)
    for reference in references:
        result = formulas[reference].formula.calculate(values.lookup(formulas[reference].event))
        values = values.updated({reference: result})
    return values


def _results_of_formula(schema: Schema, reference: str) -> list[str]:
    """Find a formula's few results by trying its fields' choices, and numbers around its own constants."""
    formulas, used = calculations(schema), [reference, *sources_of(schema, reference)]
    steps = [each for each in formulas if each in used]
    constants = {float(text) for each in steps for text in _CONSTANT.findall(formulas[each].formula.text) if text}
    numbers = [by_value(f"{constant + step:f}") for constant in sorted(constants) for step in (-1, 0, 1)]
    numbers = numbers or [str(2**power) for power in range(9)]
    tried = {
        each: list(schema.references[each].choices) or numbers
        for each in used
        if each not in formulas and each in schema.references
    }
    chance, found = random.Random(0), set()
    for _ in range(_PROBES):
        values = RecordValues().updated({each: chance.choice(its) for each, its in tried.items()})
        found.add(by_value(calculated(schema, values, steps).get(reference)))
    found.discard("")
    is_banded = formulas[reference].formula.text.lower().replace(" ", "").startswith("if(")
    has_few = is_banded or all(schema.references[each].choices for each in tried)
    return sorted(found, key=lambda level: (len(level), level)) if has_few and len(found) <= _MOST_FOUND else []
