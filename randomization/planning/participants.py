"""Simulated participants from stated frequencies: a line such as `sex: F=40, M=60` for each factor."""

import re
from collections.abc import Iterable, Mapping, Sequence

from randomization.methods.simulation import Design, Lists, Minimization
from randomization.methods.simulation.limits import MAX_LEVELS
from randomization.planning.levels import known_levels, level_of, reference_of, short_name
from randomization.planning.rule_levels import levels_around
from trials.dictionary.schema import SITE, Schema
from trials.dictionary.values import BadValue
from trials.errors import Refusal

ByFactor = dict[str, dict[str, float]]
_WEIGHT = re.compile(r"([0-9]{1,12}(\.[0-9]*)?|\.[0-9]+)\s*%?")
_ASSUMED_LEVELS = ["1", "2"]


def read_frequencies(lines: Iterable[str], schema: Schema) -> ByFactor:
    """A factor alone is drawn evenly. A level with no number counts as 1, and a level left out is never drawn."""
    stated: ByFactor = {}
    for line in filter(str.strip, lines):
        name, _, rest = line.partition(":")
        reference = reference_of(schema, name)
        if reference in stated:
            raise Refusal(f"The frequencies of {name.strip()} are given twice.")
        stated[reference] = {}
        for item in filter(str.strip, re.split("[,;]", rest)):
            text, _, weight = item.rpartition("=") if "=" in item else (item, "", "1")
            where = f'In the frequencies of {name.strip()}, "{item.strip()[:60]}"'
            try:
                level = level_of(schema.references[reference], text)
            except BadValue as error:
                raise Refusal(f"{where}: the level {error}.") from None
            if not level or level in stated[reference] or not _WEIGHT.fullmatch(weight.strip()):
                raise Refusal(f"{where} must be a new level and its share, such as F=40 or F=0.4.")
            stated[reference][level] = float(weight.strip().rstrip("% "))
        if "=" in rest and rest.count("=") != len(stated[reference]):
            raise Refusal(
                f"Give a share for every level of {name.strip()} or for none, and write decimals with a point."
            )
    return stated


def write_frequencies(by_factor: Mapping[str, Sequence[str]], schema: Schema) -> str:
    """Write equal frequencies for each factor's levels, for somebody to edit."""
    return "\n".join(
        f"{short_name(schema, reference)}: {', '.join(f'{level}={100 / len(levels):.3g}%' for level in levels)}"
        for reference, levels in by_factor.items()
    )


def default_levels(reference: str, designs: Sequence[Design], schema: Schema, sites: Sequence[str]) -> list[str]:
    """A factor's levels: only those that a design serves, or else all that are known."""
    named: list[str] = []
    for design in designs:
        if isinstance(design, Minimization) and design.mode_factor == reference:
            return [mode.value for mode in design.modes]
        if isinstance(design, Lists):
            levels = [each.factors.get(reference, "") for each in design.lists]
            if all(levels):
                return list(dict.fromkeys(levels))
            named += filter(None, levels)
    if reference == SITE:
        return list(dict.fromkeys([*sites, *named]))
    known = known_levels(schema, reference) or _levels_in_rules(reference, designs, schema)
    return list(dict.fromkeys([*known, *named]))


def _levels_in_rules(reference: str, designs: Sequence[Design], schema: Schema) -> list[str]:
    rules = [rule for design in designs if isinstance(design, Minimization) for rule in design.rules]
    return levels_around(schema, reference, [rule.text for rule in rules if reference in rule.factors])


def frequencies_for(
    designs: Sequence[Design], stated: ByFactor, schema: Schema, sites: Sequence[str], site_spread: float
) -> tuple[ByFactor, list[str]]:
    """Each factor's frequencies, with notes of what is assumed. `site_spread` is largest site over smallest."""
    if not 1 <= site_spread <= 1_000:
        raise Refusal("The largest site may be from 1 to 1,000 times the smallest.")
    used = [factor for design in designs for factor in design.factors]
    found: ByFactor = {}
    notes = []
    for reference in dict.fromkeys([*used, *stated, *([SITE] if 0 < len(sites) <= MAX_LEVELS else [])]):
        levels = default_levels(reference, designs, schema, sites)
        if stated.get(reference):
            found[reference] = stated[reference]
        elif reference == SITE:
            if not levels:
                notes.append("The project has no sites yet, so everybody is at one. State how many to expect.")
            steps = max(len(levels) - 1, 1)
            found[SITE] = {code: site_spread ** (-at / steps) for at, code in enumerate(levels or ["site1"])}
        else:
            if not levels:
                notes.append(f"{reference} has no choices, so two even levels were assumed. State its own.")
            elif levels == _levels_in_rules(reference, designs, schema) and not known_levels(schema, reference):
                notes.append(f"{reference} was taken to be {', '.join(levels)} equally often. State its own levels.")
            found[reference] = dict.fromkeys(levels or _ASSUMED_LEVELS, 1)
    return found, notes
