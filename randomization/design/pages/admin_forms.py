"""Forms whose choices are the project's own fields."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from django import forms

from randomization.allocation.method import METHODS
from randomization.design.settings import MAX_COUNT, Holds, Setting
from randomization.design.spec import filled_fields
from randomization.models import Design
from trials.admin.scoped import ScopedForm
from trials.admin.widgets import LongSelect
from trials.dictionary.schema import SITE, Schema, join_reference
from trials.logic import LogicError, parse
from trials.models import Project, schema_of


class _LongSelectMultiple(LongSelect, forms.SelectMultiple):
    pass


def setting_fields(project: Project, draft: Design | None, settings: Mapping[str, Setting]) -> dict[str, forms.Field]:
    stated, fields = draft.stated if draft else {}, {}
    for name, each in settings.items():
        initial = stated.get(name, each.default)
        field = fields[name] = _field_for(each, initial, schema_of(project), stated)
        field.label, field.help_text, field.initial = each.label, each.help, initial
        # A setting may be left empty only if that is what its default is.
        field.required = each.required or (each.holds != Holds.FLAG and each.default not in ("", (), None))
    methods = {name: method.title for name, method in METHODS.items()}
    return fields | {"method": forms.ChoiceField(choices=methods, initial=next(iter(methods)))}


def _field_for(setting: Setting, initial: Any, schema: Schema, stated: Mapping[str, Any]) -> forms.Field:
    match setting.holds:
        case Holds.FLAG:
            return forms.BooleanField()
        case Holds.COUNT:
            return forms.IntegerField(min_value=0, max_value=MAX_COUNT)
        case Holds.PERCENT:
            return forms.FloatField(min_value=0, max_value=100)
        case Holds.CHOICE:
            return forms.ChoiceField(choices=dict(setting.choices))
        case Holds.EXPRESSION:
            widget = forms.Textarea({"rows": 2, "class": "vLargeTextField"})
            return forms.CharField(widget=widget, validators=[_check_expression])
        case Holds.INPUT_FIELDS:
            # The chosen ones come first, so that saving the page keeps their order.
            choices = _named(schema, initial) | _inputs(schema, stated)
            return forms.MultipleChoiceField(choices=choices, widget=_LongSelectMultiple({"multiple": True}))
    offered = {"": "---------", **setting.choices} | _on_offer(setting.holds, schema, stated)
    kept = {} if initial in offered else {initial: f"{initial} (not on offer)"}
    return forms.ChoiceField(choices=offered | kept, widget=LongSelect({"aria-label": setting.label}))


def _on_offer(holds: Holds, schema: Schema, stated: Mapping[str, Any]) -> dict[str, str]:
    if holds == Holds.INPUT_FIELD:
        return _inputs(schema, stated)
    if holds == Holds.FORM:
        forms_at = [(event.name, form) for event in schema.events.values() for form in event.forms]
        return {join_reference(*each): schema.form_title(*each) for each in forms_at}
    plain = {ref: f for ref, f in schema.references.items() if f.name in schema.fields and not f.is_calculated}
    is_arm = holds == Holds.ARM_FIELD
    return _named(schema, [ref for ref, field in plain.items() if is_arm or not (field.choices or field.is_numeric)])


def _inputs(schema: Schema, stated: Mapping[str, Any]) -> dict[str, str]:
    """The site and the fields that people fill in, less any that randomization fills."""
    taken = filled_fields(stated)
    usable = [ref for ref, field in schema.references.items() if field.name in (SITE, *schema.fields)]
    return _named(schema, [reference for reference in usable if reference not in taken])


def _named(schema: Schema, references: Iterable[str]) -> dict[str, str]:
    return {each: schema.title(each)[:80] + ("" if each == SITE else f" [{each}]") for each in references}


def _check_expression(text: str) -> None:
    try:
        parse(text)
    except LogicError as error:
        raise forms.ValidationError(str(error)) from error


class DesignForm(ScopedForm):
    """The admin adds the `setting_fields` for each request."""

    def save(self, commit: bool = True) -> Any:
        """A setting that is concealed, and so not on the page, keeps its stored value."""
        given = {name: value for name, value in self.cleaned_data.items() if name != "method"}
        self.instance.stated_json = json.dumps(self.instance.stated | given)
        return super().save(commit)


class DraftForm(ScopedForm):
    def stated(self) -> dict[str, Any]:
        draft = Design.objects.filter(project=self.project).first()
        return draft.stated if draft else {}

    def offer_choices_of(self, name: str, reference: str) -> None:
        field = schema_of(self.project).references.get(reference)
        choices = field.choices if field else {}
        if reference == SITE:
            choices = {site.code: str(site) for site in self.project.sites.all()}
        if choices:
            self.offer(name, {code: f"{label} [{code}]" for code, label in choices.items()})


class ListedFieldForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.offer("reference", _inputs(schema_of(self.project), self.stated()))


class ModeForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.offer_choices_of("value", self.stated().get("mode_field", ""))


class ArmForm(DraftForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.offer_choices_of("code", self.stated().get("field", ""))


class SiteTargetForm(ScopedForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["site"] = forms.ModelChoiceField(
            self.project.sites.all(), widget=LongSelect({"aria-label": "Site"})
        )
