"""One form of one record while somebody fills it in: what they have typed, and what follows from it."""

from collections.abc import Collection, Mapping, Sequence

from trials.dictionary.branching import EvaluatedForm, form_logic
from trials.dictionary.fields import CHECKED, COMPLETE, UNCHECKED, FieldSpec, OptionSpec, status_name
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import Schema, join_reference
from trials.dictionary.values import BadValue, OutOfRange, as_typed, clean_value


def is_answered(field: FieldSpec, held: Mapping[str, str]) -> bool:
    if field.type == "checkbox":
        return any(held.get(column.name) == CHECKED for column in field.columns)
    return bool(held.get(field.name))


class OpenForm:
    """One form of one record, as it is stored. `context` is as in `FormLogic.settle`."""

    def __init__(
        self,
        schema: Schema,
        event: str,
        form: str,
        stored: RecordValues,
        editable: Sequence[FieldSpec],
        context: Mapping[str, str],
        is_erased: bool = False,
    ) -> None:
        self.is_erased = is_erased
        self.schema, self.event, self.form, self.stored = schema, event, form, stored
        self.fields, self.status = schema.fields_by_form[form], status_name(form)
        self.editable = {column.name: column for column in editable}
        self.held = stored.events.get(event, {})
        self.logic, self._context = form_logic(schema, event, form), context
        self.settled = self.logic.settle(stored, (), context)
        self.kept = frozenset(
            field.name
            for field in self.fields
            if field.name in self.settled.hidden and not field.is_calculated and is_answered(field, self.held)
        )
        """Questions that were answered though they do not apply, as an import can leave them. No save erases those."""

    def settle(self, values: Mapping[str, str]) -> EvaluatedForm:
        erasable = {name for name, column in self.editable.items() if column.owner not in self.kept}
        changes = {join_reference(self.event, name): value for name, value in values.items()}
        return self.logic.settle(self.stored.updated(changes), erasable, self._context)


class Answers:
    """What was typed into a form, cleaned and checked. A column that is not in `typed` keeps its stored value."""

    def __init__(self, form: OpenForm, typed: Mapping[str, str], confirmed: Collection[str] = ()) -> None:
        """`confirmed` names the values that are meant although they are outside their expected range."""
        self._form, self._now = form, form.schema.now(form.stored.site)
        self.errors: dict[str, str] = {}
        self.unusual: dict[str, str] = {}
        """The expected range of each value that is outside it."""
        self.values = {name: self._clean(form.editable[name], text) for name, text in typed.items()}
        self.settled = form.settle(self.values)
        self.held = self.settled.values.events.get(form.event, {})
        hidden = self.settled.hidden - form.kept
        self.dropped = [each.title for each in form.fields if each.name in hidden and is_answered(each, self.values)]
        self._drop_answers_to(hidden)
        self.unconfirmed = [name for name in self.unusual if name not in confirmed]
        if self.held.get(form.status) == COMPLETE:
            for name in self._missing():
                self.errors.setdefault(name, "This is needed before the form can be marked Complete.")

    @property
    def can_be_saved(self) -> bool:
        return not (self.errors or self.unconfirmed)

    def _clean(self, column: FieldSpec, text: str) -> str:
        stored = self._form.held.get(column.name, "")
        # An old answer that the field's present rules would refuse must not block every other correction.
        if text.replace("\r\n", "\n").strip() == as_typed(column, stored):
            return stored
        try:
            return clean_value(column, text, now=self._now)
        except OutOfRange as doubt:
            self.unusual[column.name] = doubt.expected
            return doubt.value
        except BadValue as error:
            self.errors[column.owner] = f"This {error}."
            return ""

    def _drop_answers_to(self, hidden: Collection[str]) -> None:
        form = self._form
        for name, column in form.editable.items():
            if column.owner in hidden:
                self.errors.pop(column.owner, None)
                self.unusual.pop(name, None)
                stored = form.held.get(name, "")
                # An imported 0 is no answer, and erasing it would only clutter the audit trail.
                self.values[name] = stored if stored == UNCHECKED and isinstance(column, OptionSpec) else ""

    def _missing(self) -> list[str]:
        asked = {column.owner for column in self._form.editable.values()} - self.settled.hidden
        if self._form.is_erased and self._form.held.get(self._form.status) == COMPLETE:
            # A blanked identifier can bring up a question that did not apply when the form was completed.
            asked -= {field.name for field in self._form.fields if not is_answered(field, self._form.held)}
        return [
            field.name
            for field in self._form.fields
            if field.required and field.name in asked and not is_answered(field, self.held)
        ]
