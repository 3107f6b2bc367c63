"""Keeps calculated fields current."""

from dataclasses import dataclass
from functools import lru_cache
from graphlib import TopologicalSorter

from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.schema import Schema, split_reference
from trials.logic import Expression, LogicError, parse


@dataclass(frozen=True)
class Calculation:
    event: str
    formula: Expression
    sources: tuple[str, ...]


@lru_cache(maxsize=64)
def calculations(schema: Schema) -> dict[str, Calculation]:
    """By reference, each after those that it uses. Raises `graphlib.CycleError` on a circle."""
    found = {}
    for reference, field in schema.references.items():
        if not field.is_calculated:
            continue
        try:
            formula = parse(field.choices_or_formula)
        except LogicError:
            continue  # The dictionary's checks warn of it, and no design may depend on it.
        event, _ = split_reference(reference)
        found[reference] = Calculation(event, formula, tuple(qualify(used, event) for used in formula.references))
    order = TopologicalSorter({reference: each.sources for reference, each in found.items()}).static_order()
    return {reference: found[reference] for reference in order if reference in found}


def recalculate(schema: Schema, values: RecordValues) -> RecordValues:
    formulas = calculations(schema)
    if not formulas:
        return values
    started = {split_reference(reference)[0] for reference in values.flat() if _is_entered(schema, reference)}
    for reference, calculation in formulas.items():
        # A formula such as if([x] = "", 0, 1) must not make a visit look as if it had happened.
        applies = calculation.event in started or any(values.get(source) for source in calculation.sources)
        result = calculation.formula.calculate(values.lookup(calculation.event)) if applies else ""
        if result != values.get(reference):
            values = values.updated({reference: result})
    return values


def sources_of(schema: Schema, reference: str) -> list[str]:
    """Every reference that a calculated field uses, directly or through other calculated fields."""
    formulas = calculations(schema)
    found = [reference]
    for each in found:
        found.extend(used for used in (formulas[each].sources if each in formulas else ()) if used not in found)
    return found[1:]


def _is_entered(schema: Schema, reference: str) -> bool:
    field = schema.references.get(reference)
    return field is not None and bool(field.form) and not field.is_calculated
