"""A Django form built from the dictionary."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from django import forms
from django.utils.html import escape

from trials.dictionary.fields import COMPLETE, INCOMPLETE, FieldSpec
from trials.dictionary.values import DATE_FORMATS, BadValue, as_typed, clean_value, describe_range, is_date, limits

# No field of a dictionary has a hyphen in its name.
OPENED_WITH, REASON = "opened-with", "change-reason"


class DataForm(forms.Form):
    """It carries the values that it was opened with, so that a colleague's save in the meantime can be noticed."""

    def __init__(self, specs: Sequence[FieldSpec], stored: Mapping[str, str], data: Any = None) -> None:
        """The last of `specs` is the form's status."""
        self.specs = {spec.name: spec for spec in specs}
        self._stored = stored
        self.status = specs[-1].name
        self.opened_with = _opened_with(data) if data else {name: stored.get(name, "") for name in self.specs}
        initial = {name: as_typed(spec, stored.get(name, "")) for name, spec in self.specs.items()}
        initial |= {self.status: stored.get(self.status, INCOMPLETE), OPENED_WITH: json.dumps(self.opened_with)}
        super().__init__(data, initial=initial, use_required_attribute=False)
        self.fields = {name: _field(spec, stored.get(name, "")) for name, spec in self.specs.items()}
        self.fields[self.status] = forms.CharField(
            label="Is this form finished?", required=False, widget=forms.RadioSelect(choices=specs[-1].choices.items())
        )
        self.fields[OPENED_WITH] = forms.CharField(required=False, widget=forms.HiddenInput)
        self.fields[REASON] = forms.CharField(
            label="Reason for any change", required=False, max_length=500, help_text="Kept in the audit trail."
        )

    def clean(self) -> dict[str, Any]:
        self.values = {}
        for name, spec in self.specs.items():
            if name in self.cleaned_data and name in self.data:
                try:
                    self.values[name] = self._value(spec, self.cleaned_data[name])
                except BadValue as error:
                    self.add_error(name, f"This {error}.")
        if self.values.get(self.status) == COMPLETE:
            for name, spec in self.specs.items():
                if spec.required and not self.values.get(name) and name not in self.errors:
                    self.add_error(name, "This is needed before the form can be marked Complete.")
        return self.cleaned_data

    def merged_with(self, current: Mapping[str, str]) -> tuple["DataForm", list[dict[str, Any]]]:
        """The form after a conflict, with this person's changes over the colleague's; and what differs."""
        data = {name: self.data[name] for name in self.data}
        differences = []
        for name, theirs in current.items():
            spec, mine, before = self.specs[name], self.values[name], self.opened_with.get(name, "")
            if theirs not in (before, mine):
                clash = mine != (before or (INCOMPLETE if name == self.status else ""))
                data[name] = data[name] if clash else as_typed(spec, theirs)
                shown = {"theirs": as_typed(spec, spec.display(theirs)), "mine": as_typed(spec, spec.display(mine))}
                differences.append({"field": self[name], "title": spec.title, "clash": clash, **shown})
        data[OPENED_WITH] = json.dumps(current)
        return DataForm(list(self.specs.values()), current, data), differences

    def _value(self, spec: FieldSpec, typed: str) -> str:
        stored = self._stored.get(spec.name, "")
        # An old answer that the field's present rules would refuse must not block every other correction.
        return stored if typed == as_typed(spec, stored) else clean_value(spec, typed)


def _opened_with(data: Mapping[str, Any]) -> dict[str, str]:
    try:
        return {name: str(value) for name, value in json.loads(data.get(OPENED_WITH, "")).items()}
    except (ValueError, AttributeError, RecursionError):
        return {}


def _field(spec: FieldSpec, stored: str) -> forms.Field:
    hints = [spec.note]
    widget: forms.Widget
    if spec.choices:
        if spec.type == "dropdown":
            widget = forms.Select(choices=[("", "Not answered"), *spec.choices.items()])
        else:
            widget = forms.RadioSelect(choices=[*spec.choices.items(), ("", "Not answered")])
    elif spec.type == "notes" or "\n" in stored:  # A one-line box would drop an imported value's line breaks.
        widget = forms.Textarea({"rows": 4})
    else:
        # Plain text boxes: a browser's own date and number inputs send a half-typed answer as a blank.
        attributes = {"autocomplete": "off"}
        if is_date(spec):
            hints.append(", ".join(filter(None, [DATE_FORMATS[spec.validation], describe_range(spec)])))
        elif spec.is_numeric:
            kind = "A whole number" if spec.validation == "integer" else "A number"
            hints.append(", ".join(filter(None, [kind, describe_range(spec)])))
            if limits(spec)[0][:1].isdigit():  # A phone's number pad has no minus sign.
                attributes["inputmode"] = "numeric" if spec.validation == "integer" else "decimal"
        widget = forms.TextInput(attributes | ({"class": "short-answer"} if len(hints) > 1 else {}))
    help_text = escape(". ".join(hint.rstrip(".") for hint in hints if hint))
    return forms.CharField(
        label=spec.title + " (required)" * spec.required, required=False, widget=widget, help_text=help_text
    )
