"""The whole draft as one form: its settings, and tables of arms, variables and other fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from django import forms

from randomization.design.pages.setting_fields import SettingFields
from randomization.design.settings import LONGEST_CODE, MAX_COUNT, Holds, Setting, declared_by
from randomization.design.spec import ArmSpec
from randomization.design.visits import VisitSpec
from trials.addresses import LONGEST_NAME, NAME_PATTERN, NAME_RULE
from trials.admin.scoped import ScopedForm
from trials.admin.tables import Table

_FIELD = {"reference": Setting("", Holds.INPUT_FIELD, "Field", required=True)}
_VARIABLE = {
    "reference": Setting("", Holds.INPUT_FIELD, "Variable", required=True),
    "weight": Setting(1, Holds.WEIGHT, "Weight"),
}
_VISIT = declared_by(VisitSpec)
# No default: nobody should give out a kit that expires next week for want of being asked.
_VISIT["min_days_left"] = replace(_VISIT["min_days_left"], default=None, required=True)
_FIELD_LISTS = ("strata", "duplicate_fields")


class _Row(forms.Form):
    def __init__(self, *, columns: Mapping[str, Setting], inputs: SettingFields, **options: Any) -> None:
        super().__init__(**options)
        self.fields = inputs.of(columns, self.initial)


def _table(
    data: Any, prefix: str, columns: Mapping[str, Setting], inputs: SettingFields, rows: Sequence[Any], fewest: int = 1
) -> Table:
    return Table.of(_Row, data, prefix, rows, fewest=fewest, columns=columns, inputs=inputs)


class ModeForm(forms.Form):
    value = forms.CharField(
        label="Mode field's value",
        required=False,
        max_length=LONGEST_CODE,
        widget=forms.TextInput({"list": "codes-of-mode_field"}),
    )

    def __init__(self, *, inputs: SettingFields, **options: Any) -> None:
        super().__init__(**options)
        data, mode = options.get("data"), self.initial
        references = mode.get("variables", ())
        weights = mode.get("weights") or [1] * len(references)
        variables = [{"reference": each, "weight": weight} for each, weight in zip(references, weights, strict=True)]
        self.arms = _table(data, self.add_prefix("arms"), declared_by(ArmSpec), inputs, mode.get("arms", ()), fewest=2)
        self.variables = _table(data, self.add_prefix("variables"), _VARIABLE, inputs, variables)

    def has_changed(self) -> bool:
        return super().has_changed() or self.arms.has_changed() or self.variables.has_changed()

    def clean(self) -> dict[str, Any]:
        if not (self.arms.is_valid() and self.variables.is_valid()):
            raise forms.ValidationError("An arm or a variable needs putting right.")
        variables = self.variables.rows()
        return self.cleaned_data | {
            "arms": self.arms.rows(),
            "variables": [each["reference"] for each in variables],
            "weights": [each["weight"] for each in variables],
        }


def name_field() -> forms.Field:
    """For a randomization besides the main one."""
    return forms.RegexField(
        rf"\A{NAME_PATTERN}\Z",
        strip=True,
        max_length=LONGEST_NAME,
        label="Name",
        help_text="Such as heparin. Everybody sees it in pages, files and emails, and it cannot be changed later.",
        error_messages={"invalid": f"A name is {NAME_RULE}."},
    )


class DesignForm(ScopedForm):
    """For each request the admin sets `inputs`, and adds a field for each setting that may be shown."""

    inputs: ClassVar[SettingFields]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        data, stated = self.data if self.is_bound else None, self.inputs.stated
        self.tables = {
            name: _table(data, name, _FIELD, self.inputs, [{"reference": each} for each in stated.get(name, ())])
            for name in _FIELD_LISTS
        }
        self.tables["visits"] = _table(data, "visits", _VISIT, self.inputs, stated.get("visits", ()))
        modes = stated.get("modes", ())
        self.tables["modes"] = Table.of(ModeForm, data, "modes", modes, spare=0, inputs=self.inputs)

    @cached_property
    def site_targets(self) -> forms.Form:
        form, targets = forms.Form(self.data if self.is_bound else None), self.inputs.stated.get("site_targets", {})
        for site in self.inputs.sites:
            form.fields[f"site_targets-{site.code}"] = forms.IntegerField(
                label=str(site), required=False, min_value=0, max_value=MAX_COUNT, initial=targets.get(site.code)
            )
        return form

    def clean(self) -> dict[str, Any] | None:
        if not (self.site_targets.is_valid() and all(table.is_valid() for table in self.tables.values())):
            raise forms.ValidationError("Nothing was saved. See the tables below for what to put right.")
        return super().clean()

    @cached_property
    def changed_data(self) -> list[str]:
        parts = self.tables | {"site_targets": self.site_targets}
        return super().changed_data + [name for name, part in parts.items() if part.has_changed()]

    def save(self, commit: bool = True) -> Any:
        """A setting that is concealed, and so not on the page, keeps its stored value."""
        targets = self.site_targets.cleaned_data.items()
        self.instance.restate(
            **{name: value for name, value in self.cleaned_data.items() if name != "randomization"},
            **{name: [row["reference"] for row in self.tables[name].rows()] for name in _FIELD_LISTS},
            modes=[mode for mode in self.tables["modes"].rows() if any(mode.values())],
            visits=self.tables["visits"].rows(),
            site_targets={name.removeprefix("site_targets-"): most for name, most in targets if most is not None},
        )
        return super().save(commit)
