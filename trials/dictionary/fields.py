"""One row of a REDCap data dictionary."""

import re
from dataclasses import dataclass
from functools import cached_property

from trials.dictionary.markup import plain_text
from trials.tables import header_key

FIELD_TYPES = {
    "text": "Text, number or date",
    "notes": "Notes (several lines)",
    "radio": "Radio buttons",
    "dropdown": "Drop-down list",
    "checkbox": "Checkboxes",
    "yesno": "Yes or no",
    "truefalse": "True or false",
    "slider": "Slider",
    "calc": "Calculated",
    "descriptive": "Text to read, with no answer",
}
# These stay in the dictionary with whatever text is imported for them, so that both export whole. Nobody fills them in.
KEPT_TYPES = ("file", "sql")
CHOICE_TYPES = ("radio", "dropdown", "checkbox")
TAGS = ("@HIDDEN", "@HIDDEN-FORM", "@READONLY", "@READONLY-FORM", "@FORCE-MINMAX")
CHECKED, UNCHECKED = "1", "0"

INCOMPLETE, UNVERIFIED, COMPLETE = "0", "1", "2"
STATUSES = {INCOMPLETE: "Incomplete", UNVERIFIED: "Unverified", COMPLETE: "Complete"}

_FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}
_TAG_PIECE = re.compile(r"""=\s*(?:"[^"]*"|'[^']*')|(?<![\w.])@[A-Z][A-Z0-9_-]*(?:\s*\()?|[()]""")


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
        if self.type in CHOICE_TYPES:
            return dict(parse_choices(self.choices_or_formula))
        return _FIXED_CHOICES.get(self.type, {})

    @cached_property
    def codes_by_label(self) -> dict[str, list[str]]:
        """By the `header_key` of each label, as it is written and as it is shown."""
        codes: dict[str, list[str]] = {}
        for code, label in self.choices.items():
            for key in {header_key(label), header_key(plain_text(label))}:
                codes.setdefault(key, []).append(code)
        return codes

    @cached_property
    def title(self) -> str:
        return plain_text(self.label) or self.name

    @cached_property
    def columns(self) -> tuple["FieldSpec", ...]:
        """What it adds to an export: itself, or each of its checkboxes, or nothing."""
        if self.type == "checkbox":
            return tuple(_option(self, code) for code in self.choices)
        return () if self.type == "descriptive" else (self,)

    @property
    def owner(self) -> str:
        """The name of the dictionary's field that a column belongs to."""
        return self.name

    @property
    def lacks_choices(self) -> bool:
        return self.type in CHOICE_TYPES and not self.choices

    @property
    def is_only_kept(self) -> bool:
        """Nobody can fill it in, and no design can use it."""
        return self.type in KEPT_TYPES or self.lacks_choices

    @property
    def holds_value(self) -> bool:
        """One value, which people enter or a formula gives."""
        return self.type in FIELD_TYPES and self.type not in ("descriptive", "checkbox") and not self.lacks_choices

    @property
    def is_calculated(self) -> bool:
        return self.type == "calc"

    @property
    def is_date_only(self) -> bool:
        return self.validation.startswith("date_")

    @cached_property
    def is_numeric(self) -> bool:
        numeric_text = self.type == "text" and self.validation.startswith(("integer", "number"))
        return numeric_text or self.type in ("calc", "slider")

    @property
    def is_sealed(self) -> bool:
        """Whether the trail keeps its values where they can be erased. Any text may yet be marked as an identifier."""
        return self.identifier or not (self.choices or self.is_numeric)

    @property
    def is_whole_number(self) -> bool:
        return self.type == "slider" or self.validation == "integer"

    @cached_property
    def has_decimal_comma(self) -> bool:
        return self.is_numeric and self.validation.endswith("comma_decimal")

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """The action tags, less any inside another's arguments: @IF(..., @HIDDEN, "") is not @HIDDEN."""
        tags, depth = [], 0
        for piece in _TAG_PIECE.findall(self.annotation.upper()):
            if piece.startswith("@"):
                tags += [] if depth else [piece.rstrip("(").rstrip()]
                depth += piece.endswith("(")
            elif depth:
                depth += (piece == "(") - (piece == ")")
        return tuple(dict.fromkeys(tags))

    def has_tag(self, tag: str) -> bool:
        """There are only forms here, and no surveys, so @HIDDEN-FORM is @HIDDEN."""
        return tag in self.tags or f"{tag}-FORM" in self.tags

    def display(self, value: str) -> str:
        return (plain_text(self.choices[value]) or value) if value in self.choices else value


@dataclass(frozen=True)
class OptionSpec(FieldSpec):
    """One box of a checkbox field, which is stored and exported as a value of its own."""

    field: str = ""
    code: str = ""

    @property
    def owner(self) -> str:
        return self.field


def option_name(field: str, code: str) -> str:
    """As REDCap spells it: the code -1 of sx is sx____1."""
    return f"{field}___{re.sub('[^a-z0-9]', '_', code.lower())}"


def possible_owners(column: str) -> list[str]:
    """The fields that a column could belong to, longest first. A name or a code may hold three underscores too."""
    return [column, *(column[:at] for at in reversed(range(len(column))) if column.startswith("___", at))]


def _option(field: FieldSpec, code: str) -> OptionSpec:
    return OptionSpec(
        option_name(field.name, code),
        field.form,
        type="radio",
        label=f"{field.label or field.name} (choice={field.choices[code]})",
        choices_or_formula=f"{UNCHECKED}, Unchecked | {CHECKED}, Checked",
        identifier=field.identifier,
        annotation=field.annotation,
        field=field.name,
        code=code,
    )


def parse_choices(text: str) -> list[tuple[str, str]]:
    """Reads `code, label | code, label`, or the same with a choice on each line. A choice with no code is its own."""
    return list(dict.fromkeys((code or label, label or code) for code, label in _written_choices(text)))


def uncoded_choices(text: str) -> list[str]:
    """The choices with no code, if others have one. Such a choice is usually the rest of a label that holds a bar."""
    written = _written_choices(text)
    if not any(code and label for code, label in written):
        return []
    return [code or label for code, label in written if not (code and label)]


def is_a_list_without_bars(text: str) -> bool:
    """As in "Yes, No", which reads as one choice. One that is meant, such as "1, I agree", has a number as its code."""
    if len(written := _written_choices(text)) != 1:
        return False
    code, label = written[0]
    return not (code.isdecimal() and label) or any(part.strip().isdecimal() for part in label.split(","))


def _written_choices(text: str) -> list[tuple[str, str]]:
    """What stands before and after each choice's first comma."""
    # REDCap stores a written \n between choices, and older releases of its API give that.
    entries = text.split("|") if "|" in text else text.replace("\\n", "\n").splitlines()
    parts = [(code.strip(), label.strip()) for code, _, label in (entry.partition(",") for entry in entries)]
    return [(code, label) for code, label in parts if code or label]


def status_name(form: str) -> str:
    return f"{form}_complete"


def status_field(form: str, form_label: str) -> FieldSpec:
    choices = " | ".join(f"{code}, {label}" for code, label in STATUSES.items())
    return FieldSpec(status_name(form), form, type="radio", label=f"Status of {form_label}", choices_or_formula=choices)
