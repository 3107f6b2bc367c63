"""Keeps spreadsheets from running text as a formula, in a way that can be undone."""

import re

FORMULA_STARTS = "=+-@\t\r\n"

_PLAIN_NUMBER = re.compile(r"[+-](?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# Numbers in any spelling, times and telephone numbers. With no name in them, they can call no function.
_DIGITS_AND_SIGNS = re.compile(r"[+-][-+.,:/%()\d\s]*(?:\d\.?[eE][+-]?\d+)?")


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet could run. Values such as -3,5 and +44 115 stay as they are."""
    # Text that `unprotect` would shorten gains one too, so that it is read back whole.
    return "'" + text if _could_run(text) or _looks_protected(text) else text


def unprotect(text: str) -> str:
    return text[1:] if _looks_protected(text) else text


def _could_run(text: str) -> bool:
    if not text or text[0] not in FORMULA_STARTS:
        return False
    bare = text.strip()
    return len(bare) > 1 and bare[0] in FORMULA_STARTS and not _DIGITS_AND_SIGNS.fullmatch(bare)


def _looks_protected(text: str) -> bool:
    """Whether a leading apostrophe should be removed. The archive's verifier has the same rule.

    It matches more than `protect` adds, because stored archives and exports also have '+44 115.
    """
    bare = text.lstrip("'")
    return bare not in (text, "") and bare[0] in FORMULA_STARTS and not _PLAIN_NUMBER.fullmatch(bare)
