"""The random element helps in guessing the next arm, so whoever can randomize is shown a design without it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from randomization.allocation.method import method_settings

HEADING = "The random element"
NOT_SHOWN = "It is concealed from everybody who can randomize. A statistician can read it."
HAS_CHANGED = "Changed: the random element, which is concealed from everybody who can randomize."
FAILS_A_CHECK = "The random element fails a check. A designer who does not randomize can read why, and put it right."

# Requests for approval are stored as sentences, so these must go on matching what earlier releases wrote.
_CHANGE = re.compile(r"(?:Changed|Added|Dropped): the setting (\w+)")
_REVEALING = re.compile(
    r"random (element|factor|percentage|allocations)|same percentage|\bfactor [CRS]\b|allocated at random"
    r"|^With a chance of|best arm is always taken",
    re.IGNORECASE,
)


def concealed_settings() -> set[str]:
    return {name for name, each in method_settings().items() if each.concealed}


def sentences_without_random_element(sentences: Iterable[str]) -> list[str]:
    """Leave out what describes the random element. A warning goes without a trace, as even that would be a hint."""
    kept = (HAS_CHANGED if _is_a_change(each) else each for each in sentences)
    return list(dict.fromkeys(each for each in kept if each == HAS_CHANGED or not _reveals(each)))


def errors_without_random_element(errors: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(FAILS_A_CHECK if _reveals(each) else each for each in errors))


def summary_without_random_element(summary: Mapping[str, list[str]]) -> dict[str, list[str]]:
    kept = {
        heading: [NOT_SHOWN] if heading.startswith(HEADING) else sentences_without_random_element(sentences)
        for heading, sentences in summary.items()
    }
    return {heading: sentences for heading, sentences in kept.items() if sentences}


def changes_random_element(summary: Mapping[str, list[str]]) -> bool:
    return any(_is_a_change(each) for sentences in summary.values() for each in sentences)


def settings_without_random_element(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in concealed_settings()}


def _is_a_change(sentence: str) -> bool:
    return (change := _CHANGE.match(sentence)) is not None and change[1] in concealed_settings()


def _reveals(sentence: str) -> bool:
    return bool(_REVEALING.search(sentence) or concealed_settings().intersection(re.findall(r"\w+", sentence)))
