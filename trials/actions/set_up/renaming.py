"""While a test run has no records, whatever names a field, a form or an event follows it to its new name or place."""

from collections.abc import Mapping
from dataclasses import dataclass

from django.dispatch import Signal

from trials.dictionary.fields import possible_owners, status_name
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema, join_reference, split_reference
from trials.logic import Reference, with_references
from trials.models import Project

parts_renamed = Signal()
"""With `project`, its new `schema` and a `renaming`, which may be empty. Sent before the change is audited."""

Names = Mapping[str, Mapping[int, str]]


def names_of(project: Project) -> Names:
    """By kind and id, since only the id tells a part that was renamed from a new one."""
    return {kind: dict(getattr(project, kind).values_list("pk", "name")) for kind in ("fields", "forms", "events")}


@dataclass(frozen=True)
class Renaming:
    """New names by old."""

    fields: dict[str, str]
    forms: dict[str, str]
    events: dict[str, str]
    all_old_fields: frozenset[str] = frozenset()

    @classmethod
    def between(cls, before: Names, after: Names) -> "Renaming":
        renamed = {
            kind: {old: after[kind][pk] for pk, old in names.items() if after[kind].get(pk, old) != old}
            for kind, names in before.items()
        }
        renamed["fields"] |= {status_name(old): status_name(new) for old, new in renamed["forms"].items()}
        return cls(**renamed, all_old_fields=frozenset([*before["fields"].values(), *renamed["fields"]]))

    def reference(self, old: str, schema: Schema) -> str:
        """A field that its event no longer has is looked for in the others, and taken if just one has it."""
        event, name = split_reference(old)
        renamed = join_reference(self.events.get(event, event), self._column(name))
        found = schema.complete_reference(self._column(name))
        return found if renamed not in schema.references and found in schema.references else renamed

    def form(self, old: str, schema: Schema) -> str:
        event, name = split_reference(old)
        return join_reference(self.events.get(event, event) if schema.named_events else "", self.forms.get(name, name))

    def expression(self, text: str) -> str:
        return with_references(text, self._renamed)

    def expression_at(self, event: str, text: str, schema: Schema) -> str:
        """For an expression that is only ever read at this event, so that each field can be found as by `reference`."""

        def placed(used: Reference) -> Reference:
            meant = qualify(used, event)
            found = split_reference(_UNCHANGED.reference(meant, schema))[0]
            return used if found == split_reference(meant)[0] else used._replace(event=found or None)

        return with_references(self.expression(text), placed)

    def apply_to_logic(self, project: Project) -> None:
        """Rewrites the dictionary's own formulas and branching logic."""
        for field in project.fields.all() if self.fields or self.events else ():
            formula = self.expression(field.choices_or_formula) if field.type == "calc" else field.choices_or_formula
            logic = formula, self.expression(field.branching)
            if logic != (field.choices_or_formula, field.branching):
                field.choices_or_formula, field.branching = logic
                field.save()

    def _renamed(self, used: Reference) -> Reference:
        return Reference(used.event and self.events.get(used.event, used.event), self._column(used.field), used.code)

    def _column(self, name: str) -> str:
        field = next((each for each in possible_owners(name) if each in self.all_old_fields), name)
        return self.fields.get(field, field) + name.removeprefix(field)


_UNCHANGED = Renaming({}, {}, {})
