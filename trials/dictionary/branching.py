"""Which of a form's questions apply, given the answers so far."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from trials.dictionary.calculations import calculations, expression_in, recalculate
from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.repeats import MARK
from trials.dictionary.schema import Schema, join_reference, split_reference
from trials.logic import EVENT_NAME, Expression, LogicError, Lookup, Name, Reference


@dataclass(frozen=True)
class EvaluatedForm:
    """A form after its branching logic and formulas have been applied."""

    hidden: frozenset[str]
    """The names of the fields whose branching logic does not hold."""
    values: RecordValues
    """Without the answers to those, and with every calculation current."""


def checked_condition(schema: Schema, text: str) -> Expression:
    """Parse branching logic or a filter. Raises LogicError if it cannot be evaluated here."""
    expression = expression_in(schema, text)
    for used in expression.references:
        known = schema.fields.get(used.field)
        if known and known.type == "checkbox" and used.code is None:
            raise LogicError(f"{used} is a checkbox field, so it needs an option's code: [{used.field}(code)].")
    return expression


def named_lookup(schema: Schema, name: str, values: RecordValues, key: str) -> Lookup:
    """How a filter reads a record at an event or a repeat. It may also use the record's name."""
    event = key.partition(MARK)[0]
    in_repeat, at_event = values.lookup(key), values.lookup(event, schema.now(values.site))

    def lookup(used: Reference) -> str:
        if used.field == schema.record_field:
            return Name(name)
        return (key != event and used != EVENT_NAME and in_repeat(used)) or at_event(used)

    return lookup


@lru_cache(maxsize=64)
def conditions(schema: Schema) -> dict[str, Expression]:
    """The parsed branching logic, by field name. A field whose logic cannot be evaluated here is always shown."""
    found = {}
    for field in schema.fields.values():
        try:
            if field.branching:
                found[field.name] = checked_condition(schema, field.branching)
        except LogicError:
            continue
    return found


class FormLogic:
    """One form at one event. Get it from `form_logic`."""

    def __init__(self, schema: Schema, event: str, form: str) -> None:
        self._schema, self._event = schema, event
        fields = schema.fields_by_form[form]
        self._conditions = {
            each.name: conditions(schema)[each.name] for each in fields if each.name in conditions(schema)
        }
        self._owners = {join_reference(event, column.name): each.name for each in fields for column in each.columns}
        calculated = [reference for reference in self._owners if reference in calculations(schema)]
        self._steps = list(self._in_order([*(_Condition(name) for name in self._conditions), *calculated]))
        self.references = frozenset(step for step in self._steps if isinstance(step, str))
        self.uses = frozenset(split_reference(reference)[1] for reference in self.references)
        """The names of the values that can change what the form shows."""

    def settle(self, values: RecordValues, erasable: Collection[str], context: Mapping[str, str]) -> EvaluatedForm:
        """An answer to a hidden question counts as blank, if it is among the `erasable` names.

        `context` has what conditions may use though it is not stored among the values, by reference. A calculated
        field that it names is not worked out again.
        """
        schema, formulas = self._schema, calculations(self._schema)
        events = {event: dict(held) for event, held in values.updated(context).events.items()}
        working, now = RecordValues(values.site, events), schema.now(values.site)
        hidden, erased = set(), {}
        for step in self._steps:
            if isinstance(step, _Condition):
                if not self._conditions[step.field].holds(working.lookup(self._event, now)):
                    hidden.add(step.field)
                    for column in schema.fields[step.field].columns:
                        if column.name in erasable and events.get(self._event, {}).pop(column.name, ""):
                            erased[join_reference(self._event, column.name)] = ""
            elif step in formulas and step not in context:
                event, name = split_reference(step)
                events.setdefault(event, {})[name] = formulas[step].formula.calculate(working.lookup(event, now))
        settled = recalculate(schema, values.updated(erased))
        fixed = {reference: value for reference, value in context.items() if reference in formulas}
        return EvaluatedForm(frozenset(hidden), settled.updated(fixed) if fixed else settled)

    def _needs(self, step: "_Step") -> list["_Step"]:
        if isinstance(step, _Condition):
            return [qualify(used, self._event) for used in self._conditions[step.field].references]
        if calculation := calculations(self._schema).get(step):
            return list(calculation.sources)
        return [_Condition(self._owners[step])] if self._owners.get(step) in self._conditions else []

    def _in_order(self, wanted: list["_Step"]) -> Iterator["_Step"]:
        """Put each step after those it needs. Unlike graphlib, this allows two questions to hide each other."""
        seen: set[_Step] = set()
        pending: list[tuple[_Step | None, Iterator[_Step]]] = [(None, iter(wanted))]
        while pending:
            step, needs = pending[-1]
            if (needed := next((each for each in needs if each not in seen), None)) is not None:
                seen.add(needed)
                pending.append((needed, iter(self._needs(needed))))
            else:
                pending.pop()
                if step is not None:
                    yield step


@dataclass(frozen=True)
class _Condition:
    field: str


_Step = _Condition | str
"""Deciding whether a field is shown, or knowing the value at a reference."""


@lru_cache(maxsize=512)
def form_logic(schema: Schema, event: str, form: str) -> FormLogic:
    return FormLogic(schema, event, form)
