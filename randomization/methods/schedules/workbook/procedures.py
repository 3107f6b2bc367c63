"""The columns Procedure and Parameters of the Schemes tab."""

import re
from fractions import Fraction

from .. import limits
from ..patterns import BlockKind
from ..procedures import PARAMETERS, Procedure
from ..ratios import lowest_terms, ratio_text
from .tabs import TabRow, did_you_mean, name_key, quoted

_NAMES = {name_key(name): name for name in PARAMETERS}
# A comma separates two settings only where a name follows it, so p=0,75 is one.
_SEPARATOR = re.compile(r";|[,\s]\s*(?=[A-Za-z]+\s*=)")
_NUMBER = re.compile(r"[0-9]{0,9}[.,][0-9]{1,20}|[0-9]{1,9}(/[1-9][0-9]{0,8})?")
# The lowest and the highest value of each parameter, and whether it must be whole.
_RANGES = {
    "mti": (1, limits.MAX_TOLERATED_IMBALANCE, True),
    "lambda": (1, limits.MAX_TOLERATED_IMBALANCE, True),
    "p": (0.5, 1, False),
    "alpha": (0, 1_000, False),
    "beta": (0, 1_000, False),
}


def read_procedure(entry: TabRow, kind: BlockKind, count: int) -> Procedure | None:
    name = _NAMES.get(name_key(entry["Procedure"]))
    if name is None:
        hint = did_you_mean(entry["Procedure"], PARAMETERS) or f" Give one of {', '.join(PARAMETERS)}."
        entry.refuse(f"Unknown Procedure {quoted(entry['Procedure'])}.{hint}")
        return None
    values, ratio = _read_parameters(entry, name), lowest_terms(kind.mean_counts)
    if values is None:
        return None
    if len(ratio) < 2 or (name != "block_urn" and list(ratio.values()) != [1, 1]):
        needs = "two or more arms" if name == "block_urn" else "two equal arms (block_urn serves any)"
        entry.refuse(f"{name} needs {needs}, but the kind {quoted(kind.name)} has {ratio_text(ratio)}.")
    elif sum(ratio.values()) > limits.MAX_BLOCK_SIZE:
        entry.refuse(f"The terms of the ratio of {quoted(kind.name)} add up to over {limits.MAX_BLOCK_SIZE:,}.")
    elif count > limits.MAX_PROCEDURE_LENGTH:
        entry.refuse(f"Count is {count:,}, and a Procedure's limit is {limits.MAX_PROCEDURE_LENGTH:,}.")
    elif name == "maximal" and count % 2:
        entry.refuse(f"The maximal procedure ends level, so Count must be even, not {count:,}.")
    elif name == "wei_urn" and not any(values.values()):
        entry.refuse("With alpha and beta both 0 the urn is empty. Raise one of them.")
    else:
        return Procedure(name, tuple(values.items()), tuple(ratio.values()), count)
    return None


def _read_parameters(entry: TabRow, procedure: str) -> dict[str, Fraction] | None:
    values, given = dict(PARAMETERS[procedure]), set()
    for setting in filter(str.strip, _SEPARATOR.split(entry["Parameters"])):
        name, _, text = "".join(setting.lower().split()).partition("=")
        if name not in values or name in given:
            example = "; ".join(f"{key}={value}" for key, value in PARAMETERS[procedure].items())
            entry.refuse(f"{quoted(setting.strip())} is repeated, or is no parameter of {procedure}. Write {example}.")
            return None
        given.add(name)
        lowest, highest, whole = _RANGES[name]
        value = Fraction(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None
        if value is None or not lowest <= value <= highest or (whole and value.denominator > 1):
            number = "whole number" if whole else "number"
            entry.refuse(f"{name} is {quoted(text)}. Give a {number} from {lowest} to {highest}.")
            return None
        values[name] = value
    return values
