"""The design and the covariates' coding, from the flags of `balance_clusters`."""

import csv
from collections.abc import Sequence
from typing import Any

from randomization.methods.clusters import ClusterError, Covariate, Design
from trials.tables import header_key


def split_list(text: str) -> list[str]:
    """At commas. An item that holds a comma goes in double quotes."""
    return [item.strip() for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]


def read_design(arms: str | None, wedge: int | None, stratify: Sequence[str], limits: Sequence[str]) -> Design:
    if arms is not None and not arms.strip():
        raise ClusterError("Name the arms, as in --arms A=2,B=1,C=1.")
    return Design(
        read_arms(arms or ""),
        wedge,
        [name for text in stratify for name in split_list(text)],
        [_named(text, "--limit COLUMN=GAP") for text in limits],
    )


def read_arms(text: str) -> list[tuple[str, int]]:
    """From A=2,B=1,C=1. An arm with no ratio has 1."""
    arms = []
    for item in split_list(text):
        name, _, ratio = (part.strip() for part in (item if "=" in item else f"{item}=1").rpartition("="))
        if not (ratio.isascii() and ratio.isdecimal() and len(ratio) < 10):
            raise ClusterError(f'The ratio of the arm "{name}" must be a whole number, as in A=2,B=1.')
        arms.append((name, int(ratio)))
    return arms


def read_codings(
    *, nominal: Sequence[str], ordinal: Sequence[str], weight: Sequence[str], log: Sequence[str]
) -> list[Covariate]:
    found: dict[str, dict[str, Any]] = {}

    def note(name: str, **facts: Any) -> None:
        known = found.setdefault(header_key(name), {"name": name})
        if known.keys() & facts.keys():
            raise ClusterError(f'The flags describe the covariate "{name}" twice.')
        known.update(facts)

    for text in nominal:
        name, levels = _named(text, "--nominal COLUMN=LEVEL,LEVEL")
        note(name, kind="nominal", levels=split_list(levels))
    for text in ordinal:
        name, levels = _named(text, "--ordinal COLUMN=LEVEL:SCORE,LEVEL:SCORE")
        parts = [item.rpartition(":") for item in split_list(levels)]
        if not all(colon for _, colon, _ in parts):
            raise ClusterError(f'Give each level of "{name}" a score, as in --ordinal "{name}=low:1,high:2".')
        note(
            name, kind="ordinal", levels=[each[0].strip() for each in parts], scores=[each[2].strip() for each in parts]
        )
    for text in weight:
        name, value = _named(text, "--weight COLUMN=NUMBER")
        try:
            number = float(value)
        except ValueError:
            raise ClusterError(f'The weight of "{name}" must be a number, such as 2 or 0.5.') from None
        note(name, weight=number)
    for text in log:
        for name in split_list(text):
            note(name, log=True)
    return [Covariate(**facts) for facts in found.values()]


def _named(text: str, form: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ClusterError(f'"{text}" is not of the form {form}.')
    return name, value
