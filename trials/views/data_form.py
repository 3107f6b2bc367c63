"""What a form's page posts. Not a Django form: its widgets take over a second to draw 300 questions."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from trials.dictionary.answers import Answers, OpenForm
from trials.dictionary.fields import INCOMPLETE, UNCHECKED, OptionSpec
from trials.dictionary.values import UNSTORABLE, as_typed

# No field of a dictionary has a hyphen in its name.
OPENED_WITH, REASON, KEEP = "opened-with", "change-reason", "keep-"
LONGEST_REASON = 500


class Difference(NamedTuple):
    name: str
    title: str
    theirs: str
    mine: str
    clash: bool


@dataclass(frozen=True)
class FormInput:
    """What a person has typed into a form's page."""

    typed: Mapping[str, str]
    opened_with: Mapping[str, str]
    """The values when the page was opened, so that a colleague's save in the meantime can be noticed."""
    confirmed: frozenset[str] = frozenset()
    reason: str = ""

    @classmethod
    def fresh(cls, form: OpenForm) -> "FormInput":
        held = _held(form)
        typed = {name: as_typed(form.editable[name], value) or _untouched(form, name) for name, value in held.items()}
        return cls(typed, held)

    @classmethod
    def posted(cls, form: OpenForm, data: Mapping[str, str]) -> "FormInput":
        opened_with = _read_opened_with(data.get(OPENED_WITH, ""))
        # A browser sends nothing for an empty box, so those that the page had are known from what it was opened with.
        typed = {
            name: data.get(name, UNCHECKED)
            for name, column in form.editable.items()
            if name in data or (isinstance(column, OptionSpec) and name in opened_with)
        }
        confirmed = frozenset(name for name, text in typed.items() if data.get(KEEP + name) == text)
        return cls(typed, opened_with, confirmed, UNSTORABLE.sub("", data.get(REASON, "")).strip())

    def merged_with(self, form: OpenForm, answers: Answers) -> tuple["FormInput", list[Difference]]:
        """After a conflict, put this person's changes over the colleague's in `form`, and list what differs."""
        typed, differences = dict(self.typed), []
        for name, theirs in _held(form).items():
            column, before, mine = form.editable[name], self.opened_with.get(name, ""), answers.values.get(name, theirs)
            if theirs not in (before, mine):
                clash = mine not in (before, before or _untouched(form, name))
                if not clash:
                    typed[name] = as_typed(column, theirs)
                shown = (as_typed(column, column.display(value)) for value in (theirs, mine))
                differences.append(Difference(column.owner, column.title, next(shown), next(shown), clash))
        return replace(self, typed=typed, opened_with=_held(form)), differences


def _held(form: OpenForm) -> dict[str, str]:
    return {name: form.held.get(name, "") for name in form.editable}


def _untouched(form: OpenForm, name: str) -> str:
    """What the page sends for a blank that nobody has touched."""
    if name == form.status:
        return INCOMPLETE
    return UNCHECKED if isinstance(form.editable[name], OptionSpec) else ""


def _read_opened_with(text: str) -> dict[str, str]:
    try:
        return {name: str(value) for name, value in json.loads(text).items()}
    except (ValueError, AttributeError, RecursionError):
        return {}
