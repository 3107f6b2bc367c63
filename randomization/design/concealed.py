"""The random element helps in guessing the next arm, so whoever can randomize is shown a design without it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

CONCEALED_SETTINGS = ("random_factor", "random_percent", "initial_random", "initial_count", "initial_count_fields")
HEADING = "The random element"
NOT_SHOWN = "It is concealed from everybody who can randomize. A statistician can read it."
HAS_CHANGED = "Changed: the random element, which is concealed from everybody who can randomize."
FAILS_A_CHECK = "The random element fails a check. A designer who does not randomize can read why, and put it right."

# Requests for approval are stored as sentences, so these must go on matching what earlier releases wrote.
_CHANGE = re.compile(rf"(Changed|Added|Dropped): the setting ({'|'.join(CONCEALED_SETTINGS)})\b")
_TELLING = re.compile(
    rf"\b({'|'.join(CONCEALED_SETTINGS)})\b|random (element|factor|percentage|allocations)|same percentage"
    r"|\bfactor [CRS]\b|allocated at random|^With a chance of|best arm is always taken",
    re.IGNORECASE,
)


def sentences_without_random_element(sentences: Iterable[str]) -> list[str]:
    """A warning is left out without a trace: that there is one would tell of the setting."""
    kept = (HAS_CHANGED if _CHANGE.match(each) else each for each in sentences)
    return list(dict.fromkeys(each for each in kept if each == HAS_CHANGED or not _TELLING.search(each)))


def errors_without_random_element(errors: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(FAILS_A_CHECK if _TELLING.search(each) else each for each in errors))


def summary_without_random_element(summary: Mapping[str, list[str]]) -> dict[str, list[str]]:
    kept = {
        heading: [NOT_SHOWN] if heading == HEADING else sentences_without_random_element(sentences)
        for heading, sentences in summary.items()
    }
    return {heading: sentences for heading, sentences in kept.items() if sentences}


def changes_random_element(summary: Mapping[str, list[str]]) -> bool:
    return any(_CHANGE.match(each) for sentences in summary.values() for each in sentences)


def settings_without_random_element(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in CONCEALED_SETTINGS}
