"""Events, forms and fields."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Count
from django.http import HttpRequest

from trials.admin.scoped import ProjectFilter, ScopedAdmin, ScopedForm, ScopedInline
from trials.dictionary.branching import checked_condition
from trials.dictionary.checks import EVENT_NAME, NAME, NAME_RULE, one_choice_fault, repeated
from trials.dictionary.fields import CHOICE_TYPES, parse_choices, uncoded_choices
from trials.dictionary.values import VALIDATIONS
from trials.errors import Refusal
from trials.logic import LogicError, parse
from trials.models import Event, Field, Form, schema_of

MOST_FIELDS_INLINE = 40


class PartForm(ScopedForm):
    def clean_name(self) -> Any:
        model = type(self.instance)
        if not (EVENT_NAME if model is Event else NAME).fullmatch(self.cleaned_data["name"]):
            raise forms.ValidationError(f"In a name, {NAME_RULE}.")
        return self.unused("name", model.objects.filter(project=self.project))


class FieldForm(PartForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.instance.project = self.project
        self.offer("validation", VALIDATIONS, "None")
        if "form" in self.fields and isinstance(self.fields["form"], forms.ModelChoiceField):
            self.fields["form"].queryset = self.project.forms.all()

    def clean(self) -> dict[str, Any]:
        super().clean()
        data = self.cleaned_data
        # Only what is typed here: a dictionary may bring logic that is kept though it cannot be followed.
        is_retyped = bool({"type", "choices_or_formula"} & set(self.changed_data))
        if is_retyped and data.get("type") in CHOICE_TYPES:
            self._check_choices(data.get("choices_or_formula", ""))
        try:
            if is_retyped and data.get("type") == "calc":
                parse(data.get("choices_or_formula", ""), clock=True)
        except LogicError as error:
            self.add_error("choices_or_formula", str(error))
        try:
            if data.get("branching") and "branching" in self.changed_data:
                checked_condition(schema_of(self.project), data["branching"])
        except LogicError as error:
            self.add_error("branching", str(error))
        return data

    def _check_choices(self, text: str) -> None:
        name = self.cleaned_data.get("name", "this field")
        if fault := one_choice_fault(name, text):
            self.add_error("choices_or_formula", fault)
        if not parse_choices(text):
            fault = f'{name} needs choices, each with a code, such as "F, Female | M, Male".'
            self.add_error("choices_or_formula", fault)
        for choice in uncoded_choices(text):
            self.add_error("choices_or_formula", f'"{choice}" has no code. Give it one, or remove the bar before it.')


class FieldFormSet(forms.BaseInlineFormSet):
    def clean(self) -> None:
        super().clean()
        for name in repeated(filter(None, (form.cleaned_data.get("name") for form in self.forms if form.is_valid()))):
            raise forms.ValidationError(f"Two fields are named {name}.")


class FieldInline(ScopedInline):
    model = Field
    form = FieldForm
    formset = FieldFormSet
    fields = ["name", "label", "type", "choices_or_formula", "validation", "required", "identifier"]
    extra = 3
    show_change_link = True


class DictionaryAdmin(ScopedAdmin):
    """The first field names the record, which nobody would guess from a page that only asks for a position."""

    def begin_change(self, request: Any, *, is_edit: bool) -> None:
        super().begin_change(request, is_edit=is_edit)
        request.record_field = request.project.fields.first()

    def finish_change(self, request: Any) -> None:
        was, now = request.record_field, request.project.fields.first()
        if was and not request.project.fields.filter(pk=was.pk).exists():
            raise Refusal(f"The field {was} names the records, so it cannot be removed. You can rename it.")
        if was and now != was:
            raise Refusal(
                f"This would put {now} before {was}, which names the records and must stay the first field.",
                [f"Keep {was} and its form at the lowest positions. A blank position puts a field or a form last."],
            )
        super().finish_change(request)


@admin.register(Form)
class FormAdmin(DictionaryAdmin):
    form = PartForm
    fields = ["name", "label", "position"]
    list_display = ["name", "label", "field_count", "position", "project"]
    search_fields = ["name", "label"]
    ordering = ["project", "position", "pk"]

    def get_queryset(self, request: HttpRequest) -> Any:
        return super().get_queryset(request).annotate(field_count=Count("fields"))

    def get_inlines(self, request: HttpRequest, obj: Any = None) -> list[Any]:
        """A long form's fields are edited from the list of fields, which is paged."""
        return [] if obj and getattr(obj, "field_count", 0) > MOST_FIELDS_INLINE else [FieldInline]

    @admin.display(description="Fields")
    def field_count(self, form: Any) -> Any:
        return form.field_count


@admin.register(Field)
class FieldAdmin(DictionaryAdmin):
    form = FieldForm
    fieldsets = [
        (None, {"fields": ["form", "name", "label", "type", "choices_or_formula", "required", "identifier"]}),
        ("Checks on a text field", {"fields": ["validation", "minimum", "maximum"]}),
        ("On the page", {"fields": ["section_header", "note", "branching", "annotation", "position"]}),
    ]
    list_display = ["name", "label", "type", "form", "position", "project"]
    list_filter = [ProjectFilter, "type"]
    search_fields = ["name", "label", "form__name"]

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name in ("label", "choices_or_formula", "branching"):
            kwargs["widget"] = forms.Textarea({"rows": 2, "class": "vLargeTextField"})
        return super().formfield_for_dbfield(db_field, request, **kwargs)


class EventForm(PartForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["forms"] = forms.ModelMultipleChoiceField(
            self.project.forms.all(), widget=forms.CheckboxSelectMultiple
        )


@admin.register(Event)
class EventAdmin(ScopedAdmin):
    form = EventForm
    fields = ["name", "label", "forms", "position"]
    list_display = ["name", "label", "position", "project"]
    search_fields = ["name", "label"]
