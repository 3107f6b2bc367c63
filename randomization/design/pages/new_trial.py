"""The admin's page New trial."""

import re
from collections.abc import Iterable
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.widgets import AdminTextInputWidget
from django.http import HttpResponse
from django.shortcuts import redirect, render

from randomization.allocation.method import METHODS
from randomization.design.new_trial import NewTrial, create_trial
from randomization.design.settings import LONGEST_LABEL
from randomization.design.spec import MAX_RATIO
from trials.admin.tables import Table
from trials.admin.widgets import LongSelect
from trials.dictionary.values import loosely
from trials.errors import Refusal
from trials.models.projects import one_line, time_zones

MOST_SITES, MOST_LEVELS = 1_000, 100


def _check_name(name: str) -> None:
    one_line(name)
    if len(name) > LONGEST_LABEL:
        raise forms.ValidationError(f'"{name[:30]}..." is longer than the {LONGEST_LABEL} characters allowed.')


def _check_choice(label: str) -> None:
    _check_name(label)
    if "|" in label:
        raise forms.ValidationError(f'"{label}" has a bar, which would divide it into two choices. Take the bar out.')


def _refuse_repeats(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if loosely(name) in seen:
            raise forms.ValidationError(f'"{name}" is there twice.')
        seen.add(loosely(name))


def _box(label: str) -> forms.TextInput:
    return forms.TextInput({"aria-label": label, "size": 30})


class ArmForm(forms.Form):
    name = forms.CharField(label="Arm", validators=[_check_choice], widget=_box("Arm"))
    ratio = forms.IntegerField(
        initial=1, min_value=1, max_value=MAX_RATIO, widget=forms.NumberInput({"aria-label": "Ratio"})
    )


class FactorForm(forms.Form):
    name = forms.CharField(label="Factor", validators=[_check_name], widget=_box("Factor"))
    levels = forms.CharField(widget=_box("Levels"))

    def clean_levels(self) -> list[str]:
        typed = self.cleaned_data["levels"]
        if ";" not in typed and 0 < len(re.findall(r"(?<=\d),(?=\d)", typed)) < typed.count(","):
            raise forms.ValidationError("A number here seems to have a comma in it. Put semicolons between the levels.")
        levels = [level.strip() for level in typed.split(";" if ";" in typed else ",") if level.strip()]
        for level in levels:
            _check_choice(level)
        if not 2 <= len(levels) <= MOST_LEVELS:
            raise forms.ValidationError(f"Give from 2 to {MOST_LEVELS} levels, with commas between them.")
        _refuse_repeats(levels)
        return levels


class NewTrialForm(forms.Form):
    title = forms.CharField(max_length=200, validators=[one_line], widget=AdminTextInputWidget)
    sites = forms.CharField(
        required=False,
        widget=forms.Textarea({"rows": 3, "class": "vTextField"}),
        help_text="One on each line. A trial at one place needs none.",
    )
    time_zone = forms.ChoiceField(
        choices=lambda: {zone: zone for zone in time_zones()}, initial="UTC", widget=LongSelect
    )
    site_is_a_factor = forms.BooleanField(label="The site is a factor too", required=False, initial=True)
    method = forms.ChoiceField(
        choices=lambda: {name: method.title for name, method in METHODS.items()},
        help_text="Minimization balances the arms on each factor. A list has a stratum for each combination of levels.",
    )
    blinded = forms.BooleanField(
        required=False, initial=True, help_text="Only pharmacists and statisticians see the arms."
    )
    roles_for_testing = forms.BooleanField(
        label="Give me the roles to test it",
        required=False,
        initial=True,
        help_text="Site staff, data manager and, for a list or clusters, statistician. Drop them before going live.",
    )

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.arms = Table.of(ArmForm, data, "arms", fewest=2, can_delete=False)
        self.factors = Table.of(FactorForm, data, "factors", fewest=2, can_delete=False)

    def clean_sites(self) -> list[str]:
        names = [" ".join(line.split()) for line in self.cleaned_data["sites"].splitlines() if line.strip()]
        if len(names) > MOST_SITES:
            raise forms.ValidationError(f"Give at most {MOST_SITES:,} sites here. A project file can add more.")
        for name in names:
            _check_name(name)
        _refuse_repeats(names)
        return names

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        if not (self.arms.is_valid() and self.factors.is_valid()) or self.errors:
            raise forms.ValidationError("The trial was not made. See below for what to put right.")
        arms, factors, method = self.arms.rows(), self.factors.rows(), METHODS[data["method"]]
        _refuse_repeats(arm["name"] for arm in arms)
        _refuse_repeats(factor["name"] for factor in factors)
        if len(arms) < 2:
            raise forms.ValidationError("Name at least two arms.")
        if data["sites"] and any(loosely(factor["name"]) == "site" for factor in factors):
            raise forms.ValidationError('Take Site out of the factors, and tick "The site is a factor too".')
        if method.settings.has_modes and not (factors or (data["sites"] and data["site_is_a_factor"])):
            raise forms.ValidationError(f"{method.title} needs a factor to balance. Add one, or choose another method.")
        if method.allocates_sites and len(data["sites"]) < 2:
            raise forms.ValidationError("The clusters are the sites, so list them under Sites.")
        return data | {
            "arms": {arm["name"]: arm["ratio"] for arm in arms},
            "factors": {factor["name"]: factor["levels"] for factor in factors},
        }


def new_trial(request: Any) -> HttpResponse:
    form = NewTrialForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        try:
            project = create_trial(request.user, NewTrial(**form.cleaned_data))
        except Refusal as refusal:
            form.add_error(None, forms.ValidationError([refusal.summary, *refusal.problems]))
        else:
            messages.success(request, f"The trial {project} is set up. You can still change all that you chose.")
            return redirect("admin:trials_project_change", project.pk)
    context = admin.site.each_context(request) | {"title": "New trial", "form": form}
    return render(request, "design/new_trial.html", context)
