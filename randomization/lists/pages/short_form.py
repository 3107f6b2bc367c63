"""Writes a schedule's workbook for the common case."""

import re
from io import BytesIO
from typing import Any

from django import forms
from django.http import FileResponse, HttpRequest, HttpResponseBase
from django.shortcuts import redirect

from randomization.lists.pages.schedules import DraftOptions
from randomization.lists.schedules import create_draft
from randomization.lists.settings import uses_lists
from randomization.methods import schedules
from randomization.models import Randomization
from randomization.refusals import refusing
from trials.access import Access
from trials.dictionary.fields import parse_choices
from trials.dictionary.schema import SITE, split_reference
from trials.extensions import registry
from trials.models import schema_of
from trials.roles import Permission
from trials.views.common import project_page
from trials.views.signing import form_page


class NumbersField(forms.RegexField):
    def __init__(self, **options: Any) -> None:
        invalid = {"invalid": "Give whole numbers, separated by commas or colons."}
        super().__init__(r"^[0-9]{1,9}([,: ]+[0-9]{1,9})*$", max_length=3000, error_messages=invalid, **options)

    def clean(self, value: Any) -> list[int]:
        return [int(number) for number in re.findall("[0-9]+", super().clean(value))]


class ShortForm(DraftOptions):
    arms = forms.CharField(
        widget=forms.Textarea({"rows": 3}), max_length=20_000, help_text="One on each line, as code, label."
    )
    layout = forms.ChoiceField(
        label="Each participant gets",
        initial="parallel",
        widget=forms.RadioSelect,
        choices=[
            ("parallel", "One of these arms"),
            ("sequences", "All of them in turn, in any order (a crossover with every sequence)"),
            ("williams", "All of them in turn, in a Williams design (fewer sequences, balanced for carry-over)"),
        ],
    )
    ratio = NumbersField(required=False, help_text="Such as 2:1. Leave blank for equal arms or sequences.")
    block_sizes = NumbersField(
        initial="4, 6", help_text="Multiples of the ratio's sum. Mixed sizes are harder to guess."
    )
    length = forms.IntegerField(label="Places in each list, at least", min_value=1, initial=100)
    factors = forms.MultipleChoiceField(
        label="Stratify by",
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="There is a list for every combination of their levels.",
    )
    other_factors = forms.CharField(
        label="Other factors",
        required=False,
        max_length=20_000,
        widget=forms.Textarea({"rows": 2}),
        help_text="For a field with no choices of its own. One on each line, such as age_band: 1, 2, 3",
    )
    field_order = ["arms", "layout", "ratio", "block_sizes", "length", "factors", "other_factors"]

    def __init__(self, data: Any, randomization: Randomization) -> None:
        super().__init__(data, initial=_from_design(randomization))
        project = randomization.project
        schema, allocation_fields = schema_of(project), registry.allocation_field_names(project)
        self._title = project.title
        self._levels = {SITE: [site.code for site in project.sites.all()]} | {
            reference: list(field.choices)
            for reference, field in schema.references.items()
            if field.choices and field.name in schema.fields and split_reference(reference)[1] not in allocation_fields
        }
        offered = [(reference, schema.title(reference)) for reference, levels in self._levels.items() if levels]
        self.fields["factors"].choices = offered  # type: ignore[attr-defined]

    def clean_other_factors(self) -> dict[str, list[str]]:
        lines = [line.partition(":") for line in self.cleaned_data["other_factors"].splitlines() if line.strip()]
        if not all(colon for _, colon, _ in lines) or len({name.strip() for name, _, _ in lines}) < len(lines):
            raise forms.ValidationError("Give each factor once, as its field's name, a colon, and its levels.")
        return {name.strip(): [level.strip() for level in levels.split(",")] for name, _, levels in lines}

    def workbook(self) -> bytes:
        data = self.cleaned_data
        arms = [schedules.Treatment(code, label) for code, label in parse_choices(data["arms"])]
        with refusing("The workbook could not be written."):
            if data["layout"] != "parallel":
                orders = schedules.williams_design if data["layout"] == "williams" else schedules.crossover_sequences
                arms = orders([arm.code for arm in arms])
            return schedules.short_form_workbook(
                arms,
                block_sizes=data["block_sizes"],
                length=data["length"],
                ratio=data["ratio"] or None,
                factors={reference: self._levels[reference] for reference in data["factors"]} | data["other_factors"],
                title=self._title,
            )


def _from_design(randomization: Randomization) -> dict[str, Any]:
    version = randomization.version()
    if version is None or not uses_lists(version.spec):
        return {"arms": "A, Active\nP, Placebo"}
    design, choices = version.spec, schema_of(randomization.project).references[version.spec.field].choices
    arms = {arm.code: arm.label or choices.get(arm.code, arm.code) for arm in design.arms}
    smallest_block = sum(design.ratios.values()) or len(choices) or 2
    return {
        "arms": "\n".join(f"{code}, {label}" for code, label in (arms or choices).items()),
        "ratio": ":".join(map(str, design.ratios.values())),
        "block_sizes": f"{2 * smallest_block}, {3 * smallest_block}",
        "factors": list(design.strata),
    }


@project_page(Permission.MANAGE_SCHEDULES)
def short_form(request: HttpRequest, access: Access) -> HttpResponseBase:
    form = ShortForm(request.POST or None, Randomization.of(access))

    def act() -> HttpResponseBase:
        if "download" in request.POST:
            return FileResponse(BytesIO(form.workbook()), as_attachment=True, filename="workbook.xlsx")
        return redirect(create_draft(access, {"workbook.xlsx": form.workbook()}, **form.draft_options()).url)

    return form_page(request, access, form, act, "lists/short_form.html")


@project_page(Permission.MANAGE_SCHEDULES)
def template(request: HttpRequest, access: Access) -> FileResponse:
    return FileResponse(BytesIO(schedules.template_workbook()), as_attachment=True, filename="template.xlsx")
