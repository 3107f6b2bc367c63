"""The admin's input for each declared setting. The choices are the project's own fields."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from django import forms

from randomization.design.settings import LONGEST_CODE, LONGEST_LABEL, MAX_COUNT, Holds, Setting
from randomization.design.spec import MAX_RATIO, MAX_WEIGHT, filled_fields
from randomization.models import names_of
from trials.admin.widgets import LongSelect
from trials.dictionary.schema import SITE, join_reference
from trials.logic import LogicError, parse
from trials.models import Project, schema_of


class _LongSelectMultiple(LongSelect, forms.SelectMultiple):
    pass


class _Expression(forms.CharField):
    def to_python(self, value: Any) -> str:
        return (super().to_python(value) or "").replace("\r\n", "\n")

    def validate(self, value: str) -> None:
        try:
            if value:
                parse(value)
        except LogicError as error:
            raise forms.ValidationError(str(error)) from error


class SettingFields:
    def __init__(self, project: Project, stated: Mapping[str, Any]) -> None:
        self.stated = stated
        self.sites = list(project.sites.all())
        self._schema, self._randomizations = schema_of(project), names_of(project)

    def of(self, settings: Mapping[str, Setting], values: Mapping[str, Any]) -> dict[str, forms.Field]:
        fields = {}
        for name, each in settings.items():
            default = None if each.holds == Holds.FLAG_OR_BLANK else each.default
            initial = values.get(name, default)
            field = fields[name] = self._field_for(each, initial)
            field.label, field.help_text, field.initial = each.label, each.help, initial
            field.widget.attrs["aria-label"] = each.label
            # A setting may be left empty only if that is what its default is.
            field.required = each.required or (each.holds != Holds.FLAG and default not in ("", (), None))
        return fields

    def codes(self) -> dict[str, dict[str, str]]:
        """Labels by code for each field that has choices, from which the page suggests arms and modes' values."""
        coded = {reference: field.choices for reference, field in self._schema.references.items() if field.choices}
        return coded | {SITE: {site.code: str(site) for site in self.sites}}

    def _field_for(self, setting: Setting, initial: Any) -> forms.Field:
        match setting.holds:
            case Holds.FLAG:
                return forms.BooleanField()
            case Holds.FLAG_OR_BLANK:
                answers = {**setting.choices, "True": "Yes", "False": "No"}
                return forms.NullBooleanField(widget=forms.Select(choices=answers.items()))
            case Holds.COUNT:
                return forms.IntegerField(min_value=0, max_value=MAX_COUNT)
            case Holds.RATIO:
                return forms.IntegerField(min_value=1, max_value=MAX_RATIO)
            case Holds.WEIGHT:
                return forms.IntegerField(min_value=1, max_value=MAX_WEIGHT)
            case Holds.PERCENT:
                return forms.FloatField(min_value=0, max_value=100)
            case Holds.CHOICE:
                return forms.ChoiceField(choices=dict(setting.choices))
            case Holds.ARM_CODE:
                return forms.CharField(max_length=LONGEST_CODE, widget=forms.TextInput({"list": "codes-of-field"}))
            case Holds.LABEL:
                return forms.CharField(max_length=LONGEST_LABEL)
            case Holds.EXPRESSION:
                return _Expression(widget=forms.Textarea({"rows": 2, "class": "vLargeTextField"}))
            case Holds.INPUT_FIELDS:
                # The chosen ones come first, so that saving the page keeps their order.
                choices = self._named(initial) | self._inputs
                return forms.MultipleChoiceField(choices=choices, widget=_LongSelectMultiple({"multiple": True}))
        offered = {"": "---------", **setting.choices} | self._on_offer(setting.holds)
        kept = {} if initial in offered else {initial: f"{initial} (not on offer)"}
        return forms.ChoiceField(choices=offered | kept, widget=LongSelect())

    def _on_offer(self, holds: Holds) -> dict[str, str]:
        schema = self._schema
        if holds == Holds.INPUT_FIELD:
            return self._inputs
        if holds == Holds.RANDOMIZATION:
            return {name: name for name in self._randomizations}
        if holds == Holds.FORM:
            forms_at = [(event.name, form) for event in schema.events.values() for form in event.forms]
            return {join_reference(*each): schema.form_title(*each) for each in forms_at}
        plain = {ref: f for ref, f in schema.references.items() if f.name in schema.fields and not f.is_calculated}
        if holds != Holds.ARM_FIELD:
            takes_numbers = holds == Holds.TEXT_OR_NUMBER_FIELD
            plain = {ref: f for ref, f in plain.items() if not f.choices and (takes_numbers or not f.is_numeric)}
        return self._named(plain)

    @cached_property
    def _inputs(self) -> dict[str, str]:
        """The site and the fields that people fill in, less any that randomization fills."""
        schema, taken = self._schema, filled_fields(self.stated)
        usable = [ref for ref, field in schema.references.items() if field.name == SITE or field.name in schema.fields]
        return self._named(reference for reference in usable if reference not in taken)

    def _named(self, references: Iterable[str]) -> dict[str, str]:
        return {each: self._schema.title(each)[:80] + ("" if each == SITE else f" [{each}]") for each in references}
