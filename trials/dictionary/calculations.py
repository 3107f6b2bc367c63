"""Keeps calculated fields current."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from graphlib import TopologicalSorter

from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.schema import SITE, Schema, split_reference
from trials.logic import Expression, LogicError, parse


@dataclass(frozen=True)
class Calculation:
    event: str
    formula: Expression
    sources: tuple[str, ...]


def expression_in(schema: Schema, text: str) -> Expression:
    """Raises LogicError also if it names an event, a field or a checkbox option that the project lacks."""
    expression = parse(text, clock=True)
    for used in expression.references:
        if used.event and used.event not in schema.events:
            raise LogicError(f"{used} names an event that is not in this project.")
        if used.code is not None and split_reference(qualify(used, ""))[1] not in schema.columns:
            raise LogicError(f"{used} is not an option of a checkbox field.")
        if not schema.has_field(used.field):
            raise LogicError(f"{used} is not in this project.")
    return expression


@lru_cache(maxsize=64)
def calculations(schema: Schema) -> dict[str, Calculation]:
    """By reference, each after those that it uses. Raises `graphlib.CycleError` on a circle."""
    found = {}
    for reference, field in schema.references.items():
        if not field.is_calculated:
            continue
        try:
            formula = expression_in(schema, field.choices_or_formula)
        except LogicError:
            continue  # The dictionary's checks warn of it, and no design may depend on it.
        event, _ = split_reference(reference)
        found[reference] = Calculation(event, formula, tuple(qualify(used, event) for used in formula.references))
    order = TopologicalSorter({reference: each.sources for reference, each in found.items()}).static_order()
    return {reference: found[reference] for reference in order if reference in found}


@lru_cache(maxsize=64)
def uses_clock(schema: Schema) -> bool:
    return any(each.formula.uses_clock for each in calculations(schema).values())


def recalculate(schema: Schema, values: RecordValues, at: datetime | None = None) -> RecordValues:
    """`at` is what "now" means, if not the present."""
    formulas = calculations(schema)
    if not formulas:
        return values
    started = {event for event, held in values.events.items() if any(_is_entered(schema, name) for name in held)}
    # Filled in as it goes: a copy for each result would make a large project's save quadratic.
    events = {event: dict(held) for event, held in values.events.items()}
    working = RecordValues(values.site, events)
    now = schema.wall_time(values.site, at) if at else schema.now(values.site)
    for reference, calculation in formulas.items():
        # A formula such as if([x] = "", 0, 1) must not make a visit look as if it had happened.
        applies = calculation.event in started or any(map(working.get, calculation.sources))
        result = calculation.formula.calculate(working.lookup(calculation.event, now)) if applies else ""
        held, name = events.setdefault(calculation.event, {}), split_reference(reference)[1]
        if result:
            held[name] = result
        else:
            held.pop(name, None)
    return RecordValues(values.site, {event: held for event, held in events.items() if held})


def sources_of(schema: Schema, reference: str) -> list[str]:
    """Every reference that a calculated field uses, directly or through other calculated fields."""
    formulas = calculations(schema)
    found = [reference]
    for each in found:
        found.extend(used for used in (formulas[each].sources if each in formulas else ()) if used not in found)
    return found[1:]


def unseen_sources(schema: Schema, copied: Collection[str]) -> dict[str, list[str]]:
    """For records of which only some values are copied here: by formula, the others that it uses."""
    formulas, known = calculations(schema), {*copied, SITE}
    unseen = {
        each: [it for it in sources_of(schema, each) if it not in formulas and it not in known] for each in formulas
    }
    return {reference: sources for reference, sources in unseen.items() if sources}


def steady_references(schema: Schema, references: Iterable[str]) -> list[str]:
    """These, with each that moves as time passes replaced by what it is calculated from."""
    formulas, found = calculations(schema), []
    for reference in references:
        sources = [each for each in sources_of(schema, reference) if each not in formulas]
        found += sources if moves_with_time(schema, reference) else [reference]
    return found


def moves_with_time(schema: Schema, reference: str) -> bool:
    formulas, used = calculations(schema), [reference, *sources_of(schema, reference)]
    return any(each in formulas and formulas[each].formula.uses_clock for each in used)


def _is_entered(schema: Schema, name: str) -> bool:
    return name in schema.columns and not schema.columns[name].is_calculated
