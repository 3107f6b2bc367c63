"""One row of a REDCap data dictionary."""

from dataclasses import dataclass
from functools import cached_property

FIELD_TYPES = {
    "text": "Text, number or date",
    "notes": "Notes (several lines)",
    "radio": "Radio buttons",
    "dropdown": "Drop-down list",
    "yesno": "Yes or no",
    "truefalse": "True or false",
    "calc": "Calculated",
    "descriptive": "Text to read, with no answer",
}
# These stay in the dictionary, so that it exports whole, but take no values.
KEPT_TYPES = ("checkbox", "slider", "file", "sql")

INCOMPLETE, UNVERIFIED, COMPLETE = "0", "1", "2"
STATUSES = {INCOMPLETE: "Incomplete", UNVERIFIED: "Unverified", COMPLETE: "Complete"}

_FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}


@dataclass(frozen=True)
class FieldSpec:
    name: str
    form: str
    section_header: str = ""
    type: str = "text"
    label: str = ""
    choices_or_formula: str = ""
    note: str = ""
    validation: str = ""
    minimum: str = ""
    maximum: str = ""
    identifier: bool = False
    branching: str = ""
    required: bool = False
    alignment: str = ""
    question_number: str = ""
    matrix_group: str = ""
    matrix_ranking: str = ""
    annotation: str = ""

    @cached_property
    def choices(self) -> dict[str, str]:
        """Labels by code; empty unless the field offers a choice."""
        if self.type in ("radio", "dropdown"):
            return dict(parse_choices(self.choices_or_formula))
        return _FIXED_CHOICES.get(self.type, {})

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def holds_value(self) -> bool:
        return self.type in FIELD_TYPES and self.type != "descriptive"

    @property
    def is_calculated(self) -> bool:
        return self.type == "calc"

    @property
    def is_numeric(self) -> bool:
        return self.is_calculated or (self.type == "text" and self.validation.startswith(("integer", "number")))

    def has_tag(self, tag: str) -> bool:
        return tag in self.annotation.upper().split()

    def display(self, value: str) -> str:
        return self.choices.get(value, value)


def parse_choices(text: str) -> list[tuple[str, str]]:
    """Reads `code, label | code, label`, or the same with a choice on each line."""
    entries = text.split("|") if "|" in text else text.splitlines()
    parts = [entry.partition(",") for entry in entries if entry.strip()]
    return [(code.strip(), label.strip() or code.strip()) for code, _, label in parts]


def status_name(form: str) -> str:
    return f"{form}_complete"


def status_field(form: str, form_label: str) -> FieldSpec:
    choices = " | ".join(f"{code}, {label}" for code, label in STATUSES.items())
    return FieldSpec(status_name(form), form, type="radio", label=f"Status of {form_label}", choices_or_formula=choices)
