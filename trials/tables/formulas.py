"""Keeps spreadsheets from running text as a formula, in a way that can be undone."""

import re

FORMULA_STARTS = "=+-@\t\r\n"

_PLAIN_NUMBER = re.compile(r"[+-](?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. Plain numbers such as -3.5 stay as they are."""
    return "'" + text if _is_formula(text) else text


def unprotect(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_formula(text) else text


def _is_formula(text: str) -> bool:
    # Looking past apostrophes makes '=x gain one too, which tells it apart from a protected =x.
    bare = text.lstrip("'")
    return bare != "" and bare[0] in FORMULA_STARTS and not _PLAIN_NUMBER.fullmatch(bare)
