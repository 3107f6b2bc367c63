"""A form's questions, ready for templates/trials/_questions.html."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString, mark_safe

from trials.dictionary.answers import Answers, OpenForm, is_answered
from trials.dictionary.fields import CHECKED, STATUSES, FieldSpec, option_name
from trials.dictionary.formats import FORMATS
from trials.dictionary.idle_logic import idle_formulas
from trials.dictionary.markup import safe_html
from trials.dictionary.moments import MOMENT_FORMATS, is_moment
from trials.dictionary.values import as_typed, describe_range, limits
from trials.views.data_form import FormInput

_ERASED = "This no longer applies, so saving will erase its answer."
_KEPT = "This does not apply, given the other answers. Its answer stays until somebody removes it."
_IDLE = "Its formula is not followed here, so this does not change with the other answers."
_UNANSWERED = "Not answered"


@dataclass
class Question:
    name: str
    title: str
    label: SafeString
    note: SafeString
    widget: str = "answer"
    value: str = ""
    blank: str = _UNANSWERED
    html: str = ""
    """The choices, or what a module shows in its own field."""
    hint: str = ""
    required: bool = False
    number_pad: str = ""
    scale: tuple[str, ...] = ()
    ends: list[SafeString] = field(default_factory=list)
    """A slider's limits are its `scale`, and these are the words along it."""
    hidden: bool = False
    watched: bool = False
    remark: str = ""
    error: str = ""
    expected: str = ""
    confirmed: bool = False


class Section(NamedTuple):
    heading: SafeString
    questions: list[Question]


def consequences(form: OpenForm, answers: Answers | None) -> dict[str, Any]:
    """What the page shows differently as people type."""
    settled = answers.settled if answers else form.settled
    held = settled.values.events.get(form.event, {})
    editable = {column.owner for column in form.editable.values()}
    # A question that has a stored answer never just vanishes.
    remarks = {
        each.name: _ERASED if each.name in editable and each.name not in form.kept else _KEPT
        for each in form.fields
        if each.name in settled.hidden and not each.is_calculated and is_answered(each, form.held)
    }
    return {
        "hidden": sorted(settled.hidden - remarks.keys()),
        "remarks": remarks,
        "calculated": {each.name: held.get(each.name, "") for each in form.fields if _shows_result(each)},
    }


def sections(
    form: OpenForm, entry: FormInput | None, answers: Answers | None, allocation_fields: Mapping[str, str]
) -> list[Section]:
    """Without an `entry` the form is only read. `allocation_fields` has a module's HTML, or a blank, by field name."""
    state, now = consequences(form, answers), form.schema.now(form.stored.site)
    hidden, found = set(state["hidden"]), [Section(SafeString(), [])]
    typed = {**FormInput.fresh(form).typed, **entry.typed} if entry else {}
    for spec in form.fields:
        if spec.section_header:
            found.append(Section(_html(spec.section_header), []))
        if spec.has_tag("@HIDDEN") or allocation_fields.get(spec.name) == "":
            continue
        question = Question(spec.name, spec.title, _html(spec.label or spec.name), _html(spec.note))
        question.hidden, question.remark = spec.name in hidden, state["remarks"].get(spec.name, "")
        if spec.name in allocation_fields:
            question.widget, question.html = "allocation", allocation_fields[spec.name]
        elif entry and any(column.name in form.editable for column in spec.columns):
            _fill_editable(question, spec, typed, now)
            question.watched = any(column.name in form.logic.uses for column in spec.columns)
            question.confirmed = spec.name in entry.confirmed
        else:
            _fill_read_only(question, spec, form.held, state["calculated"])
        if spec.identifier and form.is_erased:
            question.blank = "Erased"
        if spec.name in idle_formulas(form.schema):
            question.hint = ". ".join(filter(None, [question.hint, _IDLE]))
        if answers:
            question.error, question.expected = answers.errors.get(spec.name, ""), answers.unusual.get(spec.name, "")
        found[-1].questions.append(question)
    return [section for section in found if section.questions]


def status_question(form: OpenForm, entry: FormInput, answers: Answers | None) -> Question:
    title, chosen = "Is this form finished?", entry.typed.get(form.status, "")
    choices = _radio_buttons(form.status, tuple(STATUSES.items()), chosen)
    question = Question(form.status, title, _html(title), SafeString(), "choices", html=choices)
    question.watched = form.status in form.logic.uses
    question.error = answers.errors.get(form.status, "") if answers else ""
    return question


def _shows_result(spec: FieldSpec) -> bool:
    return spec.is_calculated and not spec.has_tag("@HIDDEN")


def _fill_read_only(
    question: Question, spec: FieldSpec, held: Mapping[str, str], calculated: Mapping[str, str]
) -> None:
    if spec.type == "descriptive":
        question.widget, question.label = "descriptive", _html(spec.label)
    elif spec.is_calculated:
        question.widget, question.value = "calculated", calculated[spec.name]
    elif spec.type == "checkbox":
        ticked = (code for code in spec.choices if held.get(option_name(spec.name, code)) == CHECKED)
        question.value = "\n".join(map(spec.display, ticked))
    else:
        question.value = as_typed(spec, spec.display(held.get(spec.name, "")))
        question.blank = _UNANSWERED if spec.holds_value else "This kind of field cannot be filled in here."


def _fill_editable(question: Question, spec: FieldSpec, typed: Mapping[str, str], now: str) -> None:
    question.value, question.required = typed.get(spec.name, ""), spec.required
    if spec.type == "checkbox":
        ticked = frozenset(column.name for column in spec.columns if typed[column.name] == CHECKED)
        question.widget, question.html = "choices", _checkboxes(spec, ticked)
    elif spec.type == "dropdown":
        question.widget, question.html = "dropdown", _options(spec, question.value)
    elif spec.choices:
        choices = (*spec.choices.items(), ("", _UNANSWERED))
        question.widget, question.html = "choices", _radio_buttons(spec.name, choices, question.value)
    elif spec.type == "notes" or "\n" in question.value:  # A one-line box would drop an imported value's line breaks.
        question.widget = "notes"
    else:
        # Plain text boxes: a browser's own date and number inputs send a half-typed answer as a blank.
        question.widget, question.hint = "text", _hint(spec, now)
        if spec.is_numeric and limits(spec)[0][:1].isdigit():  # A phone's number pad has no minus sign.
            question.number_pad = "numeric" if spec.is_whole_number else "decimal"
        if spec.type == "slider":
            question.scale = limits(spec)
            question.ends = [_html(words.strip()) for words in spec.choices_or_formula.split("|")[:3]]


def _hint(spec: FieldSpec, now: str) -> str:
    if is_moment(spec):
        kind = MOMENT_FORMATS[spec.validation]
    elif spec.is_numeric and spec.is_whole_number:
        kind = "A whole number"
    elif spec.is_numeric:
        kind = "A number with a decimal comma" if spec.has_decimal_comma else "A number"
    else:
        return FORMATS[spec.validation].label if spec.validation in FORMATS else ""
    return ", ".join(filter(None, [kind, describe_range(spec, now)]))


def _html(text: str) -> SafeString:
    return mark_safe(safe_html(text))


# A template's loop over every choice would take most of the time that a long form has to open.
_CHOICE = (
    '<div class="form-check"><input class="form-check-input" type="{0}" name="{1}" value="{2}" id="id_{3}"{4}>'
    '<label class="form-check-label" for="id_{3}">{5}</label></div>'
)


@lru_cache(maxsize=8192)
def _radio_buttons(name: str, choices: tuple[tuple[str, str], ...], chosen: str) -> SafeString:
    rows = (
        ("radio", name, code, f"{name}-{at}", " checked" if code == chosen else "", _html(label))
        for at, (code, label) in enumerate(choices)
    )
    return format_html_join("", _CHOICE, rows)


@lru_cache(maxsize=8192)
def _checkboxes(spec: FieldSpec, ticked: frozenset[str]) -> SafeString:
    rows = (
        ("checkbox", column.name, CHECKED, column.name, " checked" if column.name in ticked else "", _html(label))
        for column, label in zip(spec.columns, spec.choices.values(), strict=True)
    )
    return format_html_join("", _CHOICE, rows)


@lru_cache(maxsize=1024)
def _options(spec: FieldSpec, chosen: str) -> SafeString:
    rows = ((code, " selected" if code == chosen else "", spec.display(code)) for code in spec.choices)
    options = format_html_join("", '<option value="{}"{}>{}</option>', rows)
    return format_html('<option value="">{}</option>{}', _UNANSWERED, options)
