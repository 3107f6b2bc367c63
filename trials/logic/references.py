"""What stands in square brackets."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .errors import error_at, shortened

_FIELD = re.compile(r"(?:\[(\w+|event-name)\])?\[([A-Za-z_]\w*)(?:\(([^()]+)\))?\]", re.ASCII)
_QUOTED_COMMENTED_OR_BRACKETED = re.compile(r""""[^"]*"|'[^']*'|(?:#|//)[^\r\n]*|(?:\[[^\[\]]*\])+""")
_UNSUPPORTED = (
    (re.compile(r"\[[a-z]+(?:-[a-z]+)+[\]:]"), "uses a smart variable"),
    (re.compile(r"\]\[[0-9]+\]$"), "refers to an instance of a repeating form"),
)


class Reference(NamedTuple):
    """`[field]`, whose event is None, or `[event][field]`. `[field(code)]` is one option of a checkbox field."""

    event: str | None
    field: str
    code: str | None = None

    def __str__(self) -> str:
        field = f"[{self.field}]" if self.code is None else f"[{self.field}({self.code})]"
        return f"[{self.event}]{field}" if self.event else field


# No field has a hyphen in its name.
EVENT_NAME = Reference(None, "event-name")
NOW = Reference(None, "date-and-time")

Lookup = Callable[[Reference], str]
"""Gives a field's stored value, and "" for a blank. It is also asked for EVENT_NAME, and for NOW, year first."""


def with_references(text: str, replaced: Callable[[Reference], Reference]) -> str:
    """The expression with each reference replaced. All else stays as written, even if it cannot be read."""

    def rewritten(piece: re.Match[str]) -> str:
        if not (found := _FIELD.fullmatch(piece[0])):
            return piece[0]
        event, field, code = found.groups()
        old = Reference(None if event == EVENT_NAME.field else event, field, code)
        return piece[0] if (new := replaced(old)) == old else str(new)

    return _QUOTED_COMMENTED_OR_BRACKETED.sub(rewritten, text)


def read_reference(written: str, text: str, offset: int) -> Reference:
    """Read `written`, which stands at `offset` in the expression `text`."""
    if written == str(EVENT_NAME):
        return EVENT_NAME
    if found := _FIELD.fullmatch(written):
        event, field, code = found.groups()
        return Reference(None if event == EVENT_NAME.field else event, field, code and code.strip())
    for pattern, meaning in _UNSUPPORTED:
        if pattern.search(written):
            raise error_at(text, offset, f"{shortened(written)} {meaning}, which is not supported.")
    raise error_at(
        text,
        offset,
        f"{shortened(written)} does not name a field. Write [field], [event][field] or [field(code)], "
        "with only letters, digits and underscores in the names.",
    )
