"""Forms whose choices are the project's own fields."""

from typing import Any

from django import forms

from randomization.models import Design
from trials.admin.scoped import ScopedForm
from trials.admin.widgets import LongSelect
from trials.dictionary.schema import SITE, Schema, join_reference
from trials.logic import LogicError, parse
from trials.models import schema_of


def _named(schema: Schema, references: list[str]) -> dict[str, str]:
    return {each: schema.title(each)[:80] + f" [{each}]" * (each != SITE) for each in references}


class DraftForm(ScopedForm):
    def inputs(self) -> dict[str, str]:
        """The site and the fields that people fill in, less any that randomization fills."""
        schema, draft = schema_of(self.project), self.draft()
        taken = (draft.field, draft.fake_field, draft.diagnostic_field, draft.time_field) if draft else ()
        usable = [ref for ref, field in schema.references.items() if field.name in (SITE, *schema.fields)]
        return _named(schema, [reference for reference in usable if reference not in taken])

    def draft(self) -> Design | None:
        return Design.objects.filter(project=self.project).first()

    def offer_choices_of(self, name: str, reference: str) -> None:
        field = schema_of(self.project).references.get(reference)
        choices = field.choices if field else {}
        if reference == SITE:
            choices = {site.code: str(site) for site in self.project.sites.all()}
        if choices:
            self.offer(name, {code: f"{label} [{code}]" for code, label in choices.items()})


class DesignForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        schema = schema_of(self.project)
        plain = {ref: f for ref, f in schema.references.items() if f.name in schema.fields and not f.is_calculated}
        for name in ("field", "fake_field"):
            self.offer(name, _named(schema, list(plain)))
        for name in ("diagnostic_field", "time_field"):
            self.offer(name, _named(schema, [ref for ref, f in plain.items() if not (f.choices or f.is_numeric)]))
        self.offer("mode_field", self.inputs(), "None: there is one mode")
        triggers = {
            join_reference(event.name, form): schema.form_title(event.name, form)
            for event in schema.events.values()
            for form in event.forms
        }
        self.offer("on_submit", triggers, "No form: use the Randomize button")

    def clean_eligibility(self) -> str:
        rule: str = self.cleaned_data["eligibility"]
        try:
            if rule:
                parse(rule)
        except LogicError as error:
            raise forms.ValidationError(str(error)) from error
        return rule


class ListedFieldForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.offer("reference", self.inputs())


class ModeForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if draft := self.draft():
            self.offer_choices_of("value", draft.mode_field)


class ArmForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if draft := self.draft():
            self.offer_choices_of("code", draft.field)


class SiteTargetForm(ScopedForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["site"] = forms.ModelChoiceField(
            self.project.sites.all(), widget=LongSelect({"aria-label": "Site"})
        )
